"""Places in the template brain, as tables and sentences name them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_app.anatomy.templates.cortex import MEDIAL_WALL, template_cortex
from bids_app.anatomy.templates.spaces import Space, source_space
from bids_app.anatomy.templates.volume import regions_at
from bids_app.stats.peaks import find_peaks
from bids_app.wording import with_minus

_PEAKS_APART = (0.03, 0.05)  # metres, seconds
_MOST_PEAKS = 20
_SIDE_NAMES = {"L": "left", "M": "midline", "R": "right"}

POINT_COLUMNS = {
    "hemisphere": {"Description": "L or R; M for a place in the midline"},
    "region": {"Description": "Desikan-Killiany region, or subcortical structure"},
    **{axis: {"Description": "MNI305 coordinate", "Units": "mm"} for axis in "xyz"},
}
PLACE_COLUMNS = POINT_COLUMNS | {
    "vertex": {"Description": "Index in the hemisphere's map, from 0; n/a in a grid"}
}
PEAK_COLUMNS = {"time": {"Description": "Time from the event", "Units": "s"}, **PLACE_COLUMNS}


def points_table(points: np.ndarray) -> pd.DataFrame:
    """The hemisphere, region and coordinates of any places, as `place_of` reads them."""
    return _located(_sides(points), regions_at(points), points)


def point_row(point: np.ndarray) -> pd.Series:
    return points_table(point[None]).iloc[0]


def peak_table(
    space: Space, score: np.ndarray, times: np.ndarray, maps: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """The peaks of `score` (times, sources) off the medial wall, with `maps` there."""
    score = score * (space.regions != MEDIAL_WALL)
    peaks = find_peaks(
        score, space.adjacency, space.positions, times, apart=_PEAKS_APART, most=_MOST_PEAKS
    )
    at, source = np.array(peaks, int).reshape(-1, 2).T
    table = places_table(source, space)
    table.insert(0, "time", times[at])
    return table.assign(**{name: values[at, source] for name, values in maps.items()})


def places_table(sources: np.ndarray, space: Space) -> pd.DataFrame:
    positions, on_cortex = space.positions[sources], sources < space.cortical
    side, vertex = np.divmod(sources, max(space.cortical // 2, 1))
    sides = np.where(on_cortex, np.where(side, "R", "L"), _sides(positions))
    table = _located(sides, space.regions[sources], positions)
    return table.assign(vertex=pd.Series(vertex, dtype="Int64").where(on_cortex))


def _located(sides: np.ndarray, regions: np.ndarray, points: np.ndarray) -> pd.DataFrame:
    coordinates = dict(zip("xyz", np.round(1000 * points, 1).T, strict=True))
    return pd.DataFrame({"hemisphere": sides, "region": regions, **coordinates})


def _sides(points: np.ndarray) -> np.ndarray:
    return np.array(["L", "M", "R"])[1 + np.sign(points[:, 0].round(4)).astype(int)]


def peak_places(maps: np.ndarray) -> pd.DataFrame:
    """Where each of `maps` (n, sources) is largest, off the medial wall."""
    cortical = template_cortex(maps.shape[1]).regions != MEDIAL_WALL
    return places_table(np.argmax(maps * cortical, axis=1), source_space(maps.shape[1]))


def sided_regions(n_sources: int) -> np.ndarray:
    """Each source's region, named as by `region_of`."""
    sides = np.repeat(["left ", "right "], n_sources // 2)
    return np.char.add(sides, template_cortex(n_sources).regions)


def region_of(peak: pd.Series) -> str:
    return f"{_SIDE_NAMES[peak.hemisphere]} {peak.region}"


def coordinates_of(peak: pd.Series) -> str:
    return with_minus(", ".join(str(round(peak[axis])) for axis in "xyz"))


def place_of(peak: pd.Series) -> str:
    return f"{region_of(peak)} (MNI {coordinates_of(peak)})"
