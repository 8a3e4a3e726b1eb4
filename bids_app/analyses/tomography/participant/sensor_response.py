"""When the sensors hold a response to a condition.

Among thousands of sources and dependent windows, noise passes p < 0.005 somewhere at nearly every
time. So a map counts only at these times.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bids_app.analyses.tomography.outputs import SCREEN
from bids_app.analyses.tomography.windows import IN_A_SPAN, IntegrationWindows
from bids_app.first_level.participant import Participant
from bids_app.numerics.triplets import gram, mix, multiply, principal_scaling
from bids_app.preprocessing.noise import nominal_whitener
from bids_app.stats.permutation.locking import detect_response, fewest_trials

SHORTEST_BASELINE = 0.09  # s; a shorter one shows too little of the slow noise
_TEST_ALONE_FROM = 12  # fewer averages that differ from each other can hide any response from it


@dataclass(frozen=True)
class SensorResponse:
    """For each span; NaN where there is no test, or no screen."""

    score: np.ndarray
    limit: float
    screen: np.ndarray

    @property
    def responds(self) -> np.ndarray:
        return (self.score > self.limit) | (self.screen > SCREEN)

    @property
    def criteria(self) -> list[str]:
        both = {"test": self.score, "screen": self.screen}
        return [name for name, values in both.items() if not np.isnan(values).all()]

    def responds_within(self, times: np.ndarray, interval: tuple[float, float]) -> int | None:
        """Also at the nearest of the spans' `times`; None if nothing can tell."""
        gaps = np.abs(times - np.clip(times, *interval))
        return int(self.responds[gaps == gaps.min()].any()) if self.criteria else None

    def table(self, times: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"time": times, **vars(self), "responds": self.responds.astype(int)})


def sensor_response(
    participant: Participant, epoch_indices: np.ndarray, windows: IntegrationWindows, alpha: float
) -> SensorResponse:
    epochs = participant.epochs
    counts = epochs.column("n_averaged")[epoch_indices]
    score = screen = np.full(len(windows.spans), np.nan)
    limit = np.nan
    if len(epoch_indices) >= fewest_trials(alpha):
        x = windows.integrate(
            participant.whitened(epoch_indices, windows.samples).transpose(2, 0, 1)
        )
        spans = np.stack([x[span].mean(axis=0) for span in windows.spans], axis=1)
        detection = detect_response(spans * counts[:, None, None], alpha, participant.seed)
        score, limit = detection.score, detection.limit
    whole = windows.with_whole_baseline()
    is_undecided = len(epoch_indices) < _TEST_ALONE_FROM and not (score > limit).any()
    if is_undecided and whole.n_before * whole.duration >= SHORTEST_BASELINE:
        positions = participant.head.position_of(epochs.column("run")[epoch_indices])
        usual = np.bincount(positions).argmax()
        # A whitener fitted to these few baselines would make them, and no later time, look quiet.
        is_fitted = "baseline" in participant.noise_sources
        whitener = nominal_whitener(epochs.info) if is_fitted else participant.whitener
        gain = participant.head.gain(participant.volume, int(usual), whitener)
        average = whitener @ epochs.average(epoch_indices)[:, whole.samples]
        screen = dipole_screen(whole.integrate(average.T), gain, whole)
    return SensorResponse(score, limit, screen)


def dipole_screen(average: np.ndarray, gain: np.ndarray, windows: IntegrationWindows) -> np.ndarray:
    """The most power that one dipole explains in each span of (windows, rank), over the noise's.

    Subtracting its mean made the baseline quieter than later noise. So the noise is measured in
    differences between the baseline's halves, which vary at least as much as what follows.
    """
    fields = mix(principal_scaling(gram(gain), -0.5), gain)

    def strongest(patterns: np.ndarray) -> np.ndarray:
        return np.sum(multiply(fields, patterns.T) ** 2, axis=1, dtype=float).max(axis=0)

    lag = windows.n_before // 2
    differences = average[lag : windows.n_before] - average[: windows.n_before - lag]
    before = sliding_window_view(differences, min(IN_A_SPAN, len(differences)), axis=0)
    after = strongest(average[windows.spans].mean(axis=1))
    return after / max(strongest(before.mean(axis=2)).mean(), 1e-12 * after.max(), 1e-30)
