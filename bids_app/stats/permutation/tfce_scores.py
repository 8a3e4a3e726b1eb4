"""Threshold-free cluster enhancement of one map, exactly."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
