"""Source power from cross-spectra: reduce over trials at the sensors, then project once."""

import numpy as np

from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.compiled import compiled
from bids_app.signal.wavelets import Morlet

_VALUES_PER_BLOCK = 2**19


def decibels(power: np.ndarray) -> np.ndarray:
    """10 log10, kept finite where there is no power."""
    return 10 * np.log10(np.maximum(power, np.finfo(power.dtype).tiny))


def cross_spectra_by_time(
    signals: np.ndarray, samples: np.ndarray, wavelets: Morlet, times: np.ndarray, n_jobs: int = 1
) -> np.ndarray:
    """(times, pairs): Re(c cᴴ), averaged over trials and frequencies, as its upper triangle.

    `signals` is (samples, trials, rank).
    """
    upper = np.triu_indices(signals.shape[2])

    def at(block: slice) -> np.ndarray:
        parts = wavelets.transform(signals, samples, times[block.start])
        rows = parts.reshape(-1, signals.shape[2]).astype(np.float64)
        return (rows.T @ rows)[upper] * (2 / len(rows))

    return np.array(map_blocks(at, len(times), 1, n_jobs))


def cross_spectra_by_trial(
    signals: np.ndarray, samples: np.ndarray, wavelets: Morlet, times: np.ndarray, n_jobs: int = 1
) -> np.ndarray:
    """(trials, pairs): the same, averaged over times and frequencies."""
    _, n_trials, rank = signals.shape
    first, second = np.triu_indices(rank)

    def of(block: slice) -> np.ndarray:
        chunk = np.ascontiguousarray(signals[:, block])
        parts = np.array([wavelets.transform(chunk, samples, time) for time in times])
        trials = np.moveaxis(parts.reshape(-1, chunk.shape[1], rank), 1, 0)
        products = [rows.T @ rows for rows in (trial.astype(np.float64) for trial in trials)]
        return np.array(products)[:, first, second] * (2 / trials.shape[1])

    size = 32 * _VALUES_PER_BLOCK // (2 * len(wavelets) * len(times) * rank)
    return np.concatenate(map_blocks(of, n_trials, size, n_jobs))


def source_power(kernel: np.ndarray, spectra: np.ndarray, n_jobs: int = 1) -> np.ndarray:
    """(spectra, sources): trace(K_v C K_vᵀ), the power summed over the three orientations.

    That is the inner product of K_vᵀK_v with C, and both are symmetric: a sixth of the work.
    """
    power = np.empty((len(spectra), len(kernel)))

    def fill(block: slice) -> None:
        power[:, block] = spectra @ _pair_weights(kernel[block]).T

    map_blocks(fill, len(kernel), max(_VALUES_PER_BLOCK // spectra.shape[1], 128), n_jobs)
    return power


def mean_power_metric(kernel: np.ndarray) -> np.ndarray:
    """L (rank, rank), such that ‖x L‖² is the power of x averaged over all sources."""
    rows = kernel.reshape(-1, kernel.shape[2]).astype(np.float64)
    values, vectors = np.linalg.eigh(rows.T @ rows / len(kernel))
    return vectors * np.sqrt(np.maximum(values, 0.0))


@compiled
def _pair_weights(kernel: np.ndarray) -> np.ndarray:
    """The upper triangle of K_vᵀK_v, doubled off the diagonal."""
    rank = kernel.shape[2]
    weights = np.empty((len(kernel), rank * (rank + 1) // 2))
    for source in range(len(kernel)):
        rows, start = kernel[source].astype(np.float64), 0
        for i in range(rank):
            x, y, z, out = rows[0, i:], rows[1, i:], rows[2, i:], weights[source, start:]
            a, b, c = 2 * x[0], 2 * y[0], 2 * z[0]
            for j in range(rank - i):
                out[j] = a * x[j] + b * y[j] + c * z[j]
            out[0] /= 2
            start += rank - i
    return weights
