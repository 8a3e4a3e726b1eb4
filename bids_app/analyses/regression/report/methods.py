"""Methods text, with the values used and each departure from the paper."""

from collections.abc import Sequence

from bids_app.analyses.regression.formula import parse_formula
from bids_app.derivatives.reader import StoredStep
from bids_app.first_level.time_frequency import describe_baseline, describe_wavelets
from bids_app.second_level.legacy_wording import describe_permutations, describe_tests
from bids_app.wording import listing, span

_STATISTICS = {
    "mean": "Wilcoxon's signed-rank test for means",
    "groups": "Wilcoxon's rank-sum test between groups",
    "covariate": "Spearman's correlation for covariates",
}


def participant_methods(results: Sequence[StoredStep]) -> str:
    settings, first = results[0].record.settings, results[0].summary
    text = ["Single trials were modelled as in an earlier study [@soto2019]."]
    if reference := settings["regression.eeg_reference"]:
        text.append(f"For the model at the sensors, EEG was referenced to {listing(reference)}.")
    outcome = "The amplitude at each channel and time"
    if settings["regression.measure"] == "power":
        text.append(describe_wavelets(results, settings["regression.time_step"]))
        outcome = (
            "At each channel, frequency and time, power in dB, less the mean dB of all trials in "
            f"{describe_baseline(results)},"
        )
    text.append(
        f"{outcome} was fitted by ordinary least squares with the model "
        f"{settings['regression.formula']} ({span(r.summary['trials'] for r in results)} trials), "
        "and each term's t-value was kept."
    )
    if parse_formula(settings["regression.formula"]).looks_back:
        if all(result.summary["complete_history"] for result in results):
            text.append("Each trial's history was taken within its run, before any rejection.")
        else:
            text.append("Each trial's history was taken from the order of the stored epochs.")
    if any(result.summary["left_out"] for result in results):
        counts = span(result.summary["left_out"] for result in results)
        text.append(f"Trials without a value for some term ({counts}) were left out.")
    if any("sources" in paths for paths in first["terms"].values()):
        (start, end), band = first["focus"]["window"], first["focus"]["band"]
        measure = "the length of the mean current"
        if band:
            measure = f"dB of the mean power at {band[0]:g} to {band[1]:g} Hz"
        text.append(
            f"The same model was fitted to {measure} from {1000 * start:z.0f} to {1000 * end:z.0f} "
            "ms in a minimum-norm estimate with free orientation, depth weighting (exponent "
            f"{settings['regression.depth']:g}) and λ² = {1 / settings['regression.snr']:.3g}."
        )
    return " ".join(text)


def group_methods(result: StoredStep) -> str:
    settings = result.record.settings
    tested = [entry for entry in result.summary["tests"] if "permutations" in entry]
    if not tested:
        return "The first-level t-values were averaged over the participants, and not tested."
    kinds = {entry["kind"] for entry in tested}
    statistics = " and ".join(words for kind, words in _STATISTICS.items() if kind in kinds)
    axes = "channels, frequencies" if settings["regression.measure"] == "power" else "channels"
    text = [
        f"The first-level t-values were tested {describe_tests(tested)}, with "
        f"{statistics}, corrected for "
        f"ties and expressed as z. Points of one sign with "
        f"p < {settings['regression.cluster_p']:g} formed clusters over {axes} and times, whose "
        "mass was the sum of "
        f"{'z' if settings['regression.mass'] == 'z' else '−ln p'}. The family-wise error was held "
        f"at {settings['regression.alpha']:g} by the largest absolute mass [@maris2007].",
        describe_permutations(tested, settings),
    ]
    if settings["group.nuisance"]:
        text.append("The nuisance was regressed out both before and after ranking.")
    if any("sources" in entry for entry in tested):
        text.append(
            "The sources were tested in the same way, and a cluster there was accepted only if a "
            "significant sensor cluster overlapped what had been projected."
        )
    if "correlations" in result.summary:
        text.append(
            "Mean t-values over clusters or regions were related to "
            f"{listing(settings['regression.correlate'])} by partial Spearman correlations, each "
            "with the other variables held fixed, and without correction."
        )
    return " ".join(text)
