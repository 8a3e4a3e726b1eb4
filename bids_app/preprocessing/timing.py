"""Time axes, and windows on them."""

from collections.abc import Sequence

import numpy as np

from bids_app.errors import DataError, SettingsError
from bids_app.notes import Notes
from bids_app.runs import Run
from bids_app.settings.shared import EpochSettings

DEFAULT_WINDOW = (-0.25, 0.75)


def samples_within(times: np.ndarray, interval: tuple[float, float], setting: str) -> slice:
    """The samples of an interval, which may overhang the epoch by one sample at most."""
    step = times[1] - times[0]
    start, end = interval
    span = f"{times[0]:.4g} to {times[-1]:.4g} s"
    if start < times[0] - 1.001 * step or end > times[-1] + 1.001 * step:
        raise SettingsError(
            setting,
            f"[{start:g}, {end:g}] reaches outside the epoch, which runs from {span}.",
            "Choose times within it, in seconds.",
        )
    inside = np.flatnonzero((times >= start - step / 100) & (times <= end + step / 100))
    if not len(inside):
        raise SettingsError(
            setting,
            f"[{start:g}, {end:g}] holds no sample; they are {step:.4g} s apart.",
            "Choose a longer interval.",
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def sample_times(interval: tuple[float, float], rate: float, *, inward: bool = False) -> np.ndarray:
    """Multiples of the sampling period: to the nearest at each end, or only those inside."""
    start, end = interval[0] * rate, interval[1] * rate
    if inward:
        start, end = np.ceil(start - 1e-4), np.floor(end + 1e-4)
    return np.arange(round(start), round(end) + 1) / rate


def trial_times(runs: Sequence[Run], settings: EpochSettings) -> np.ndarray:
    rate = runs[0].info["sfreq"]
    for run in runs:
        if not settings.resample and not np.isclose(run.info["sfreq"], rate):
            raise DataError(
                run.name,
                f"It is sampled at {run.info['sfreq']:g} Hz, and the first run at {rate:g} Hz.",
                "Set epochs.resample to a rate for all.",
            )
    if runs[0].kind == "continuous":
        window = DEFAULT_WINDOW if settings.window == "auto" else settings.window
        longest = max(run.signal.times[-1] for run in runs)
        if window[1] - window[0] > longest:
            raise SettingsError(
                "epochs.window",
                f"[{window[0]:g}, {window[1]:g}] is longer than the recording ({longest:.4g} s).",
                "Give the times in seconds.",
            )
        times = sample_times(window, settings.resample or rate)
    else:
        times = runs[0].signal.times
        start = max(run.signal.times[0] for run in runs)
        end = min(run.signal.times[-1] for run in runs)
        times = times[(times > start - 0.01 / rate) & (times < end + 0.01 / rate)]
        if settings.resample:
            times = sample_times((start, end), settings.resample, inward=True)
        if settings.window != "auto" and len(times) > 1:
            times = times[samples_within(times, settings.window, "epochs.window")]
    if len(times) < 2:
        raise SettingsError("epochs.window", "It holds fewer than two samples.", "Lengthen it.")
    return times


def baseline_of(times: np.ndarray, settings: EpochSettings, notes: Notes) -> slice | None:
    if settings.baseline is False:
        return None
    if settings.baseline != "auto":
        return samples_within(times, settings.baseline, "epochs.baseline")
    if times[0] < 0:
        return samples_within(times, (times[0], min(times[-1], 0.0)), "epochs.baseline")
    notes.warn(
        "no-baseline",
        "The epochs have no samples before the event, so no baseline was subtracted. A constant "
        "offset will look like a response; set epochs.baseline unless the data are free of one.",
    )
    return None
