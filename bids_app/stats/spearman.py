"""Spearman's correlation, with covariates held fixed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from bids_app.stats.arguments import real_array
from bids_app.stats.designs import Design, unit_length


@dataclass(frozen=True)
class PartialSpearman:
    """`rho` and its two-sided `p`, from Student's t with `df` degrees of freedom."""

    rho: float
    p: float
    df: int


def partial_spearman(
    x: ArrayLike, y: ArrayLike, covariates: ArrayLike | None = None
) -> PartialSpearman:
    """Pearson's correlation of the ranks of x and y, once the covariates' ranks are removed.

    Parameters
    ----------
    x, y : (subjects,), without NaN. `rho` and `p` are NaN if nothing of either is left.
    covariates : (subjects,) or (subjects, k)
    """
    x, y = real_array(x, "x"), real_array(y, "y")
    if x.ndim != 1 or x.shape != y.shape or np.isnan([x, y]).any():
        raise ValueError(f"x and y must have one length and no NaN, got {x.shape} and {y.shape}")
    rho, p, df = spearman_columns(x, y[:, None], covariates)
    return PartialSpearman(rho.item(), p.item(), df)


def spearman_columns(
    x: np.ndarray, y: np.ndarray, covariates: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, int]:
    """rho and p for each column of y (subjects, points), and the degrees of freedom."""
    if covariates is not None:
        covariates = stats.rankdata(real_array(covariates, "covariates"), axis=0)
    design = Design.of(len(x), None, covariates)
    if (df := design.df - 1) < 1:
        raise ValueError(f"this needs {len(x) - df + 1} subjects or more, got {len(x)}")
    ranks = stats.rankdata(np.column_stack([x, y]), axis=0) - (len(x) + 1) / 2
    left = unit_length(design.residuals(ranks))
    varies = np.count_nonzero(left, axis=0) > 0
    rho = np.where(varies[0] & varies[1:], np.clip(left[:, 0] @ left[:, 1:], -1, 1), np.nan)
    return rho, special.betainc(df / 2, 0.5, 1 - rho**2), df
