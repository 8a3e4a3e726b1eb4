"""Partial conjunction: at least how many participants have an effect."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bids_app.numerics.streaming import release
from bids_app.stats.multiple_testing.fdr import benjamini_hochberg_cutoff


@dataclass(frozen=True)
class PartialConjunction:
    """The tests of "at least u of n participants have an effect", for u = 1…n.

    Attributes
    ----------
    pooled : (u, ...), uncorrected p-values; `pooled[0]` is for u = 1
    min_subjects : (...), the largest u for which 1…u are all rejected, or 0
    """

    pooled: np.ndarray
    min_subjects: np.ndarray


@dataclass(frozen=True)
class ConjunctionMap:
    """The same tests without the pooled p-values, which are large and underflow."""

    min_subjects: np.ndarray
    evidence: np.ndarray  # −Σ ln p of the hypothesis u = min_subjects; 0 where that is 0
    p_limits: np.ndarray  # (u,), pooled p at or below which FDR rejects; 0 if it rejects nothing


def partial_conjunction(p: ArrayLike, q: float = 0.05) -> PartialConjunction:
    """Test everywhere whether at least u of n independent participants have an effect.

    With the p-values ascending, p_u = P(χ² with 2(n − u + 1) df > −2 Σ_{i ≥ u} ln p_(i)).
    Benjamini-Hochberg runs over all places, separately for each u, so the false discovery
    rate holds for each u, not for their overlay (Benjamini & Heller 2008, Biometrics 64).

    Parameters
    ----------
    p : (subjects, ...), p-values
    q : the false discovery rate
    """
    p = np.asarray(p, np.float64)
    if p.ndim == 0 or p.size == 0:
        raise ValueError(f"p must have shape (subjects, ...) and not be empty, got {p.shape}")
    outside = p[~((p >= 0) & (p <= 1))]
    if outside.size:
        raise ValueError(f"p-values must lie between 0 and 1, got {outside[0]}")
    if not 0 < q < 1:
        raise ValueError(f"q must lie strictly between 0 and 1, got {q}")
    with np.errstate(divide="ignore"):
        neg_log_p = -np.log(p)
    min_subjects = conjunction_map(neg_log_p, q).min_subjects
    pooled = np.empty_like(p)
    for u, evidence in _pooled_evidence(neg_log_p):
        pooled[u - 1] = special.gammaincc(len(p) - u + 1, evidence)
    return PartialConjunction(pooled, min_subjects)


def conjunction_map(neg_log_p: np.ndarray, q: float) -> ConjunctionMap:
    """`partial_conjunction` from −ln p. Sorts `neg_log_p` in place."""
    neg_log_p.sort(axis=0)
    return conjunction_of_sorted(neg_log_p, q)


def conjunction_of_sorted(ascending: np.ndarray, q: float) -> ConjunctionMap:
    """From −ln p in ascending order along the subjects, of which it reads one row at a time."""
    n = len(ascending)
    min_subjects = np.full(ascending.shape[1:], n)
    attained = np.zeros(ascending.shape[1:])
    p_limits = np.zeros(n)
    for u, evidence in _pooled_evidence(ascending):
        cutoff = benjamini_hochberg_cutoff(evidence, partial(special.gammainccinv, n - u + 1), q)
        p_limits[u - 1] = special.gammaincc(n - u + 1, cutoff)
        min_subjects[evidence < cutoff] = u - 1
        np.copyto(attained, evidence, where=min_subjects == u)
    attained[min_subjects == 0] = 0.0
    return ConjunctionMap(min_subjects, attained, p_limits)


def _pooled_evidence(ascending: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """u = n…1, each with the sum over the n − u + 1 weakest participants (in one reused array)."""
    total = np.zeros(ascending.shape[1:])
    for index, weakest in enumerate(ascending):
        total += weakest
        release(ascending)
        yield len(ascending) - index, total
