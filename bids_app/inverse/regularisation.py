"""Regularisation that follows the signal-to-noise ratio over time (Meltzoff et al. 2018)."""

import numpy as np

LAMBDA2_GRID = 10.0 ** (np.arange(-16, 5) / 4)  # 1e-4 to 10, four values a decade


def signal_to_noise(average: np.ndarray, n_averaged: float) -> np.ndarray:
    """SNR(t) = n ‖average(t)‖² / rank: a power ratio, 1 on average for pure noise.

    `average` has shape (rank, times) and is whitened for the noise of a single trial.
    """
    return n_averaged * np.mean(np.square(average, dtype=np.float64), axis=0)


def lambda2_on_grid(snr: np.ndarray) -> np.ndarray:
    """λ² = 1 / SNR, moved to the nearest value of the grid on a logarithmic scale."""
    edges = np.sqrt(LAMBDA2_GRID[:-1] * LAMBDA2_GRID[1:])
    with np.errstate(divide="ignore", over="ignore"):
        return LAMBDA2_GRID[np.searchsorted(edges, 1.0 / snr)]
