"""Wilcoxon's and Spearman's statistics, as correlations of ranks with a design."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bids_app.numerics.compiled import compiled
from bids_app.stats.designs import Design, unit_length


def rank_design(n: int, effect: ArrayLike | None, nuisance: ArrayLike | None) -> Design:
    """A covariate enters by its ranks, as in Spearman's correlation."""
    design = Design.of(n, effect, nuisance)
    return design if effect is None else Design.of(n, stats.rankdata(effect), nuisance)


def rank_scores(data: np.ndarray, design: Design) -> np.ndarray:
    """Signed or centred ranks of (subjects, points), free of the nuisance and of unit length.

    No permutation changes them, so they are ranked once. Their length carries the correction
    for ties. A zero in a test of the mean, and a NaN in any test, count for neither side.
    """
    data, missing = data.astype(np.float64), np.isnan(data)
    if design.basis.shape[1] > 1:
        # Ranking first would bend a linear nuisance out of the reach of the linear model.
        counts = np.maximum((~missing).sum(axis=0), 1)
        neutral = 0.0 if design.flips else np.nansum(data, axis=0) / counts
        data = np.where(missing, np.nan, design.residuals(np.where(missing, neutral, data)))
    if design.flips:
        ranks = _ranks(np.where(data == 0, np.nan, np.abs(data))) * np.sign(np.nan_to_num(data))
    else:
        ranks = np.where(missing, 0.0, _ranks(data) - ((~missing).sum(axis=0) + 1) / 2)
    return unit_length(design.residuals(ranks))


def z_values(scores: np.ndarray, bases: np.ndarray, design: Design) -> np.ndarray:
    """(permutations, points) for `bases` (permutations, subjects, k).

    z = r √(df + 1), with r the partial correlation of the scores and the tested column. Without
    nuisance this is the tie-corrected z of the signed-rank or rank-sum test, or ρ √(n − 1).
    """
    weights = bases.transpose(0, 2, 1).astype(scores.dtype)
    weights[:, 0] *= np.sqrt(design.df + 1)
    fitted = (np.concatenate(weights) @ scores).reshape(len(bases), -1, scores.shape[1])
    if fitted.shape[1] == 1:
        return fitted[:, 0]
    left = 1 - np.einsum("rkp,rkp->rp", fitted[:, 1:], fitted[:, 1:])
    return fitted[:, 0] / np.sqrt(np.maximum(left, 1e-6))


def smallest_p(n: int, effect: ArrayLike | None) -> float:
    """The two-sided p of z for untied data that agree with the design perfectly."""
    ideal = np.arange(1.0, n + 1) if effect is None else stats.rankdata(effect, "ordinal")
    design = rank_design(n, effect, None)
    z = z_values(rank_scores(ideal[:, None], design), design.basis[None], design).item()
    return float(2 * stats.norm.sf(abs(z)))


def _ranks(data: np.ndarray) -> np.ndarray:
    """Down each column, with ties sharing their mean rank; NaN gets 0."""
    rows = np.ascontiguousarray(data.T)
    return _mean_ranks(rows, np.argsort(rows, axis=1)).T


@compiled
def _mean_ranks(rows: np.ndarray, orders: np.ndarray) -> np.ndarray:
    ranks = np.zeros(rows.shape)
    for point in range(len(rows)):
        values, order, first = rows[point], orders[point], 0
        while first < len(order) and not np.isnan(values[order[first]]):
            last = first
            while last + 1 < len(order) and values[order[last + 1]] == values[order[first]]:
                last += 1
            for k in range(first, last + 1):
                ranks[point, order[k]] = (first + last) / 2 + 1
            first = last + 1
    return ranks
