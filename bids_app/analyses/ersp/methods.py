"""Methods text, with the values used and each departure from the paper."""

from collections.abc import Sequence

from bids_app.analyses.ersp.settings import ERSPSettings
from bids_app.analyses.ersp.summary import ERSPSummary, GroupERSPSummary
from bids_app.derivatives.reader import Result
from bids_app.first_level.time_frequency import describe_baseline, describe_wavelets
from bids_app.second_level.wording import describe_permutations, describe_tests
from bids_app.settings.shared import GroupSettings
from bids_app.wording import listing


def participant_methods(results: Sequence[Result[ERSPSummary]]) -> str:
    settings = results[0].settings(ERSPSettings)
    bands = listing(
        f"{low:g} to {high:g} Hz ({name})" for name, (low, high) in settings.bands.items()
    )
    baseline = describe_baseline(results)
    text = [
        "Event-related spectral perturbations followed an earlier study [@meltzoff2018].",
        describe_wavelets(results, settings.time_step),
        f"The coefficients were projected with eLORETA [@pascual2007] at λ² = "
        f"{1 / settings.snr:.3g}. Power was summed over the three orientations, averaged "
        f"over trials and over {bands}, and expressed in dB.",
    ]
    if any(result.summary.whitening == "epoch" for result in results):
        text.append(
            "For this analysis the data were whitened by the covariance of whole epochs, since a "
            "covariance fitted to the baseline biases later power upwards."
        )
    if settings.reference == "mean-db":
        text.append(
            f"The mean dB of {baseline} was subtracted. Unlike that study's ratio to the mean "
            "power, this is unbiased when nothing changes."
        )
    else:
        text.append(f"The reference was the mean power of {baseline}.")
    return " ".join(text)


def group_methods(result: Result[GroupERSPSummary]) -> str:
    settings = result.settings(ERSPSettings)
    tested = [entry for entry in result.summary.maps if entry.test.permutations]
    if not tested:
        return "Maps of spectral perturbation were averaged over the participants, and not tested."
    tests, what = [entry.test for entry in tested], "Maps of spectral perturbation"
    if any(len(entry.conditions) == 2 for entry in tested):
        what += " and their paired differences"
    return (
        f"{what} were tested {describe_tests(tests)}, with t-statistics at each of "
        f"{result.summary.sources:,} sources and {len(result.summary.times)} times. Both signs of "
        "the t-maps were enhanced over space and time by TFCE [@smith2009], with "
        f"E = {settings.extent_power:g} and H = {settings.height_power:g}, integrated without a "
        f"step size. The family-wise error was held at {settings.alpha:g} by the largest absolute "
        "score. " + describe_permutations(tests, result.settings(GroupSettings, "group"))
    )
