"""The template cortex as reports draw it, and as tables name its places."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd

from bids_app.anatomy.cortex import MEDIAL_WALL, fsaverage5, nearest_sources, template_cortex
from bids_app.report.cortex import Brain
from bids_app.stats.peaks import find_peaks

_PEAKS_APART = (0.03, 0.05)  # metres, seconds
_MOST_PEAKS = 20

PEAK_COLUMNS = {
    "time": {"Description": "Time from the event", "Units": "s"},
    "hemisphere": {"Description": "L or R"},
    "region": {"Description": "Desikan-Killiany region"},
    **{axis: {"Description": "MNI305 coordinate", "Units": "mm"} for axis in "xyz"},
    "vertex": {"Description": "Index in the hemisphere's map, from 0"},
}


@cache
def brain(n_sources: int) -> Brain:
    sides = ("left", "right")
    return Brain(
        [fsaverage5("infl", side) for side in sides],
        np.concatenate([fsaverage5("curv", side)[0] for side in sides]),
        nearest_sources(n_sources),
    )


def peak_table(
    score: np.ndarray, times: np.ndarray, maps: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """The peaks of `score` (times, sources) off the medial wall, with `maps` there."""
    cortex = template_cortex(score.shape[1])
    peaks = find_peaks(
        score * (cortex.regions != MEDIAL_WALL),
        cortex.adjacency,
        cortex.positions,
        times,
        apart=_PEAKS_APART,
        most=_MOST_PEAKS,
    )
    at, source = np.array(peaks, int).reshape(-1, 2).T
    hemisphere, vertex = np.divmod(source, score.shape[1] // 2)
    return pd.DataFrame(
        {
            "time": times[at],
            "hemisphere": np.array(["L", "R"])[hemisphere],
            "region": cortex.regions[source],
            **dict(zip("xyz", np.round(1000 * cortex.positions[source], 1).T, strict=True)),
            "vertex": vertex,
            **{name: values[at, source] for name, values in maps.items()},
        }
    )


def region_of(peak: pd.Series) -> str:
    return f"{'left' if peak.hemisphere == 'L' else 'right'} {peak.region}"


def coordinates_of(peak: pd.Series) -> str:
    return ", ".join(str(round(peak[axis])) for axis in "xyz").replace("-", "−")
