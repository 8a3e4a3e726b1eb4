"""Peaks of a map over a surface and time."""

import numpy as np
from scipy import sparse

from bids_app.numerics.compiled import compiled


def find_peaks(
    score: np.ndarray,
    adjacency: sparse.csr_array,
    positions: np.ndarray,
    times: np.ndarray,
    *,
    apart: tuple[float, float],
    most: int,
) -> list[tuple[int, int]]:
    """(time, vertex) indices of the highest positive local maxima, highest first.

    `score` has shape (times, vertices). A maximum is left out when a higher one lies within
    both `apart` = (distance, duration), in the units of `positions` and `times`.
    """
    at, vertex = np.nonzero(
        _local_maxima(np.ascontiguousarray(score), adjacency.indptr, adjacency.indices)
    )
    heights = score[at, vertex]
    peaks: list[tuple[int, int]] = []
    while len(at) and len(peaks) < most:
        best = np.argmax(heights)
        peaks.append((int(at[best]), int(vertex[best])))
        far = np.linalg.norm(positions[vertex] - positions[vertex[best]], axis=1) > apart[0]
        far |= np.abs(times[at] - times[at[best]]) > apart[1]
        at, vertex, heights = at[far], vertex[far], heights[far]
    return peaks


@compiled
def _local_maxima(score: np.ndarray, starts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    n_times, n_vertices = score.shape
    is_peak = np.zeros((n_times, n_vertices), np.bool_)
    for t in range(n_times):
        for v in range(n_vertices):
            around = max(score[max(t - 1, 0), v], score[min(t + 1, n_times - 1), v])
            for k in range(starts[v], starts[v + 1]):
                around = max(around, score[t, neighbours[k]])
            is_peak[t, v] = score[t, v] > 0 and score[t, v] >= around
    return is_peak
