"""Ordinary least squares for many outcomes that share a model."""

import numpy as np

_DEPENDENT = 1e-8  # a singular value below this share of the largest counts as zero


class LinearModel:
    """t = β / √(σ² (XᵀX)⁻¹_jj), with σ² the residual variance, for a `matrix` (trials, terms)."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._basis, triangle = np.linalg.qr(matrix)
        rows = np.linalg.inv(triangle)
        self._contrasts = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        self.n_terms, self.df = matrix.shape[1], matrix.shape[0] - matrix.shape[1]

    @property
    def ignores_offset(self) -> np.ndarray:
        """(terms,): whether t stays the same when a constant is added to the outcome."""
        along = self._basis.sum(axis=0) / np.sqrt(len(self._basis))
        return (np.abs(self._contrasts @ along) < 1e-8) & np.isclose(along @ along, 1)

    def t_values(self, outcomes: np.ndarray) -> np.ndarray:
        """(..., trials, n) to (..., terms, n). Where the fit leaves no variance, t is 0."""
        outcomes = outcomes.astype(np.float64, copy=False)
        fitted = self._basis.T @ outcomes
        total = np.einsum("...ij,...ij->...j", outcomes, outcomes)
        error = total - np.einsum("...ij,...ij->...j", fitted, fitted)
        varies = error > 1e-12 * total
        scale = varies * np.sqrt(self.df / np.where(varies, error, 1.0))
        return self._contrasts @ fitted * scale[..., None, :]


def dependent_columns(matrix: np.ndarray) -> np.ndarray:
    """Which columns take part in a linear dependence; there must be more rows than columns."""
    lengths = np.linalg.norm(matrix, axis=0)
    _, values, vectors = np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1.0), False)
    return np.linalg.norm(vectors[values <= _DEPENDENT * values[0]], axis=0) > 1e-6
