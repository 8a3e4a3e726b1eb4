"""Statistical maps of the currents' moduli, and the earliest activation in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from bids_app.analyses.tomography.participant.currents import ConditionCurrents
from bids_app.analyses.tomography.participant.sensor_response import SensorResponse
from bids_app.analyses.tomography.settings import Region
from bids_app.analyses.tomography.windows import ADVANCE, IntegrationWindows
from bids_app.anatomy.templates.spaces import Space

_LASTING = 0.01  # s from the first span of an activation to the last, and two spans at least
_LONGEST = 0.03  # the same for those that its centroid comes from, and three spans
_CLEAR = 4.0  # times the strongest current of the baseline
_CORE = 0.5  # of the largest effect: what the centroid is taken over, and what a side must reach


@dataclass(frozen=True)
class _Samples:
    mean: np.ndarray  # (spans, sources)
    deviation: np.ndarray
    size: int

    @classmethod
    def of(cls, moduli: np.ndarray, spans: np.ndarray) -> "_Samples":
        pooled = (moduli[:, span].reshape(-1, moduli.shape[2]).astype(float) for span in spans)
        moments = [(x.mean(axis=0), x.std(axis=0, ddof=1)) for x in pooled]
        mean, deviation = np.swapaxes(moments, 0, 1)
        return cls(mean, deviation, len(moduli) * spans.shape[1])


def statistical_maps(
    sides: Sequence[ConditionCurrents], windows: IntegrationWindows
) -> dict[str, np.ndarray]:
    """Each (spans, sources): of one condition against its baseline, or of two."""
    moduli = sides[0].moduli()
    first = _Samples.of(moduli, windows.spans)
    if len(sides) == 1:
        second = _Samples.of(moduli, windows.baseline[None])
    else:
        second = _Samples.of(sides[1].moduli(), windows.spans)
    with np.errstate(divide="ignore", invalid="ignore"):
        t, p = stats.ttest_ind_from_stats(*vars(first).values(), *vars(second).values())
    maps = {"amplitude": first.mean} if len(sides) == 1 else {}
    log_p = np.abs(np.log10(np.maximum(np.nan_to_num(p, nan=1.0), np.finfo(float).tiny)))
    return maps | {"effect": first.mean - second.mean, "t": np.nan_to_num(t), "logp": log_p}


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
    windows: IntegrationWindows,
    space: Space,
    threshold: float,
) -> Activation | None:
    x = space.positions[:, 0].round(4)
    effect = np.maximum(maps["effect"], 0)
    passing = effect * (maps["logp"] > -np.log10(threshold))
    on_side = {"left": x < 0, "right": x > 0, "both": True}[region.side]
    active = response.responds & ((passing * on_side).max(axis=1) > _CORE * passing.max(axis=1))
    # The place comes from the effect alone: a steep rise has a low t just where it is largest.
    effect = effect * on_side
    times, step = windows.span_times, ADVANCE * windows.duration
    fewest, most = max(1 + int(_LASTING / step + 1e-6), 2), max(1 + int(_LONGEST / step + 1e-6), 3)
    searched = np.arange(len(times))
    if region.window != "auto":
        searched = windows.within(times, region.window, "tomography.regions")
    noise = np.max(maps["amplitude"][0] - maps["effect"][0])
    for first in searched:
        if active[first : first + fewest].sum() == fewest:
            rise = (effect.max(axis=1) * active)[first : first + most]
            spans = slice(first, first + _until_clear(rise, fewest, _CLEAR * noise))
            centre = _centroid(effect[spans].sum(axis=0), space)
            is_tested = "screen" not in response.criteria
            return Activation(
                float(times[first]), centre, np.unique(windows.spans[spans]), is_tested
            )
    return None


def _until_clear(rise: np.ndarray, fewest: int, level: float) -> int:
    """How many spans it takes to reach `level`, unless the activation fades first.

    The sensors show a response well before its place can be told from noise.
    """
    for count in range(fewest, len(rise)):
        highest = rise[:count].max()
        if highest > level or rise[count] < _CORE * highest:
            return count
    return len(rise)


def _centroid(effect: np.ndarray, space: Space) -> np.ndarray:
    """Of one patch only: between two there may be nothing."""
    core = np.flatnonzero(effect >= _CORE * effect.max())
    patch = connected_components(space.adjacency[core][:, core])[1]
    core = core[patch == np.bincount(patch, effect[core]).argmax()]
    return np.average(space.positions[core], axis=0, weights=effect[core])
