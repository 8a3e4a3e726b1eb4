"""Methods text, with the values used and each departure from the paper."""

from collections.abc import Sequence

import numpy as np

from bids_app.analyses.components.group.clusters import lag_in_samples
from bids_app.analyses.components.participant.estimate import FOLDS, SMOOTHING
from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.analyses.components.summary import ComponentsGroupSummary, ComponentsSummary
from bids_app.derivatives.reader import Result, StoredStep
from bids_app.settings.shared import GroupSettings
from bids_app.wording import counted, listing, span

_DEPARTURE = "that study's choice of the first response's extremes makes noise look like gating."
_LATENCIES = {
    "held-out": f"Trials were split into {FOLDS} consecutive folds, or single trials if they were "
    "fewer. Each fold was read at the latencies with the largest A1² + A2² in the average of the "
    f"others, and the amplitudes were averaged over trials; {_DEPARTURE}",
    "both": f"The latencies were those with the largest A1² + A2²; {_DEPARTURE}",
    "first": "The latencies were those of the first response's extremes.",
}


def participant_methods(results: Sequence[Result[ComponentsSummary]]) -> str:
    settings = results[0].settings(ComponentsSettings)
    entries = [entry for result in results for entry in result.summary.conditions.values()]
    dimensions, kept = span(e.dimensions for e in entries), span(e.kept for e in entries)
    explained = span((entry.explained for entry in entries), ".0%")
    converged = span(entry.converged for entry in entries)
    rate = span((result.summary.rate for result in results), ".5g")
    filtered = any(result.summary.lowpass for result in results)
    lowpass = f"low-passed at {settings.lowpass:g} Hz and " if filtered else ""
    n_drawn = settings.trials
    drawn = f", and {n_drawn} of each condition were drawn at random" if n_drawn else ""
    text = [
        "Independent components followed an earlier study [@vallinoja2021].",
        f"Trials were {lowpass}sampled at {rate} Hz{drawn}.",
        f"Vector dSPM estimates [@dale2000] of the unaveraged trials (loose {settings.loose:g}, "
        f"depth {settings.depth:g}, λ² = {1 / settings.snr:.3g}) were reduced by SVD to "
        f"{dimensions} dimensions, with {explained} of the variance.",
        f"FastICA [@hyvarinen1997] made these independent over the sources; the best of "
        f"{counted(settings.starts, 'start')} was used, and {converged} converged (seed "
        f"{results[0].seed}).",
        f"Maps were scaled to a peak of 1, and the {kept} components with the largest "
        "mean absolute response over their noise were kept.",
        f"In place of that study's selection by eye, each was tested for stimulus locking by up to "
        f"{settings.permutations:,} sign flips of its trials, with the error held at "
        f"{settings.alpha:g} over all times after the event, both sample by sample and in moving "
        f"averages of {1000 * SMOOTHING:g} ms, and over all of a participant's components.",
    ]
    if settings.align_onset:
        shifts = span((1000 * entry.onset for entry in entries), "z.0f")
        text.append(
            f"Time courses were shifted by {shifts} ms, to the onset of each average: where the "
            "line through 30% and 70% of its first large peak, after whitening, met zero."
        )
        if missed := sum(not entry.onset_found for entry in entries):
            text.append(
                f"In {missed} of {counted(len(entries), 'average')} the onset was unclear or out "
                "of range, and the shift was none or the nearest allowed."
            )
    if window := settings.first_response:
        where = f" (in {listing(settings.paired)})" if settings.paired else ""
        text.append(
            f"A1 was the difference between two latencies from {1000 * window[0]:g} to "
            f"{1000 * window[1]:g} ms, A2 the same {1000 * settings.second_stimulus:g} ms later, "
            f"and the gating ratio A2/A1{where}."
        )
        text.append(_LATENCIES[settings.latencies])
    return " ".join(text)


def group_methods(result: Result[ComponentsGroupSummary]) -> str:
    settings, entries = result.settings(ComponentsSettings), result.summary.conditions.values()
    groups = [group for entry in entries for group in entry.groups.values()]
    thresholds = [group.threshold for group in groups if group.threshold]
    if not thresholds:
        return "Components could not be clustered."
    times = np.array(result.summary.times)
    lag = lag_in_samples(times, settings) * (times[1] - times[0])
    design, is_fitted = result.settings(GroupSettings, "group"), settings.threshold == "auto"
    within = f" within each {design.by}" if design.by else ""
    rule = ", where two Gaussians fitted to the distances crossed" if is_fitted else ""
    text = [
        "The similarity of two components was the correlation of their magnitude maps, clipped at "
        f"0, to the power {settings.spatial_weight:g}, times the largest absolute correlation of "
        f"their time courses within ±{1000 * lag:.3g} ms, to the power "
        f"{1 - settings.spatial_weight:g}; their distance was √(1 − similarity).",
        f"They were clustered{within} by complete linkage, with at most "
        f"one from each participant, up to a distance of {span(thresholds, '.2f')}{rule}.",
        f"Clusters with at least {span(g.fewest for g in groups)} of "
        f"{span(len(g.participants) for g in groups)} participants were kept, and called "
        "stimulus-locked if most of their members were.",
        "Their time courses were aligned in sign and lag, averaged, and set beside the first "
        "principal time course of the region in which they peaked, from the Desikan-Killiany atlas "
        "[@desikan2006] rather than that study's Destrieux atlas.",
    ]
    return " ".join(text + _comparisons(result, design))


def _comparisons(result: StoredStep, design: GroupSettings) -> list[str]:
    text, tests = [], ["A1 and A2 were compared by paired t-tests"]
    if result.select("matches"):
        text.append(
            "Stimulus-locked clusters were matched one to one across groups, if their averages "
            "were nearer than the members of the looser one were to each other."
        )
        tests.append("the ratios of matched clusters by Welch's tests")
    if result.select("correlations"):
        tests.append(f"ratios and {listing(design.covariates)} by Pearson's correlations")
    if result.select("gating"):
        text.append(
            "Gating was studied in those members of stimulus-locked clusters that passed the same "
            "test within the two gating windows together, where they were at least half as many as "
            f"the locked ones. {', and '.join(tests)}. A member whose A1 was not positive had no "
            "ratio. The p-values are two-sided, and are also given "
            "adjusted over clusters [@benjamini1995]."
        )
    return text
