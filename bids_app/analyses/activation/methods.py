"""Methods text, with the values used and each departure from the paper."""

from collections.abc import Sequence

from bids_app.analyses.activation.settings import ActivationSettings
from bids_app.analyses.activation.summary import ActivationSummary, GroupActivationSummary
from bids_app.derivatives.reader import Result
from bids_app.wording import milliseconds, span


def participant_methods(results: Sequence[Result[ActivationSummary]]) -> str:
    maps = [entry for result in results for entry in result.summary.maps.values()]
    times, snr = results[0].summary.times, results[0].settings(ActivationSettings).snr
    text = [
        f"Currents from {milliseconds(times)} were estimated with "
        "eLORETA [@pascual2007], following an earlier study's procedure [@meltzoff2018]."
    ]
    if snr == "auto":
        used = span((value for entry in maps for value in entry.lambda2), ".2g")
        text.append(
            "The regularisation λ² was the reciprocal of the signal-to-noise power ratio of the "
            "whitened average at each time. Unlike there, it was rounded to a grid of four values "
            f"a decade (those used: {used}), and the weights were refitted for each."
        )
    else:
        text.append(f"Unlike there, the regularisation was fixed, at λ² = {1 / snr:.3g}.")
    if any(entry.tested for entry in maps):
        text.append(
            "At each source and time, the mean current vector across trials was tested against "
            "zero with Hotelling's T² [@hotelling1931], in as many dimensions as the sensors see "
            "of that source."
        )
        if any(len(entry.conditions) == 2 for entry in maps):
            text.append("Conditions were compared with the two-sample T² and a pooled covariance.")
    text.append("Peaks are given in MNI305 coordinates and named from an atlas [@desikan2006].")
    return " ".join(text)


def group_methods(result: Result[GroupActivationSummary]) -> str:
    maps, settings = result.summary.maps.values(), result.settings(ActivationSettings)
    sizes = span(len(entry.participants) for entry in maps)
    text = [f"Amplitude maps were averaged over {sizes} participants."]
    if any(entry.tested for entry in maps):
        text.append(
            "For each u from 1 to the number of participants n, the hypothesis that at least u "
            "respond was tested by pooling the n − u + 1 largest p-values with Fisher's method "
            "[@benjamini2008]. The false discovery rate was held at "
            f"{settings.q:g} over all {result.summary.sources:,} sources and "
            f"{len(result.summary.times)} times [@benjamini1995], separately for each u. Maps "
            "show the largest u that was significant along with every smaller one. Consistency "
            f"maps count the participants with p < {settings.consistency_p:g} at any "
            "time in the window, without further correction."
        )
    return " ".join(text)
