"""Methods text, with the values used and each departure from the papers."""

from collections.abc import Sequence

from bids_app.analyses.dipoles.outputs import ACCEPTED, MOST_OVERLAP
from bids_app.analyses.dipoles.report.participant import triple
from bids_app.analyses.dipoles.settings import Dipole, DipolesSettings, Model
from bids_app.analyses.dipoles.summary import DipolesGroupSummary, DipolesSummary
from bids_app.derivatives.reader import Result
from bids_app.inverse.dipoles.search import FROM_SKULL
from bids_app.second_level.wording import describe_permutations
from bids_app.settings.shared import GroupSettings
from bids_app.wording import listing, milliseconds, span


def participant_methods(results: Sequence[Result[DipolesSummary]]) -> str:
    summaries = [result.summary for result in results]
    settings = results[0].settings(DipolesSettings)
    windows = summaries[0].windows
    is_filtered = any(summary.lowpass for summary in summaries)
    filtered = f", low-passed at {settings.lowpass:g} Hz" if is_filtered else ""
    subset = f" ({listing(settings.sensors)})" if settings.sensors else ""
    text = [
        f"Equivalent current dipoles were fitted to the whitened averages of "
        f"{span(s.channels for s in summaries)} channels{subset}{filtered}. They could lie "
        f"anywhere {1000 * FROM_SKULL:g} mm or more inside the inner skull. As in MNE "
        "[@gramfort2013], a direction of current with less than a fifth of the strongest one's "
        "field was left out, and goodness of fit was the explained share of the whitened field."
    ]
    if any(summary.head_positions > 1 for summary in summaries):
        text.append(
            "The lead field of an average was the mean of those of its head positions, weighted "
            "by their trials."
        )
    single = [f"{n}, {milliseconds(w)}" for n, w in windows.items() if n not in settings.models]
    if single:
        text.append(
            f"For each condition one dipole was fitted at every sample of each window "
            f"({'; '.join(single)}), and the one with the best goodness was kept [@meltzoff2018]."
        )
    if settings.models:
        text.append(
            "Models of dipoles with constant places and orientations were fitted over an interval "
            "[@poghosyan2008]. Dipoles were added in order, and all refitted, until the goodness "
            f"reached {100 * settings.min_goodness:g}%."
        )
        text += [_model(name, model, windows[name]) for name, model in settings.models.items()]
        text.append(
            "Waveforms of each condition came from the pseudo-inverse of the dipoles' fields."
        )
    fits = [fit.status for summary in summaries for fit in summary.fits]
    overlap = f", or if a dipole's field correlated above {MOST_OVERLAP:g} with a mix of the others"
    text.append(
        f"A fit was rejected if its goodness was below {100 * settings.min_goodness:g}%, or if a "
        f"free dipole ended at the limit near the skull{overlap if settings.models else ''}; "
        f"{fits.count(ACCEPTED)} of {len(fits)} fits were accepted. Places are given in MNI305 "
        "coordinates and named from an atlas [@desikan2006]."
    )
    return " ".join(text)


def _model(name: str, model: Model, window: Sequence[float]) -> str:
    always = f"; the first {model.at_least} always entered" if model.at_least > 1 else ""
    return (
        f"The model {name} was fitted from {milliseconds(window)} on the pooled trials of "
        f"{listing(model.fit_on) or 'all conditions'}, with "
        f"{', '.join(map(_dipole, model.dipoles))}{always}."
    )


def _dipole(dipole: Dipole) -> str:
    how = f"free, started near MNI {triple(dipole.near)}" if dipole.near else "free"
    if isinstance(dipole.at, str):
        how = f"fixed at the centre of the region {dipole.at}"
    elif dipole.at:
        how = f"fixed at MNI {triple(dipole.at)}"
    return f"{dipole.name} ({'a mirrored pair, ' if dipole.mirrored else ''}{how})"


def group_methods(result: Result[DipolesGroupSummary]) -> str:
    settings, design = result.settings(DipolesSettings), result.settings(GroupSettings, "group")
    locations = [entry.test for entry in result.summary.location_tests]
    waveforms = [entry.test for entry in result.summary.waveform_tests]
    text = ["Only accepted dipole fits entered the group's means and tests."]
    if locations:
        designs = {
            "mean": "between conditions within participants",
            "groups": "between groups",
            "covariate": "against covariates",
        }
        adjusted = f", adjusted for {listing(design.nuisance)}" if design.nuisance else ""
        text.append(
            f"Places were tested {' and '.join(dict.fromkeys(designs[t.kind] for t in locations))} "
            f"({span(len(test.participants) for test in locations)} participants) with "
            "Hotelling's T² on the three MNI coordinates [@hotelling1931], and each coordinate, "
            "the latency and the moment with Student's t"
            f"{adjusted}. These tests were not corrected for their number."
        )
    if waveforms:
        text.append(
            "The sign of each waveform of a model was chosen so that its dipole pointed along the "
            "principal axis of all participants' orientations. Waveforms "
            f"({span(len(test.participants) for test in waveforms)} participants) were tested "
            "over the whole epoch by threshold-free cluster enhancement of t (E = 0.5, H = 2) "
            "[@smith2009], two-sided, with the family-wise error over times held at "
            f"{settings.alpha:g}. {describe_permutations(waveforms, design)}"
        )
    return " ".join(text)
