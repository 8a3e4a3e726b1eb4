"""The earliest activation of a condition."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from bids_app.analyses.tomography.sensor_response import SensorResponse
from bids_app.analyses.tomography.settings import Region
from bids_app.analyses.tomography.windows import ADVANCE, Windows
from bids_app.anatomy.spaces import Space

_LASTING = 0.01  # s from the first span of an activation to the last
_CORE = 0.5  # of the largest effect: what the centroid is taken over, and what a side must reach


@dataclass(frozen=True)
class Activation:
    time: float
    centre: np.ndarray
    windows: np.ndarray  # those that the centre comes from
    tested: bool  # false if it passed the screen only


def earliest(
    maps: Mapping[str, np.ndarray],
    response: SensorResponse,
    region: Region,
    windows: Windows,
    space: Space,
    threshold: float,
) -> Activation | None:
    effect = np.where(maps["logp"] > -np.log10(threshold), np.maximum(maps["effect"], 0), 0)
    strongest, x = effect.max(axis=1), space.positions[:, 0].round(4)
    effect = effect * {"left": x < 0, "right": x > 0, "both": True}[region.side]
    active = response.responds & (effect.max(axis=1) > _CORE * strongest)
    times, count = windows.span_times, 1 + int(_LASTING / (ADVANCE * windows.duration) + 1e-6)
    searched = np.arange(len(times))
    if region.window != "auto":
        searched = windows.within(times, region.window, "tomography.regions")
    for first in searched:
        if active[spans := slice(first, first + count)].sum() == count:
            centre = _centroid(effect[spans].sum(axis=0), space)
            return Activation(
                float(times[first]),
                centre,
                np.unique(windows.spans[spans]),
                bool(response.significant[spans].any()),
            )
    return None


def _centroid(effect: np.ndarray, space: Space) -> np.ndarray:
    """Of one patch only: between two there may be nothing."""
    core = np.flatnonzero(effect >= _CORE * effect.max())
    patch = connected_components(space.adjacency[core][:, core])[1]
    core = core[patch == np.bincount(patch, effect[core]).argmax()]
    return np.average(space.positions[core], axis=0, weights=effect[core])
