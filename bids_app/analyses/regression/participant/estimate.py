"""The first-level fits, at the sensors and at the sources."""

import numpy as np

from bids_app.first_level.time_frequency import TimeFrequencyGrid
from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.triplets import multiply
from bids_app.signal.power import decibels
from bids_app.stats.glm.ols import LinearModel

_VALUES_PER_BLOCK = 2**17  # of the power at one time, so that it stays in the cache


def power_t(
    data: np.ndarray,
    samples: np.ndarray,
    grid: TimeFrequencyGrid,
    model: LinearModel,
    n_jobs: int = 1,
) -> np.ndarray:
    """(terms, frequencies, times, channels), from `data` (trials, channels, samples).

    The outcome is each trial's dB, less the baseline's mean dB over all trials.
    """
    n_frequencies = len(grid.wavelets)
    t = np.empty((model.n_terms, n_frequencies, len(grid.times), data.shape[1]), np.float32)

    def fill(block: slice) -> None:
        own = data[:, block].transpose(2, 0, 1)
        # Squares of teslas would underflow in single precision.
        scales = np.abs(own).max(axis=(0, 1))
        signals = np.ascontiguousarray(own / np.where(scales > 0, scales, 1))

        def db(time: float) -> np.ndarray:
            return decibels(grid.wavelets.power(signals, samples, time))

        baseline = np.mean([db(time).mean(axis=1, dtype=float) for time in grid.baseline], axis=0)
        for index, time in enumerate(grid.times):
            t[:, :, index, block] = model.t_values(db(time) - baseline[:, None]).swapaxes(0, 1)

    size = min(max(_VALUES_PER_BLOCK // (len(data) * n_frequencies), 8), 32)
    map_blocks(fill, data.shape[1], size, n_jobs)
    return t


def amplitude_t(data: np.ndarray, model: LinearModel) -> np.ndarray:
    """(terms, 1, samples, channels), from `data` (trials, channels, samples)."""
    channels = [model.t_values(data[:, channel]) for channel in range(data.shape[1])]
    return np.stack(channels, axis=-1)[:, None]


def current_lengths(kernel: np.ndarray, whitened: np.ndarray) -> np.ndarray:
    """(trials, sources): the length of the current for each row of `whitened`."""
    parts = map_blocks(
        lambda block: np.linalg.norm(multiply(kernel[block], whitened.T), axis=1), len(kernel), 1024
    )
    return np.concatenate(parts).T
