"""The earliest activation of a condition.

Among thousands of sources and dependent windows, noise passes p < 0.005 somewhere at nearly every
time. So a time counts only if the sensors hold a response then.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse.csgraph import connected_components

from bids_app.analyses.interface import Participant
from bids_app.analyses.tomography.settings import Region
from bids_app.analyses.tomography.windows import ADVANCE, IN_A_SPAN, Windows
from bids_app.anatomy.spaces import Space
from bids_app.stats.detection import Detection, detect_response, fewest_trials

SCREEN = 4.0  # times the baseline's power; subtracting its mean makes the baseline too quiet
_LASTING = 0.01  # s from the first span of an activation to the last
_CORE = 0.5  # of the largest effect: what the centroid is taken over, and what a side must reach


@dataclass(frozen=True)
class Activation:
    time: float
    centre: np.ndarray
    windows: np.ndarray  # those that the centre comes from


def sensor_response(
    participant: Participant, condition: str, windows: Windows, alpha: float
) -> tuple[Detection, bool]:
    """For each span; and whether that is a test, or too few averages only allow a screen."""
    members = participant.trials.members(condition)
    whitened = participant.whitened(members, windows.samples)
    whitened *= participant.trials.column("n_averaged")[members, None, None]
    x = windows.integrate(whitened.transpose(2, 0, 1))
    if len(members) >= fewest_trials(alpha):
        spans = np.stack([x[span].mean(axis=0) for span in windows.spans], axis=1)
        return detect_response(spans, alpha, participant.seed), True
    moving = sliding_window_view(x.sum(axis=1, dtype=float), IN_A_SPAN, axis=0).mean(axis=2)
    power = np.sum(moving**2, axis=1)
    before = power[: windows.n_before - IN_A_SPAN + 1].mean()
    return Detection(
        power[windows.spans[:, 0]] / max(before, 1e-12 * power.max(), 1e-30), SCREEN
    ), False


def earliest(
    maps: Mapping[str, np.ndarray],
    detection: Detection,
    region: Region,
    windows: Windows,
    space: Space,
    threshold: float,
) -> Activation | None:
    effect = np.where(maps["logp"] > -np.log10(threshold), np.maximum(maps["effect"], 0), 0)
    strongest, x = effect.max(axis=1), space.positions[:, 0].round(4)
    effect = effect * {"left": x < 0, "right": x > 0, "both": True}[region.side]
    active = (detection.score > detection.limit) & (effect.max(axis=1) > _CORE * strongest)
    times, count = windows.span_times, 1 + int(_LASTING / (ADVANCE * windows.duration) + 1e-6)
    searched = np.arange(len(times))
    if region.window != "auto":
        searched = windows.within(times, region.window, "tomography.regions")
    for first in searched:
        if active[spans := slice(first, first + count)].sum() == count:
            centre = _centroid(effect[spans].sum(axis=0), space)
            return Activation(float(times[first]), centre, np.unique(windows.spans[spans]))
    return None


def _centroid(effect: np.ndarray, space: Space) -> np.ndarray:
    """Of one patch only: between two there may be nothing."""
    core = np.flatnonzero(effect >= _CORE * effect.max())
    patch = connected_components(space.adjacency[core][:, core])[1]
    core = core[patch == np.bincount(patch, effect[core]).argmax()]
    return np.average(space.positions[core], axis=0, weights=effect[core])
