"""Complete linkage in the distances' own memory. SciPy's takes four times as much."""

import numpy as np

from bids_app.numerics.compiled import compiled

_APART = 2.0  # beyond any distance


def complete_linkage(condensed: np.ndarray, n: int, threshold: float) -> np.ndarray:
    """For each of n items, one member of its cluster. `condensed` is overwritten.

    A negative entry is a pair that must not be joined, and counts as 2 more than its size.
    """
    joined = _join(condensed, n, threshold)
    for item in reversed(range(n)):  # each points to a later one, or to itself
        joined[item] = joined[joined[item]]
    return joined


@compiled
def _height(stored: float) -> float:
    return _APART - np.float64(stored) if stored < 0 else np.float64(stored)


@compiled
def _place(n: int, a: int, b: int) -> int:
    low, high = min(a, b), max(a, b)
    return low * (2 * n - low - 3) // 2 + high - 1


@compiled
def _join(condensed: np.ndarray, n: int, threshold: float) -> np.ndarray:
    """Follow nearest neighbours until two are each other's, and merge those (Murtagh 1983).

    Merging goes on above the threshold, unrecorded, so that ties fall as they do in SciPy.
    """
    joined, active, trail = np.arange(n), np.arange(n), np.empty(n, np.int64)
    depth, left = 0, n
    while left > 1:
        if not depth:
            trail[0], depth = active[0], 1
        tip, behind = trail[depth - 1], trail[depth - 2] if depth > 1 else -1
        nearest = behind
        least = _height(condensed[_place(n, tip, behind)]) if depth > 1 else np.inf
        for other in active[:left]:
            height = np.inf if other == tip else _height(condensed[_place(n, tip, other)])
            if height < least:
                nearest, least = other, height
        if nearest != behind:
            trail[depth] = nearest
            depth += 1
            continue
        depth -= 2
        gone, kept = min(tip, behind), max(tip, behind)
        if least <= threshold:
            joined[gone] = kept
        left -= 1
        for index in range(left):
            other = active[index + (active[index] >= gone)]
            active[index] = other
            if other != kept:
                theirs, ours = condensed[_place(n, gone, other)], _place(n, kept, other)
                if _height(theirs) > _height(condensed[ours]):
                    condensed[ours] = theirs
    return joined
