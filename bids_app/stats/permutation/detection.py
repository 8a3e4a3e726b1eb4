"""When a set of trials holds any response that is locked to the event."""

from dataclasses import dataclass

import numpy as np

_FLIPS = 2048
_MOST_PARTS = 64  # more trials are summed into this many, which loses next to nothing


@dataclass(frozen=True)
class Detection:
    score: np.ndarray  # for each time
    limit: float  # a response is detected where the score exceeds it


def fewest_trials(alpha: float) -> int:
    """Those whose sign flips can give a p of `alpha`."""
    return int(np.ceil(1 - np.log2(alpha)))


def detect_response(x: np.ndarray, alpha: float, seed: int) -> Detection:
    """For independent trials x of shape (trials, times, channels).

    The score is Σ K_ij / √(2 Σ K_ij²) over i ≠ j, with K_ij = x_i · x_j. Flipping the signs of
    trials leaves it with mean 0 and variance 1 at every time, so that a strong late response does
    not hide a weak early one. The limit holds the family-wise error over times at `alpha`.
    """
    n = min(len(x), _MOST_PARTS)
    parts = np.stack([x[first::n].sum(axis=0, dtype=float) for first in range(n)], axis=1)
    products = parts @ parts.transpose(0, 2, 1) * (1 - np.eye(n))
    spread = np.sqrt(2 * np.sum(products**2, axis=(1, 2)))
    if 2 ** (n - 1) <= _FLIPS:
        flipped = np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1
    else:
        flipped = np.random.default_rng(seed).integers(0, 2, (_FLIPS, n))
        flipped[0] = 0
    signs = 1.0 - 2 * flipped
    scores = np.array([np.sum(signs @ at_time * signs, axis=1) for at_time in products])
    scores /= np.where(spread > 0, spread, 1.0)[:, None]
    largest = np.sort(scores.max(axis=0))[::-1]
    return Detection(scores[:, 0], float(largest[int(alpha * len(largest))]))
