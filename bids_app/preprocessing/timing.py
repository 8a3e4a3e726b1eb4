"""Time axes, and windows on them."""

import numpy as np

from bids_app.errors import SettingsError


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
