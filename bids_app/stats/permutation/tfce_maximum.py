"""The largest TFCE score of a map, which is all that a permutation needs.

Heights are rounded to levels, so sorting is counting; the number of levels bounds the error. A
cluster carries only the best score of its summits, since all of them gain alike from then on.
"""

import numpy as np
from scipy import sparse

from bids_app.numerics.compiled import compiled
from bids_app.stats.permutation.tfce_basins import BasinFinder, root_of

RELATIVE_ERROR = 7e-4  # from rounding to levels, on the worst map there is


class LargestScore:
    """Called on maps of shape (vertices, times). It keeps buffers, so each thread needs its own."""

    def __init__(
        self, graph: sparse.csr_array, n_times: int, extent_power: float, height_power: float
    ) -> None:
        size, self._power = graph.shape[0] * n_times, height_power + 1
        self._top = _levels_needed(size, extent_power, height_power)
        self._volumes = (np.arange(self._top + 1) / self._top) ** self._power / self._power
        self._weights = np.arange(size + 1, dtype=np.float32) ** np.float32(extent_power)
        self._weights[0] = 0.0  # also for the power 0
        self._finder = BasinFinder(graph, n_times, self._top)
        self._points = np.empty(size, np.uint32)

    def __call__(self, stat: np.ndarray) -> float:
        highest = max(float(stat.max()), -float(stat.min()))
        if highest < 1e-30:
            return 0.0
        levels, points = self._finder.levels, self._points
        _round(stat, np.float32(self._top / highest), levels)
        basins = self._finder()
        ends = _sort_points(
            levels, stat.shape[1], basins.hills, basins.of_hill, basins.counts, points
        )
        best = _flood(
            points,
            ends,
            basins.passes,
            basins.pass_ends,
            basins.count,
            self._volumes,
            self._weights,
        )
        return best * highest**self._power


def _levels_needed(size: int, extent_power: float, height_power: float) -> int:
    """Rounding costs most where one point reaches the top and all others some height a."""
    a, weight = np.geomspace(1e-6, 1, 400), size**extent_power
    ratio = (weight * a**height_power + 1) / (weight * a ** (height_power + 1) + 1)
    return int(np.ceil((height_power + 1) / 2 * ratio.max() / RELATIVE_ERROR))


@compiled
def _round(stat: np.ndarray, scale: np.float32, levels: np.ndarray) -> None:
    for vertex in range(stat.shape[0]):
        values, row = stat[vertex], levels[vertex]
        for t in range(len(values)):
            row[t] = np.int32(np.rint(values[t] * scale))


@compiled
def _sort_points(
    levels: np.ndarray,
    n_times: int,
    hills: np.ndarray,
    basins: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Each point's basin by ascending level; returns where each level ends."""
    ends = (np.cumsum(counts) - counts).astype(np.uint32)
    for vertex in range(len(levels)):
        row, hill_at = levels[vertex], hills[vertex]
        for t in range(n_times):
            level = np.uint32(abs(row[t]))
            out[ends[level]] = basins[hill_at[t]]
            ends[level] += np.uint32(1)
    return ends


@compiled
def _flood(
    points: np.ndarray,
    ends: np.ndarray,
    passes: np.ndarray,
    pass_ends: np.ndarray,
    n_basins: int,
    volumes: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Lower the level to zero. A cluster's `final` is its best score if it were to grow no more."""
    parents = np.arange(n_basins).astype(np.uint32)
    extents = np.zeros(n_basins, np.uint32)
    final = np.zeros(n_basins)
    for level in range(len(ends) - 1, 0, -1):
        volume = volumes[level]
        for basin in points[ends[level - 1] : ends[level]]:
            root = root_of(parents, basin)
            before = extents[root]
            extents[root] = after = np.uint32(before + 1)
            final[root] += volume * (weights[after] - weights[before])
        for k in range(pass_ends[level - 1], pass_ends[level]):
            a, b = root_of(parents, passes[k, 0]), root_of(parents, passes[k, 1])
            if a != b:
                if extents[a] < extents[b]:
                    a, b = b, a
                gained_a = final[a] - volume * weights[extents[a]]
                gained_b = final[b] - volume * weights[extents[b]]
                parents[b] = a
                extents[a] += extents[b]
                final[a] = max(gained_a, gained_b) + volume * weights[extents[a]]
    return final.max()
