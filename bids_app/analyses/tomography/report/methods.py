"""Methods text, with the values used and each departure from the paper."""

from collections.abc import Sequence

from bids_app.analyses.tomography.outputs import SCREEN
from bids_app.analyses.tomography.settings import (
    ALL_REGIONS,
    BEHAVIOUR,
    TOLERANCE,
    TomographySettings,
)
from bids_app.analyses.tomography.summary import TomographyGroupSummary, TomographySummary
from bids_app.derivatives.reader import Result
from bids_app.settings.shared import GroupSettings
from bids_app.wording import listing, span

_NAMES = {-1: "a weighted minimum norm", 0: "standard MFT", 1: "FOCUSS"}


def participant_methods(results: Sequence[Result[TomographySummary]]) -> str:
    settings = results[0].settings(TomographySettings)
    integration = span((1000 * result.summary.integration for result in results), ".3g")
    first, last = (1000 * time for time in results[0].summary.baseline)
    windows = results[0].summary.windows.values()
    return " ".join(
        [
            *_solution(settings),
            f"Current vectors were integrated over windows of {integration} ms. Their moduli in "
            "four consecutive windows of all of a condition's averages were compared by Student's "
            f"t with those in four windows spread from {first:z.0f} to {last:z.0f} ms"
            f"{', and between conditions' if settings.contrasts else ''}, advancing two windows "
            "at a time. These p-values are descriptive, since the windows are not independent.",
            *_activation(results, settings),
            *_regions(results, settings),
            "Peak amplitudes and latencies were measured from "
            f"{listing(f'{1000 * start:.0f} to {1000 * end:.0f}' for start, end in windows)} ms, "
            "in any regions and at the strongest sensor of each run and condition, after "
            "z-scoring over all sensors of a type in that run.",
        ]
    )


def _solution(settings: TomographySettings) -> list[str]:
    prior = "the reciprocal of each source's squared lead field"
    if settings.prior != "depth":
        prior = f"a Gaussian around the middle of the head (SD {1000 * settings.prior:g} mm)"
    text = [
        f"The whitened average of each {settings.averages} in each run was solved at every sample "
        f"by generalised magnetic field tomography [@poghosyan2008] with p = {settings.p} "
        f"({_NAMES[settings.p]}), λ = {1 / settings.snr:.3g}, and as the prior {prior}."
    ]
    if settings.p >= 0:
        until = f"for {settings.steps} steps"
        if settings.steps == "converge":
            until = f"to a relative change of {TOLERANCE:g}"
        text.append(
            "That study does not give its iteration; cortistat's own reweights the weighted "
            f"minimum norm by the modulus of the current, and was run {until}."
        )
    return text


def _activation(
    results: Sequence[Result[TomographySummary]], settings: TomographySettings
) -> list[str]:
    used = {c for r in results for e in r.summary.maps.values() for c in e.criteria}
    ways = {
        "test": "by sign flips of the trials or averages at a family-wise error of "
        f"{settings.alpha:g} over times",
        "screen": f"by a dipolar field with {SCREEN:g} times the power of the baseline's noise, "
        "where averages were few; that is no test",
    }
    if not used:
        return ["The averages were too few to look for activations."]
    return [
        f"The earliest activation was the first rise at p < {settings.threshold:g} that lasted for "
        "about 10 ms, and two steps at least. Unlike in that study, the sensors had to hold a "
        f"response then, as judged {', or '.join(way for key, way in ways.items() if key in used)}."
    ]


def _regions(
    results: Sequence[Result[TomographySummary]], settings: TomographySettings
) -> list[str]:
    if not any(result.summary.regions for result in results):
        return []
    given = [bool(region.at) for region in settings.regions.values()]
    around, apart = [], ""
    if not (given and all(given)):
        around.append("the centroid of the start of that activation in a localiser condition")
        if settings.factors:
            apart = " No localiser shared trials with the conditions compared."
    if any(given):
        around.append("given coordinates")
    text = [
        f"Regions were spheres of {1000 * settings.radius:g} mm radius around "
        f"{' or around '.join(around)}, and their curves the current along its principal "
        f"direction.{apart}"
    ]
    if settings.curves == "calibrated":
        text.append(
            "Unlike in that study, each curve was the output of MFT's filter for the region over "
            "the filter's gain for it, since the current itself shrinks with noise and with the "
            "distance to the sensors."
        )
    return text


def group_methods(result: Result[TomographyGroupSummary]) -> str:
    text = ["Tomographic maps and regional curves were averaged over the participants."]
    design = result.settings(GroupSettings, "group")
    done = [entry for entry in result.summary.anovas if entry.participants]
    for is_behaviour in (False, True):
        anovas = [entry for entry in done if (entry.signal == BEHAVIOUR) == is_behaviour]
        if not anovas:
            continue
        measures = listing(dict.fromkeys(entry.measure.replace("_", " ") for entry in anovas))
        factors = min((entry.means for entry in anovas), key=len)
        is_joint = any(entry.signal == ALL_REGIONS for entry in anovas)
        text.append(
            f"{'Behaviour' if is_behaviour else 'Peaks'} ({measures}) of "
            f"{span(len(entry.participants) for entry in anovas)} participants entered "
            f"repeated-measures ANOVAs with the fixed factors {listing(factors)}"
            f"{' (and region, in a joint one)' if is_joint else ''} "
            "and the participant as the random factor."
        )
    if done:
        if between := [*filter(None, [design.by]), *design.covariates]:
            text.append(
                f"Between participants, {listing(between)} entered with type III sums of squares."
            )
        if nuisance := design.nuisance:
            text.append(f"All effects were adjusted for {listing(nuisance)}.")
        text.append(
            "p-values were corrected for sphericity [@greenhouse1959], and not for the number of "
            "tests."
        )
    return " ".join(text)
