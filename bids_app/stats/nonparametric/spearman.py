"""Spearman's correlation, with covariates held fixed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from bids_app.numerics.blocks import blocks
from bids_app.stats.arguments import real_array
from bids_app.stats.designs import Design, unit_length

_ORDERS = 400_000  # over 9!; 1 in this many is far below 0.05 over 1,653 edges
_MOST_PERMUTED = 100  # subjects; Student's t is good beyond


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
    design = _held_fixed(len(x), covariates)
    if (df := design.df - 1) < 1:
        raise ValueError(f"this needs {len(x) - df + 1} subjects or more, got {len(x)}")
    rho = _correlations(x, _centred_ranks(y[:, None]), design).item()
    return PartialSpearman(rho, float(special.betainc(df / 2, 0.5, 1 - rho**2)), df)


def spearman_columns(
    x: np.ndarray, y: np.ndarray, covariates: np.ndarray | None, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Partial rho and its two-sided p, for each column of y (subjects, points).

    Student's t is far too small in the tail that the FDR over many columns looks at. So p comes
    from the orders of untied ranks, which are the same for every column.
    """
    design = _held_fixed(len(x), covariates)
    rho = _correlations(x, _centred_ranks(y), design)
    if len(x) > _MOST_PERMUTED:
        return rho, special.betainc((design.df - 1) / 2, 0.5, 1 - rho**2)
    held = None if covariates is None else tuple(map(tuple, covariates))
    null = _null(tuple(x), held, seed)
    reached = len(null) - np.searchsorted(null, np.minimum(np.abs(rho), null[-1]) - 1e-9)
    itself = len(null) == _ORDERS  # all orders include the data's own
    return rho, np.where(np.isnan(rho), np.nan, (reached + itself) / (len(null) + itself))


@lru_cache(maxsize=8)
def _null(x: tuple[float, ...], covariates: tuple | None, seed: int) -> np.ndarray:
    """The sorted |rho| of all orders, or of a draw if they are too many."""
    n, generator = len(x), np.random.default_rng(seed)
    design, ranks = _held_fixed(n, covariates), np.arange(n) - (n - 1) / 2
    draws = (np.tile(ranks, (block.stop - block.start, 1)) for block in blocks(_ORDERS, 4096))
    orders: Iterable[np.ndarray] = (generator.permuted(draw, axis=1) for draw in draws)
    if math.factorial(n) < _ORDERS:
        orders = [np.array(list(permutations(ranks)))]
    rho = np.concatenate([_correlations(np.array(x), some.T, design) for some in orders])
    return np.sort(np.abs(np.nan_to_num(rho)))


def _held_fixed(n: int, covariates: ArrayLike | None) -> Design:
    if covariates is not None:
        covariates = stats.rankdata(real_array(covariates, "covariates"), axis=0)
    return Design.of(n, None, covariates)


def _centred_ranks(columns: np.ndarray) -> np.ndarray:
    return stats.rankdata(columns, axis=0) - (len(columns) + 1) / 2


def _correlations(x: np.ndarray, ranks: np.ndarray, design: Design) -> np.ndarray:
    """NaN where the covariates leave nothing of x, or of a column of centred ranks."""
    left = unit_length(design.residuals(np.column_stack([_centred_ranks(x), ranks])))
    varies = np.count_nonzero(left, axis=0) > 0
    return np.where(varies[0] & varies[1:], np.clip(left[:, 0] @ left[:, 1:], -1, 1), np.nan)
