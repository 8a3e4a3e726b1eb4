"""FastICA with sources as its samples, restarted to show how far its answer is settled."""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from bids_app.numerics.blocks import map_blocks

_ORTHOGONAL = 1e-4
_GAUSSIAN_LOG_COSH = 0.3745672075  # E log cosh z, for a standard normal z


@dataclass(frozen=True)
class SpatialICA:
    maps: np.ndarray  # (rows, components), orthonormal
    stability: np.ndarray  # (components,): mean |cosine| with its match in the other starts
    converged: int  # how many starts did


def spatial_ica(
    basis: np.ndarray, starts: int, max_iterations: int, seed: int, n_jobs: int = 1
) -> SpatialICA:
    """S = U Wᵀ, the least Gaussian rotation of the orthonormal columns U that any start finds.

    Starts that converge go before those that do not. U is not centred: the sign of a row is
    that of an axis, so zero is the only meaningful mean, and S must span what U does.
    """
    white = basis * np.sqrt(len(basis))
    single = white.astype(np.float32)

    def run(block: slice) -> tuple[bool, float, np.ndarray]:
        guess = np.random.default_rng([seed, block.start]).standard_normal((basis.shape[1],) * 2)
        # Single precision takes half the time, but breaks down if an update is nearly singular.
        with suppress(ValueError), np.errstate(all="ignore"):
            *_, rotation = fit = _fast_ica(single, guess, max_iterations)
            if np.allclose(rotation @ rotation.T, np.eye(len(guess)), atol=_ORTHOGONAL):
                return fit
        return _fast_ica(white, guess, max_iterations)

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        runs = sorted(map_blocks(run, starts, 1, n_jobs), key=lambda run: run[:2], reverse=True)
    best, *others = (rotation for *_, rotation in runs)
    matched = []
    for other in others:
        cosines = np.abs(best @ other.T)
        matched.append(cosines[linear_sum_assignment(cosines, maximize=True)])
    stability = np.minimum(np.mean(matched, axis=0), 1) if others else np.full(len(best), np.nan)
    return SpatialICA(basis @ best.T, stability, sum(converged for converged, *_ in runs))


def _fast_ica(
    white: np.ndarray, guess: np.ndarray, max_iterations: int
) -> tuple[bool, float, np.ndarray]:
    """Whether it converged, the negentropy, and the rotation."""
    # With one iteration to spare, the count tells whether the last one allowed converged.
    ica = FastICA(whiten=False, max_iter=max_iterations + 1, w_init=guess.astype(white.dtype))
    sizes = np.abs(ica.fit_transform(white))
    log_cosh = np.mean(sizes + np.log1p(np.exp(-2 * sizes)), axis=0, dtype=float) - np.log(2)
    negentropy = float(np.sum((log_cosh - _GAUSSIAN_LOG_COSH) ** 2))
    return ica.n_iter_ <= max_iterations, negentropy, ica.components_
