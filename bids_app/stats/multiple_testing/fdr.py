"""False discovery rate."""

from collections.abc import Callable

import numpy as np
from scipy import stats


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
        q[tested] = stats.false_discovery_control(p[tested])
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
