"""One participant's components of one condition, in memory and in files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.writer import StepFiles
from bids_app.source_maps.peaks import PLACE_COLUMNS

DSPM = "dSPM, in SDs of one trial's noise"

GATING_COLUMNS = {
    "a1": {"Description": "Peak to peak after the first stimulus", "Units": DSPM},
    "a2": {"Description": "The same two latencies' difference after the second", "Units": DSPM},
    "ratio": {"Description": "a2 / a1; n/a unless a1 is positive"},
}
LOCKING_COLUMNS = {
    "t": {"Description": "The largest absolute t across trials after the event, raw or smoothed"},
    "p": {"Description": "By sign flips; corrected over times and the participant's components"},
    "locked": {"Description": "Whether p is at most components.alpha"},
}
RESPONDS_COLUMN = {
    "responds": {
        "Description": "Whether it passes that test within the two gating windows together"
    }
}
_LATENCY_COLUMNS = {
    f"{name}_time": {"Description": f"The latency of a1's {name} in all trials", "Units": "s"}
    for name in ("peak", "trough")
}
_COMPONENT_COLUMNS = {
    "Description": "The components that were kept, each placed at the peak of its map",
    "component": {"Description": "From 1, by relevance; also its array in the map"},
    **PLACE_COLUMNS,
    "relevance": {"Description": "The mean absolute response over the baseline's SD"},
    "amplitude": {"Description": "The largest absolute response", "Units": DSPM},
    "stability": {"Description": "Mean absolute cosine with its match in FastICA's other starts"},
    **LOCKING_COLUMNS,
    **GATING_COLUMNS,
    **_LATENCY_COLUMNS,
    **RESPONDS_COLUMN,
}
_REGION_COLUMNS = {
    "Description": "The gating of each region's first principal time course",
    "region": {"Description": "Desikan-Killiany, with its side"},
    **GATING_COLUMNS,
    **_LATENCY_COLUMNS,
}
_COURSES = {
    "Description": "Average time courses: a column for each component, then for each region",
    "Units": DSPM,
    "time": {"Description": "From the event, or from the Onset if that is not 0", "Units": "s"},
}
LOADING = {
    "Description": "Each source's weight in its region's first principal component, over the "
    "region's largest",
    "Units": "1",
}
_MAGNITUDE = {
    "Description": "The length of each component's current vector, with its peak at 1. The arrays "
    "are components, and Times holds their numbers",
    "Units": "1",
}
_TABLES, _MAPS = ("components", "courses", "regions"), ("magnitude", "loading")


def write_all(
    files: StepFiles,
    tables: Mapping[str, tuple[pd.DataFrame, Mapping[str, Any]]],
    maps: Mapping[str, tuple[np.ndarray, np.ndarray, Mapping[str, Any]]],
    sidecar: Mapping[str, Any],
    entities: Mapping[str, str],
) -> None:
    """Tables by suffix and maps by statistic, each with its own part of the sidecar."""
    for suffix, (table, description) in tables.items():
        files.table(table, suffix, {**description, **sidecar}, **entities)
    for stat, (values, axis, description) in maps.items():
        files.source_map(values, axis, {**description, **sidecar}, stat=stat, **entities)


@dataclass(frozen=True)
class Components:
    times: np.ndarray
    table: pd.DataFrame  # a row for each
    maps: np.ndarray  # (components, sources)
    courses: np.ndarray  # (components, times)
    regions: pd.DataFrame  # a row for each
    region_courses: np.ndarray  # (regions, times)
    loading: np.ndarray  # (sources,)

    def write(self, files: StepFiles, sidecar: Mapping[str, Any], label: str) -> None:
        names = ["time", *map(str, self.table.component), *self.regions.region]
        courses = pd.DataFrame(np.vstack([self.times, self.courses, self.region_courses]).T)
        numbers = self.table.component.to_numpy(float)
        tables = {
            "components": (self.table, _COMPONENT_COLUMNS),
            "courses": (courses.set_axis(names, axis=1), _COURSES),
            "regions": (self.regions, _REGION_COLUMNS),
        }
        maps = {
            "magnitude": (self.maps, numbers, _MAGNITUDE),
            "loading": (self.loading[None], np.zeros(1), LOADING),
        }
        write_all(files, tables, maps, sidecar, {"cond": label})

    @classmethod
    def read(cls, result: StoredStep, label: str) -> "Components":
        table, courses, regions = (result.table(suffix, cond=label) for suffix in _TABLES)
        maps, loading = (result.source_map(cond=label, stat=stat) for stat in _MAPS)
        times, *rows = np.split(courses.to_numpy(float).T, [1, 1 + len(table)])
        return cls(times[0], table, maps, rows[0], regions, rows[1], loading[0])

    @staticmethod
    def files(label: str) -> list[tuple[str, dict[str, str]]]:
        """The suffixes and entities of those that `read` reads."""
        tables = [(suffix, {"cond": label}) for suffix in _TABLES]
        return tables + [("statmap", {"cond": label, "stat": stat}) for stat in _MAPS]
