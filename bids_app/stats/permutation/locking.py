"""Whether, and when, trials hold a response that is locked to the event."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bids_app.stats.arguments import real_array
from bids_app.stats.designs import Design
from bids_app.stats.permutation.engine import Permutations, null_maxima

_TINY = np.finfo(float).eps


@dataclass(frozen=True)
class LockingTest:
    """For each course its largest absolute `t`, and `p` corrected over all courses and times."""

    t: np.ndarray
    p: np.ndarray


def locking_test(trials: ArrayLike, n_permutations: int = 1000, seed: int = 0) -> LockingTest:
    """Student's t of the mean over trials, against its maximum when trials flip their signs.

    Parameters
    ----------
    trials : (trials, courses, times), without NaN. Whatever made the courses must not have
        depended on the trials' average; a decomposition of unaveraged trials does not.
    """
    x = real_array(trials, "trials")
    if x.ndim != 3 or not x.size or np.isnan(x).any():
        raise ValueError(f"trials must be (trials, courses, times) without NaN, got {x.shape}")
    cosine, p = _largest_cosines(x[None], n_permutations, seed)
    return LockingTest(cosine * np.sqrt((len(x) - 1) / np.maximum(1 - cosine**2, _TINY)), p)


def paired_locking_p(
    first: np.ndarray, second: np.ndarray, n_permutations: int, seed: int
) -> np.ndarray:
    """The same for two responses at once, by the sum of their squares at each latency.

    Courses picked by the larger of the two would have the larger one's noise, and a biased ratio.
    """
    return _largest_cosines(np.stack([first, second]), n_permutations, seed)[1]


def _largest_cosines(
    x: np.ndarray, n_permutations: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """With their p. `x` is (responses, trials, courses, times); the responses' squares add up.

    No flip changes a sum of squares, so t grows with the cosine between the trials and the signs.
    """
    n_responses, n, n_courses, _ = x.shape
    lengths = np.sqrt(np.einsum("rnct,rnct->rct", x, x, dtype=np.float64))[:, None]
    unit = (x / np.where(lengths > 0, lengths, 1.0)).reshape(n_responses, n, -1)

    def largest(signs: np.ndarray) -> np.ndarray:
        squares = np.sum((signs @ unit) ** 2, axis=0)
        return np.sqrt(squares.reshape(len(signs), n_courses, -1).max(axis=2))

    design = Design.of(n, None, None)
    permutations = Permutations(design, n_permutations, seed)
    cosines, null = null_maxima(
        permutations,
        lambda: lambda bases: largest(bases[:, :, 0]).max(axis=1),
        observe=lambda: largest(design.basis.T)[0],
    )
    return cosines, permutations.p_values(cosines, null)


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
