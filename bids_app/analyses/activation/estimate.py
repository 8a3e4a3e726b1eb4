"""eLORETA and T² for whitened trials, with a kernel for each λ² in use."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.inverse.eloreta import eloreta_kernels
from bids_app.inverse.regularisation import lambda2_on_grid, signal_to_noise
from bids_app.numerics.blocks import blocks
from bids_app.numerics.triplets import multiply
from bids_app.stats.glm.hotelling import Stratum, stratified_hotelling_test

_TIMES_AT_ONCE = 128  # bounds the memory that long windows take


@dataclass(frozen=True)
class ConditionEpochs:
    """The trials of one condition; `weights` exceed 1 where a 'trial' is itself an average."""

    indices: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class ActivationMaps:
    """Maps are (times, sources); averages have no T²."""

    snr: np.ndarray
    lambda2: np.ndarray
    amplitude: np.ndarray  # of the mean current or the difference, in A·m
    t2: np.ndarray | None
    log_p: np.ndarray | None


def estimate(
    whitened: np.ndarray,
    position_of_trial: np.ndarray,
    gains: Sequence[np.ndarray],
    comparisons: Sequence[Sequence[ConditionEpochs]],
    *,
    fixed_snr: float | None = None,
    with_test: bool = True,
    n_jobs: int = 1,
) -> list[ActivationMaps]:
    """For each comparison of one or two samples of `whitened` (trials, rank, times).

    Trial i reaches the sources through the inverse of `gains[position_of_trial[i]]`.
    """
    shape = (whitened.shape[2], len(gains[0]))
    estimates, effects = [], []
    for samples in comparisons:
        effects.append(_effect_by_position(whitened, position_of_trial, len(gains), samples))
        n_averaged = 1 / sum(1 / sample.weights.sum() for sample in samples)
        snr = signal_to_noise(effects[-1].sum(axis=0), n_averaged)
        lambda2 = np.full(len(snr), 1 / fixed_snr) if fixed_snr else lambda2_on_grid(snr)
        t2, log_p = (np.empty(shape, np.float32) if with_test else None for _ in range(2))
        estimates.append(ActivationMaps(snr, lambda2, np.empty(shape, np.float32), t2, log_p))
    in_use = np.unique([result.lambda2 for result in estimates])[::-1]
    fits = [eloreta_kernels(gain, in_use, n_jobs) for gain in gains]
    for lambda2 in in_use:
        kernels = [next(fit) for fit in fits]
        for samples, effect, result in zip(comparisons, effects, estimates, strict=True):
            matching = np.flatnonzero(result.lambda2 == lambda2)
            for times in (matching[block] for block in blocks(len(matching), _TIMES_AT_ONCE)):
                result.amplitude[times] = _amplitude(kernels, effect[:, :, times])
                if result.t2 is not None and result.log_p is not None:
                    strata = _strata(whitened[:, :, times], position_of_trial, kernels, samples)
                    test = stratified_hotelling_test(strata, n_jobs)
                    result.t2[times], result.log_p[times] = test.t2, test.log_p
        del kernels
    return estimates


def _effect_by_position(
    whitened: np.ndarray,
    position_of_trial: np.ndarray,
    n_positions: int,
    samples: Sequence[ConditionEpochs],
) -> np.ndarray:
    """(positions, rank, times): each position's share of the mean, or of the difference."""
    weights = np.zeros((n_positions, len(whitened)), whitened.dtype)
    for sign, sample in zip((1, -1), samples, strict=False):
        positions = position_of_trial[sample.indices]
        weights[positions, sample.indices] = sign * sample.weights / sample.weights.sum()
    return np.tensordot(weights, whitened, axes=1)


def _amplitude(kernels: Sequence[np.ndarray], effect: np.ndarray) -> np.ndarray:
    current = np.zeros((len(kernels[0]), 3, effect.shape[2]), np.float32)
    for kernel, share in zip(kernels, effect, strict=True):
        current += multiply(kernel, share)
    return np.sqrt(np.einsum("vat,vat->tv", current, current))


def _strata(
    whitened: np.ndarray,
    position_of_trial: np.ndarray,
    kernels: Sequence[np.ndarray],
    samples: Sequence[ConditionEpochs],
) -> list[Stratum]:
    strata = []
    for position, kernel in enumerate(kernels):
        here = [s.indices[position_of_trial[s.indices] == position] for s in samples]
        if any(map(len, here)):
            strata.append(Stratum(kernel, [whitened[indices] for indices in here]))
    return strata
