"""The designs of permutation tests, as one linear model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bids_app.stats.arguments import subject_columns

_DEPENDENT = 1e-8  # a column with less than this share of its length outside the others
_NO_VARIANCE = 1e-26  # of the sum of squares: what rounding leaves of a constant


@dataclass(frozen=True)
class Design:
    """One tested column and any nuisance, for the scheme of Freedman & Lane (1983).

    The data are reduced to their residuals from the nuisance; a permutation flips or shuffles
    those, and the whole model is fitted again. Rearranging the model's few columns instead is
    the same, and turns the fit into one matrix product.
    """

    basis: np.ndarray  # (subjects, k), orthonormal: the tested column, then the nuisance
    flips: bool  # a test of the mean flips signs; all others shuffle, and remove the mean
    kinds: np.ndarray  # (subjects,): those of one kind have the same row of the model

    @classmethod
    def of(cls, n: int, effect: ArrayLike | None, nuisance: ArrayLike | None) -> "Design":
        """Without `effect`, the mean is tested, at the mean of the nuisance."""
        tested = np.ones((n, 1)) if effect is None else subject_columns(effect, n, "effect")
        if tested.shape[1] != 1:
            raise ValueError(f"effect must have shape ({n},), got {tested.shape}")
        others = np.empty((n, 0)) if nuisance is None else subject_columns(nuisance, n, "nuisance")
        constant = np.ones((n, 0 if effect is None else 1))
        model = np.column_stack([constant, others - others.mean(axis=0), tested])
        if n <= model.shape[1]:
            raise ValueError(f"this design needs {model.shape[1] + 1} subjects or more, got {n}")
        model[:, -1] -= 0 if effect is None else tested.mean()
        basis, triangle = np.linalg.qr(model)
        if (np.abs(triangle.diagonal()) <= _DEPENDENT * np.linalg.norm(model, axis=0)).any():
            raise ValueError("effect and nuisance must vary, and none may follow from the others")
        basis = (basis * np.sign(triangle.diagonal()))[:, constant.shape[1] :]
        kinds = np.unique(np.column_stack([tested, others]), axis=0, return_inverse=True)[1]
        return cls(np.roll(basis, 1, axis=1), effect is None, kinds.ravel())

    @property
    def df(self) -> int:
        return len(self.basis) - self.basis.shape[1] - (not self.flips)

    def residuals(self, data: np.ndarray) -> np.ndarray:
        """Of (subjects, points) from the nuisance, in double precision. NaN gives a zero column."""
        data = np.where(np.isnan(data).any(axis=0), 0.0, data.astype(np.float64))
        left = data if self.flips else data - data.mean(axis=0)
        left = left - self.basis[:, 1:] @ (self.basis[:, 1:].T @ left)
        return left * (squares(left) > _NO_VARIANCE * squares(data))

    def t_values(self, data: np.ndarray, basis: np.ndarray | None = None) -> np.ndarray:
        """Under a rearranged `basis`, if given. Where nothing varies around the fit, t is 0."""
        basis = self.basis if basis is None else basis
        residuals = self.residuals(data)
        fitted = basis.T @ residuals
        error = squares(residuals - basis @ fitted)
        varies = error > _NO_VARIANCE * squares(np.nan_to_num(data).astype(np.float64))
        return fitted[0] * varies * np.sqrt(self.df / np.where(varies, error, 1.0))


def squares(columns: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", columns, columns)


def unit_length(columns: np.ndarray) -> np.ndarray:
    """Columns of zeros stay so."""
    lengths = np.sqrt(squares(columns))
    return columns / np.where(lengths > 0, lengths, 1.0)
