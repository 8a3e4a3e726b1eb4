"""Band power on the cortex, and its change from the baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.numerics.blocks import map_blocks
from bids_app.signal.power import cross_spectra_by_time, decibels, mean_power_metric, source_power
from bids_app.signal.wavelets import Morlet

_VALUES_PER_SAMPLE = 4096  # in a block of trials


@dataclass(frozen=True)
class WhitenedEpochs:
    """Whitened trials (samples, trials, rank) in one head position, and their kernel."""

    signals: np.ndarray
    kernel: np.ndarray


def band_power(
    parts: Sequence[WhitenedEpochs],
    samples: np.ndarray,
    band: Morlet,
    times: np.ndarray,
    n_jobs: int = 1,
) -> np.ndarray:
    """(times, sources): summed over orientations, averaged over all trials and the band."""
    total = np.zeros((len(times), len(parts[0].kernel)))
    for part in parts:
        spectra = cross_spectra_by_time(part.signals, samples, band, times, n_jobs)
        total += source_power(part.kernel, spectra * part.signals.shape[1], n_jobs)
    return total / sum(part.signals.shape[1] for part in parts)


def mean_power(
    parts: Sequence[WhitenedEpochs],
    samples: np.ndarray,
    wavelets: Morlet,
    times: np.ndarray,
    n_jobs: int,
) -> np.ndarray:
    """(times, frequencies): averaged over all trials and all sources."""
    totals = [_summed_power(part, samples, wavelets, times, n_jobs) for part in parts]
    return np.sum(totals, axis=0) / sum(part.signals.shape[1] for part in parts)


def _summed_power(
    part: WhitenedEpochs, samples: np.ndarray, wavelets: Morlet, times: np.ndarray, n_jobs: int
) -> np.ndarray:
    # In nA·m, since squares of the kernel's own units come near the limits of single precision.
    metric = (1e9 * mean_power_metric(part.kernel)).astype(part.signals.dtype)

    def of(trials: slice) -> list[np.ndarray]:
        seen = part.signals[:, trials] @ metric
        return [wavelets.power(seen, samples, t).sum(axis=(1, 2), dtype=float) for t in times]

    size = _VALUES_PER_SAMPLE // len(metric)
    return 1e-18 * np.sum(map_blocks(of, part.signals.shape[1], size, n_jobs), axis=0)


def change_in_db(power: np.ndarray, baseline: np.ndarray, reference: str) -> np.ndarray:
    """Both are (times, ...)."""
    if reference == "mean-power":
        return decibels(power) - decibels(baseline.mean(axis=0))
    return decibels(power) - decibels(baseline).mean(axis=0)
