"""Wilcoxon's tests of many columns, with exact p-values where there are any."""

import numpy as np
from scipy import special, stats

from bids_app.stats.nonparametric.ranks import rank_design, rank_scores, z_values

_MOST_EXACT = 50  # subjects; the normal approximation is good beyond


def wilcoxon(
    data: np.ndarray, first: np.ndarray | None = None, nuisance: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """z and two-sided p for each column of (subjects, points).

    The signed-rank test against zero, or the rank-sum test if `first` marks one of two groups.
    With ties, zeros or a nuisance, p comes from the tie-corrected z.
    """
    design = rank_design(len(data), first, nuisance)
    z = z_values(rank_scores(data, design), design.basis[None], design)[0]
    p = special.erfc(np.abs(z) / np.sqrt(2))
    if nuisance is None and len(data) <= _MOST_EXACT:
        ranked = np.r_[np.abs(data), 0 * data[:1]] if first is None else data
        untied = np.diff(np.sort(ranked, axis=0), axis=0).all(axis=0)
        if untied.any() and first is None:
            p[untied] = stats.wilcoxon(data[:, untied], method="exact").pvalue
        elif untied.any() and first is not None:
            sides = data[first > 0][:, untied], data[first == 0][:, untied]
            p[untied] = stats.mannwhitneyu(*sides, method="exact").pvalue
    return z, p
