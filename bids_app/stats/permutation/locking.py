"""Whether time courses are locked to the stimulus."""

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
        n_jobs=1,
        progress=None,
        resume=(),
        observe=lambda: largest(design.basis.T)[0],
    )
    return cosines, permutations.p_values(cosines, null)
