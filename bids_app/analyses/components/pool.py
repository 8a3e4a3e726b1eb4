"""The components of all of a group's participants, side by side."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.analyses.components.stored import Components


@dataclass(frozen=True)
class Pool:
    table: pd.DataFrame  # a row for each component, with its participant_id
    maps: np.ndarray  # (components, sources)
    courses: np.ndarray  # (components, times)
    regions: pd.DataFrame  # a row for each participant_id and region
    region_courses: np.ndarray  # (those rows, times)
    loading: np.ndarray  # (sources,), the participants' mean

    @classmethod
    def of(
        cls,
        members: Iterable[tuple[str, Components, np.ndarray]],
        n_components: int,
        n_sources: int,
    ) -> "Pool":
        """Each with its shared times. Members come one by one, so that no map is held twice."""
        maps, filled = np.empty((n_components, n_sources), np.float32), 0
        tables, courses, regions, region_courses, loading = [], [], [], [], np.zeros(n_sources)
        for subject, own, times in members:
            maps[filled : filled + len(own.maps)] = own.maps
            filled += len(own.maps)
            tables.append(own.table.assign(participant_id=f"sub-{subject}"))
            regions.append(own.regions.assign(participant_id=f"sub-{subject}"))
            courses.append(own.courses[:, times])
            region_courses.append(own.region_courses[:, times])
            loading += own.loading
        return cls(
            pd.concat(tables, ignore_index=True),
            maps,
            np.concatenate(courses),
            pd.concat(regions, ignore_index=True),
            np.concatenate(region_courses),
            loading / len(tables),
        )
