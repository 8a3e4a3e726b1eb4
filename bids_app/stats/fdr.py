"""False discovery rate."""

from collections.abc import Callable

import numpy as np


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
