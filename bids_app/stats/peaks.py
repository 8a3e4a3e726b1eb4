"""Peaks of a map over a surface and time."""

import numpy as np
from scipy import sparse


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
    is_peak = score > 0
    is_peak[1:] &= score[1:] >= score[:-1]
    is_peak[:-1] &= score[:-1] >= score[1:]
    at, vertex = np.nonzero(is_peak)
    neighbours = adjacency[vertex].tocoo()
    owner = neighbours.row
    beaten = owner[score[at[owner], neighbours.col] > score[at[owner], vertex[owner]]]
    at, vertex = np.delete(at, beaten), np.delete(vertex, beaten)
    peaks: list[tuple[int, int]] = []
    while len(at) and len(peaks) < most:
        best = np.argmax(score[at, vertex])
        peaks.append((int(at[best]), int(vertex[best])))
        far = np.linalg.norm(positions[vertex] - positions[vertex[best]], axis=1) > apart[0]
        far |= np.abs(times[at] - times[at[best]]) > apart[1]
        at, vertex = at[far], vertex[far]
    return peaks
