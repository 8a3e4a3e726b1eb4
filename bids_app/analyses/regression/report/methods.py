"""Methods text, with the values used and each departure from the paper."""

from collections.abc import Sequence

from bids_app.analyses.regression.formula import parse_formula
from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.analyses.regression.summary import GroupRegressionSummary, RegressionSummary
from bids_app.derivatives.reader import Result
from bids_app.first_level.time_frequency import describe_baseline, describe_wavelets
from bids_app.second_level.wording import describe_permutations, describe_tests
from bids_app.settings.shared import GroupSettings
from bids_app.wording import listing, span

_STATISTICS = {
    "mean": "Wilcoxon's signed-rank test for means",
    "groups": "Wilcoxon's rank-sum test between groups",
    "covariate": "Spearman's correlation for covariates",
}


def participant_methods(results: Sequence[Result[RegressionSummary]]) -> str:
    settings, focus = results[0].settings(RegressionSettings), results[0].summary.focus
    text = ["Single trials were modelled as in an earlier study [@soto2019]."]
    if reference := settings.eeg_reference:
        text.append(f"For the model at the sensors, EEG was referenced to {listing(reference)}.")
    outcome = "The amplitude at each channel and time"
    if settings.measure == "power":
        text.append(describe_wavelets(results, settings.time_step))
        outcome = (
            "At each channel, frequency and time, power in dB, less the mean dB of all trials in "
            f"{describe_baseline(results)},"
        )
    text.append(
        f"{outcome} was fitted by ordinary least squares with the model "
        f"{settings.formula} ({span(r.summary.trials for r in results)} trials), "
        "and each term's t-value was kept."
    )
    if parse_formula(settings.formula).looks_back:
        if all(result.summary.complete_history for result in results):
            text.append("Each trial's history was taken within its run, before any rejection.")
        else:
            text.append("Each trial's history was taken from the order of the stored epochs.")
    if any(result.summary.left_out for result in results):
        counts = span(result.summary.left_out for result in results)
        text.append(f"Trials without a value for some term ({counts}) were left out.")
    if focus and results[0].select("statmap"):
        (start, end), band = focus.window, focus.band
        measure = "the length of the mean current"
        if band:
            measure = f"dB of the mean power at {band[0]:g} to {band[1]:g} Hz"
        text.append(
            f"The same model was fitted to {measure} from {1000 * start:z.0f} to {1000 * end:z.0f} "
            "ms in a minimum-norm estimate with free orientation, depth weighting (exponent "
            f"{settings.depth:g}) and λ² = {1 / settings.snr:.3g}."
        )
    return " ".join(text)


def group_methods(result: Result[GroupRegressionSummary]) -> str:
    settings, design = result.settings(RegressionSettings), result.settings(GroupSettings, "group")
    tested = [entry.test for entry in result.summary.tests if entry.test.permutations]
    if not tested:
        return "The first-level t-values were averaged over the participants, and not tested."
    kinds = {test.kind for test in tested}
    statistics = " and ".join(words for kind, words in _STATISTICS.items() if kind in kinds)
    axes = "channels, frequencies" if settings.measure == "power" else "channels"
    text = [
        f"The first-level t-values were tested {describe_tests(tested)}, with {statistics}, "
        "corrected for ties and expressed as z. Points of one sign with "
        f"p < {settings.cluster_p:g} formed clusters over {axes} and times, whose mass was the sum "
        f"of {'z' if settings.mass == 'z' else '−ln p'}. The family-wise error was held at "
        f"{settings.alpha:g} by the largest absolute mass [@maris2007].",
        describe_permutations(tested, design),
    ]
    if design.nuisance:
        text.append("The nuisance was regressed out both before and after ranking.")
    if result.select("statmap", stat="z"):
        text.append(
            "The sources were tested in the same way, and a cluster there was accepted only if a "
            "significant sensor cluster overlapped what had been projected."
        )
    if result.has("correlations"):
        text.append(
            "Mean t-values over clusters or regions were related to "
            f"{listing(settings.correlate)} by partial Spearman correlations, each "
            "with the other variables held fixed, and without correction."
        )
    return " ".join(text)
