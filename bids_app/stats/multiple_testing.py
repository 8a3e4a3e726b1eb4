"""Partial conjunction (at least how many participants have an effect), and false discovery rate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy  # loads its slow `stats` only when that is used
from numpy.typing import ArrayLike
from scipy import special

from bids_app.numerics.streaming import release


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


def fisher_log_sf(evidence: np.ndarray, n_pooled: int) -> np.ndarray:
    """ln P(χ² > 2s) with 2n degrees of freedom, = −s + ln Σ_{k<n} s^k / k!, for s = −Σ ln p."""
    k = np.arange(n_pooled)
    terms = special.xlogy(k, np.asarray(evidence)[..., None]) - special.gammaln(k + 1)
    return np.minimum(special.logsumexp(terms, axis=-1) - evidence, 0.0)


def benjamini_hochberg_cutoff(
    scores: np.ndarray, score_at: Callable[[float], float], q: float
) -> float:
    """The score at and above which Benjamini-Hochberg rejects; infinity if it rejects nothing.

    `score_at(p)` is the score whose p-value is p. The number rejected is the largest k for which
    k scores reach `score_at(q k / m)`. Walking down to it takes a few calls, where the usual
    route takes a p-value for each of millions of scores.
    """
    candidates = np.sort(scores[scores >= score_at(q)])
    rejected = len(candidates)
    while rejected:
        cutoff = score_at(q * rejected / scores.size)
        reaching = len(candidates) - int(np.searchsorted(candidates, cutoff))
        if reaching >= rejected:
            return cutoff
        rejected = reaching
    return np.inf


def adjusted_p(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's q-values. NaN is no test, and stays NaN."""
    q, tested = np.full(len(p), np.nan), ~np.isnan(p)
    if tested.any():
        q[tested] = scipy.stats.false_discovery_control(p[tested])
    return q


def survives_discarding(p: np.ndarray, alpha: float) -> np.ndarray:
    """Of the p below alpha, all but the floor(alpha · tests) largest (Palva et al. 2010).

    Ties at the cut go together. This does not control the false discovery rate.
    """
    passing = np.sort(p[p < alpha])
    n_discarded = int(alpha * np.sum(~np.isnan(p)) + 1e-9)
    if n_discarded >= len(passing):
        return np.zeros(len(p), bool)
    return p < (passing[-n_discarded] if n_discarded else alpha)
