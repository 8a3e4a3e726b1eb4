"""eLORETA with free orientation (Pascual-Marqui 2007, arXiv:0710.3341)."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.triplets import gram, mix, multiply, principal_scaling

_TOLERANCE = 1e-4  # largest relative change of C + λ²I, in any direction
_MAX_STEPS = 100
_MEMORY = 5  # earlier steps that the extrapolation uses
_BLOCK = 512


def eloreta_kernels(
    gain: np.ndarray, lambda2s: Iterable[float], n_jobs: int = 1
) -> Iterator[np.ndarray]:
    """The kernel for each λ², fitting each from the one before.

    K_v = R_v G_vᵀ N, with N = (C + λ²I)⁻¹, C = Σ_v G_v R_v G_vᵀ scaled to a trace equal to the
    rank, and weights R_v ∝ (G_vᵀ N G_v)^(−1/2). The weights depend on λ², hence a fit for each.

    The fixed point is sought in C, which is small, and the last weights come from the very N
    that they multiply. Point sources therefore localise exactly, whatever the tolerance.

    `gain` is whitened, of shape (sources, 3, rank); each kernel has its shape and type.
    """
    covariance = np.eye(gain.shape[2])
    for lambda2 in lambda2s:
        covariance, scale = _fit(gain, covariance, lambda2, n_jobs)
        _, inverse_root = _roots(covariance, lambda2)
        kernel = np.empty_like(gain)
        fill = partial(_fill_kernel, kernel, gain, inverse_root, scale)
        map_blocks(fill, len(gain), _BLOCK, n_jobs)
        yield kernel


def _roots(covariance: np.ndarray, lambda2: float) -> tuple[np.ndarray, np.ndarray]:
    """A with A Aᵀ = C + λ²I, and L = A⁻ᵀ, so that L Lᵀ = N."""
    values, vectors = np.linalg.eigh(covariance)
    # Extrapolation can push a vanishing eigenvalue just below zero.
    roots = np.sqrt(np.maximum(values, 0.0) + lambda2)
    return vectors * roots, vectors / roots


def _weighted_gram(gain: np.ndarray, inverse_root: np.ndarray, block: slice) -> np.ndarray:
    """Lᵀ (Σ G_v R_v G_vᵀ) L over a block of sources."""
    rows = multiply(gain[block], inverse_root)
    rows = mix(principal_scaling(gram(rows), -0.25), rows).reshape(-1, gain.shape[2])
    return rows.T @ rows


def _fill_kernel(
    kernel: np.ndarray, gain: np.ndarray, inverse_root: np.ndarray, scale: float, block: slice
) -> None:
    rows = multiply(gain[block], inverse_root)
    half = principal_scaling(gram(rows), -0.25)
    weights = mix(np.ascontiguousarray(half.transpose(0, 2, 1)), half)
    kernel[block] = multiply(mix(weights, rows), scale * inverse_root.T)


def _fit(
    gain: np.ndarray, covariance: np.ndarray, lambda2: float, n_jobs: int
) -> tuple[np.ndarray, float]:
    """C at the fixed point, and the factor on the weights, by Anderson acceleration."""
    rank = gain.shape[2]
    _, metric = _roots(covariance, lambda2)
    updates: list[np.ndarray] = []
    residuals: list[np.ndarray] = []
    for _ in range(_MAX_STEPS):
        root, inverse_root = _roots(covariance, lambda2)
        parts = map_blocks(partial(_weighted_gram, gain, inverse_root), len(gain), _BLOCK, n_jobs)
        update = root @ sum(parts) @ root.T
        scale = rank / np.trace(update)
        update *= scale
        change = update - covariance
        if np.abs(np.linalg.eigvalsh(inverse_root.T @ change @ inverse_root)).max() < _TOLERANCE:
            return covariance, float(scale)
        updates = [*updates[-_MEMORY:], update]
        residuals = [*residuals[-_MEMORY:], (metric.T @ change @ metric).ravel()]
        shares = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1])[0]
        covariance = update - np.tensordot(shares, np.diff(updates, axis=0), axes=1)
    raise ArithmeticError(f"eLORETA did not converge in {_MAX_STEPS} steps at λ² = {lambda2:g}")
