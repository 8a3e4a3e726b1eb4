"""Threshold-free cluster enhancement: all scores of a map, or the largest for a permutation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bids_app.numerics.compiled import compiled
from bids_app.stats.arguments import real_array
from bids_app.stats.permutation.graph import locality_order, neighbourhood, renumbered
from bids_app.stats.permutation.tfce_basins import BasinFinder, root_of


def tfce(
    stat: ArrayLike, adjacency: Any, *, extent_power: float = 0.5, height_power: float = 2.0
) -> np.ndarray:
    """Signed TFCE scores over space and time (Smith & Nichols 2009, NeuroImage 44).

    TFCE(v) = ∫ extent(h)^E h^H dh from 0 to |stat(v)|, where extent(h) counts the points of v's
    sign that are connected to it at height h. The extent changes only at the map's own values,
    so the integral is exact and has no step size.

    Parameters
    ----------
    stat : (times, vertices). NaN or masked points score 0 and connect nothing.
    adjacency : SciPy sparse (vertices, vertices); neighbouring times are always connected
    extent_power, height_power : E, from 0 to 1, and H, from 1 to 4
    """
    stat = real_array(stat, "stat").astype(np.float64)
    if stat.ndim != 2 or not stat.size:
        raise ValueError(f"stat must have shape (times, vertices), got {stat.shape}")
    check_powers(extent_power, height_power)
    graph = neighbourhood(adjacency, stat.shape[1])
    order = locality_order(graph)
    heights = np.nan_to_num(stat).T[order].ravel()
    ascending = np.argsort(np.abs(heights))
    ranks = np.empty(len(heights), np.int32)
    ranks[ascending] = np.arange(1, len(heights) + 1)
    finder, n_times = BasinFinder(renumbered(graph, order), len(stat), len(heights)), len(stat)
    finder.levels[:, :n_times] = (np.sign(heights) * ranks).reshape(-1, n_times)
    basins = finder()
    scores = _integrate(
        basins.of_hill[basins.hills[:, :n_times].ravel()[ascending]],
        np.abs(heights[ascending]) ** (height_power + 1) / (height_power + 1),
        *(basins.passes, basins.pass_ends, basins.count, float(extent_power)),
    )
    signed = (np.sign(heights) * scores[ranks - 1]).reshape(-1, n_times)
    return np.ascontiguousarray(signed[np.argsort(order)].T)


def check_powers(extent_power: float, height_power: float) -> None:
    if not (0 <= extent_power <= 1 and 1 <= height_power <= 4):
        raise ValueError(
            "extent_power must lie from 0 to 1 and height_power from 1 to 4, "
            f"got {extent_power} and {height_power}"
        )


@compiled
def _integrate(
    basins: np.ndarray,
    volumes: np.ndarray,
    passes: np.ndarray,
    pass_ends: np.ndarray,
    n_basins: int,
    extent_power: float,
) -> np.ndarray:
    """For points in ascending order. Downwards, each follows the clusters that it joins."""
    parents, latest = np.arange(n_basins).astype(np.uint32), np.full(n_basins, -1)
    following, extents = np.full(len(basins), -1), np.ones(len(basins))
    for point in range(len(basins) - 1, -1, -1):
        root = root_of(parents, basins[point])
        if latest[root] >= 0:
            following[latest[root]] = point
            extents[point] += extents[latest[root]]
        latest[root] = point
        for basin in passes[pass_ends[point] : pass_ends[point + 1]].ravel():
            other = root_of(parents, basin)
            if other != root:
                following[latest[other]], parents[other] = point, root
                extents[point] += extents[latest[other]]
    scores = np.empty(len(basins))
    for point, below in enumerate(following):
        base, floor = (scores[below], volumes[below]) if below >= 0 else (0.0, 0.0)
        scores[point] = base + extents[point] ** extent_power * (volumes[point] - floor)
    return scores


RELATIVE_ERROR = 7e-4  # from rounding to levels, on the worst map there is


class LargestScore:
    """Called on maps of shape (vertices, times). It keeps buffers, so each thread needs its own.

    Heights are rounded to levels, so sorting is counting; the number of levels bounds the error. A
    cluster carries only the best score of its summits, since all of them gain alike from then on.
    """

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
        passes = basins.passes, basins.pass_ends
        best = _flood(points, ends, *passes, basins.count, self._volumes, self._weights)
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
