"""One participant's components of one condition, in memory and in files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.writer import StepFiles
from bids_app.source_maps.peaks import PEAK_COLUMNS

DSPM = "dSPM, in SDs of one trial's noise"
POSITION_COLUMNS = {name: column for name, column in PEAK_COLUMNS.items() if name != "time"}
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
    **POSITION_COLUMNS,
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


def settings_of(result: StoredStep) -> ComponentsSettings:
    return ComponentsSettings.of_record("components", result.record.settings)


def write_all(
    files: StepFiles,
    tables: Mapping[str, tuple[pd.DataFrame, Mapping[str, Any]]],
    maps: Mapping[str, tuple[np.ndarray, np.ndarray, Mapping[str, Any]]],
    sidecar: Mapping[str, Any],
    entities: Mapping[str, str],
) -> dict[str, str]:
    """Tables by suffix and maps by statistic, each with its own part of the sidecar."""
    return {
        suffix: files.table(table, suffix, {**description, **sidecar}, **entities)
        for suffix, (table, description) in tables.items()
    } | {
        stat: files.source_map(values, axis, {**description, **sidecar}, stat=stat, **entities)
        for stat, (values, axis, description) in maps.items()
    }


@dataclass(frozen=True)
class Components:
    times: np.ndarray
    table: pd.DataFrame  # a row for each
    maps: np.ndarray  # (components, sources)
    courses: np.ndarray  # (components, times)
    regions: pd.DataFrame  # a row for each
    region_courses: np.ndarray  # (regions, times)
    loading: np.ndarray  # (sources,)

    def write(self, files: StepFiles, sidecar: Mapping[str, Any], label: str) -> dict[str, str]:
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
        return write_all(files, tables, maps, sidecar, {"cond": label})

    @classmethod
    def read(cls, result: StoredStep, paths: Mapping[str, str]) -> "Components":
        table, courses = result.table(paths["components"]), result.table(paths["courses"])
        times, *rows = np.split(courses.to_numpy(float).T, [1, 1 + len(table)])
        return cls(
            times[0],
            table,
            result.source_map(paths["magnitude"]),
            rows[0],
            result.table(paths["regions"]),
            rows[1],
            result.source_map(paths["loading"])[0],
        )
