"""Methods text, with the values used and each departure from the papers."""

from collections.abc import Sequence

from bids_app.analyses.dipoles.report.figures import triple
from bids_app.analyses.dipoles.settings import Dipole, DipolesSettings, Model
from bids_app.analyses.dipoles.verdicts import ACCEPTED, MOST_OVERLAP
from bids_app.derivatives.reader import StoredStep
from bids_app.inverse.dipoles.search import FROM_SKULL
from bids_app.second_level.legacy_wording import describe_permutations
from bids_app.wording import listing, milliseconds, span


def participant_methods(results: Sequence[StoredStep]) -> str:
    summaries = [result.summary for result in results]
    settings = DipolesSettings.of_record("dipoles", results[0].record.settings)
    windows = summaries[0]["windows"]
    filtered = f", low-passed at {settings.lowpass:g} Hz" * any(s["lowpass"] for s in summaries)
    subset = f" ({listing(settings.sensors)})" * bool(settings.sensors)
    text = [
        f"Equivalent current dipoles were fitted to the whitened averages of "
        f"{span(s['channels'] for s in summaries)} channels{subset}{filtered}. They could lie "
        f"anywhere {1000 * FROM_SKULL:g} mm or more inside the inner skull. As in MNE "
        "[@gramfort2013], a direction of current with less than a fifth of the strongest one's "
        "field was left out, and goodness of fit was the explained share of the whitened field."
    ]
    if any(summary["head_positions"] > 1 for summary in summaries):
        text.append(
            "The lead field of an average was the mean of those of its head positions, weighted "
            "by their trials."
        )
    if single := [
        f"{n}, {milliseconds(w)}" for n, w in windows.items() if n not in settings.models
    ]:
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
    fits = [facts["status"] for summary in summaries for facts in summary["fits"]]
    overlap = f", or if a dipole's field correlated above {MOST_OVERLAP:g} with a mix of the others"
    text.append(
        f"A fit was rejected if its goodness was below {100 * settings.min_goodness:g}%, or if a "
        f"free dipole ended at the limit near the skull{overlap * bool(settings.models)}; "
        f"{fits.count(ACCEPTED)} of {len(fits)} fits were accepted. Places are given in MNI305 "
        "coordinates and named from an atlas [@desikan2006]."
    )
    return " ".join(text)


def _model(name: str, model: Model, window: Sequence[float]) -> str:
    always = f"; the first {model.at_least} always entered" * (model.at_least > 1)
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
    return f"{dipole.name} ({'a mirrored pair, ' * dipole.mirrored}{how})"


def group_methods(result: StoredStep) -> str:
    settings = result.record.settings
    places, waveforms = result.summary["location_tests"], result.summary["waveform_tests"]
    text = ["Only accepted dipole fits entered the group's means and tests."]
    if places:
        designs = {
            "mean": "between conditions within participants",
            "groups": "between groups",
            "covariate": "against covariates",
        }
        nuisance = listing(settings["group.nuisance"])
        text.append(
            f"Places were tested {' and '.join(dict.fromkeys(designs[e['kind']] for e in places))} "
            f"({span(len(entry['participants']) for entry in places)} participants) with "
            "Hotelling's T² on the three MNI coordinates [@hotelling1931], and each coordinate, "
            "the latency and the moment with Student's t"
            f"{f', adjusted for {nuisance}' * bool(nuisance)}. These tests were not corrected for "
            "their number."
        )
    if waveforms:
        text.append(
            "The sign of each waveform of a model was chosen so that its dipole pointed along the "
            "principal axis of all participants' orientations. Waveforms "
            f"({span(len(entry['participants']) for entry in waveforms)} participants) were tested "
            "over the whole epoch by threshold-free cluster enhancement of t (E = 0.5, H = 2) "
            "[@smith2009], two-sided, with the family-wise error over times held at "
            f"{settings['dipoles.alpha']:g}. {describe_permutations(waveforms, settings)}"
        )
    return " ".join(text)
