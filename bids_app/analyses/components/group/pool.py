"""The components of all of a group's participants, side by side."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.analyses.components.stored import Components
from bids_app.numerics.out_of_core import Scratch, stacked


@dataclass(frozen=True)
class Pool:
    table: pd.DataFrame  # a row for each component, with its participant_id
    maps: np.ndarray  # (components, sources); mapped from a file if they are many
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
        scratch: Scratch | None = None,
    ) -> "Pool":
        """Each with its shared times. Members come one by one, so that no map is held twice."""
        tables, courses, regions, region_courses, loading = [], [], [], [], np.zeros(n_sources)

        def gather() -> Iterator[np.ndarray]:
            for subject, own, times in members:
                tables.append(own.table.assign(participant_id=f"sub-{subject}"))
                regions.append(own.regions.assign(participant_id=f"sub-{subject}"))
                courses.append(own.courses[:, times])
                region_courses.append(own.region_courses[:, times])
                loading[:] += own.loading
                yield own.maps

        maps = stacked(gather(), (n_components, n_sources), scratch)
        return cls(
            pd.concat(tables, ignore_index=True),
            maps,
            np.concatenate(courses),
            pd.concat(regions, ignore_index=True),
            np.concatenate(region_courses),
            loading / len(tables),
        )
