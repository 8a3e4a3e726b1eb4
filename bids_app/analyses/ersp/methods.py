"""Methods text, with the values used and each departure from the paper."""

from collections.abc import Sequence

from bids_app.derivatives.reader import StoredStep
from bids_app.first_level.time_frequency import describe_baseline, describe_wavelets
from bids_app.second_level.legacy_wording import describe_permutations, describe_tests
from bids_app.wording import listing


def participant_methods(results: Sequence[StoredStep]) -> str:
    settings = results[0].record.settings
    bands = listing(
        f"{low:g} to {high:g} Hz ({name})" for name, (low, high) in settings["ersp.bands"].items()
    )
    baseline = describe_baseline(results)
    text = [
        "Event-related spectral perturbations followed an earlier study [@meltzoff2018].",
        describe_wavelets(results, settings["ersp.time_step"]),
        f"The coefficients were projected with eLORETA [@pascual2007] at λ² = "
        f"{1 / settings['ersp.snr']:.3g}. Power was summed over the three orientations, averaged "
        f"over trials and over {bands}, and expressed in dB.",
    ]
    if any(result.summary["whitening"] == "epoch" for result in results):
        text.append(
            "For this analysis the data were whitened by the covariance of whole epochs, since a "
            "covariance fitted to the baseline biases later power upwards."
        )
    if settings["ersp.reference"] == "mean-db":
        text.append(
            f"The mean dB of {baseline} was subtracted. Unlike that study's ratio to the mean "
            "power, this is unbiased when nothing changes."
        )
    else:
        text.append(f"The reference was the mean power of {baseline}.")
    return " ".join(text)


def group_methods(result: StoredStep) -> str:
    settings = result.record.settings
    tested = [entry for entry in result.summary["maps"] if "permutations" in entry]
    if not tested:
        return "Maps of spectral perturbation were averaged over the participants, and not tested."
    paired = any(len(entry["conditions"]) == 2 for entry in tested)
    return (
        f"Maps of spectral perturbation{' and their paired differences' * paired} were tested "
        f"{describe_tests(tested)}, with t-statistics at each of {result.summary['sources']:,} "
        f"sources and {len(result.summary['times'])} times. Both signs of the t-maps were enhanced "
        f"over space and time by TFCE [@smith2009], with E = {settings['ersp.extent_power']:g} and "
        f"H = {settings['ersp.height_power']:g}, integrated without a step size. The family-wise "
        f"error was held at {settings['ersp.alpha']:g} by the largest absolute score. "
        + describe_permutations(tested, settings)
    )
