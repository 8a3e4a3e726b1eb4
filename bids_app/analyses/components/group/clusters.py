"""One group's clusters: their members, averages, and the region that each is compared with."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.analyses.components.stored import GATING_COLUMNS, LOCKING_COLUMNS, Components
from bids_app.numerics.streaming import Scratch, stacked, take_rows
from bids_app.source_maps.peaks import peak_places, region_of
from bids_app.stats.clustering import ComponentClusters, Similarity, cluster_components

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Pool:
    """The components of all of a group's participants, side by side."""

    table: pd.DataFrame  # a row for each component, with its participant_id
    maps: np.ndarray  # (components, sources); mapped from a file if they are many
    courses: np.ndarray  # (components, times)
    regions: pd.DataFrame  # a row for each participant_id and region
    region_courses: np.ndarray  # (those rows, times)
    loading: np.ndarray  # (sources,), the participants' mean

    @classmethod
    def of(
        cls,
        participants: Iterable[tuple[str, Components, np.ndarray]],
        n_components: int,
        n_sources: int,
        scratch: Scratch | None = None,
    ) -> "Pool":
        """Each with the indices of the shared times. They come singly, so no map is held twice."""
        tables, courses, regions, region_courses, loading = [], [], [], [], np.zeros(n_sources)

        def gather() -> Iterator[np.ndarray]:
            for subject, components, time_indices in participants:
                tables.append(components.table.assign(participant_id=f"sub-{subject}"))
                regions.append(components.regions.assign(participant_id=f"sub-{subject}"))
                courses.append(components.courses[:, time_indices])
                region_courses.append(components.region_courses[:, time_indices])
                loading[:] += components.loading
                yield components.maps

        maps = stacked(gather(), (n_components, n_sources), scratch)
        return cls(
            pd.concat(tables, ignore_index=True),
            maps,
            np.concatenate(courses),
            pd.concat(regions, ignore_index=True),
            np.concatenate(region_courses),
            loading / len(tables),
        )


@dataclass(frozen=True)
class Clusters:
    """Numbered from 1: the stimulus-locked ones first, and within each kind the strongest."""

    table: pd.DataFrame  # a row for each
    members: pd.DataFrame
    maps: np.ndarray  # (clusters, sources)
    courses: pd.DataFrame  # a row for each cluster and time

    @property
    def means(self) -> np.ndarray:
        """(clusters, times)."""
        return self.courses["mean"].to_numpy().reshape(len(self.table), -1)


def lag_in_samples(times: np.ndarray, settings: ComponentsSettings) -> int:
    return min(int(settings.max_lag / (times[1] - times[0]) + 1e-6), len(times) // 2)


def find_clusters(
    pool: Pool,
    times: np.ndarray,
    settings: ComponentsSettings,
    n_jobs: int = 1,
    scratch: Scratch | None = None,
) -> tuple[ComponentClusters, Clusters | None]:
    clustering = cluster_components(
        pool.maps,
        pool.courses,
        pool.table.participant_id.to_numpy(str),
        max_lag=lag_in_samples(times, settings),
        spatial_weight=settings.spatial_weight,
        threshold=None if settings.threshold == "auto" else settings.threshold,
        min_share=settings.min_share,
        n_jobs=n_jobs,
        scratch=scratch,
    )
    if not clustering.labels.any():
        return clustering, None
    table = pool.table.assign(silhouette=clustering.silhouette)
    parts = [part for label, part in table.groupby(clustering.labels) if label]
    # Leakage is as consistent as its source, so amplitude finds the place, not t.
    parts.sort(key=lambda part: (not _is_locked(part), -part.amplitude.median()))
    rows, members, maps, courses = zip(
        *(_describe(k, part, pool, times, settings) for k, part in enumerate(parts, start=1)),
        strict=True,
    )
    joined = (pd.concat(tables, ignore_index=True) for tables in (rows, members, courses))
    return clustering, Clusters(next(joined), next(joined), np.array(maps), next(joined))


def _is_locked(members: pd.DataFrame) -> bool:
    return bool(members.locked.mean() > 0.5)


def _describe(
    number: int, part: pd.DataFrame, pool: Pool, times: np.ndarray, settings: ComponentsSettings
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray, pd.DataFrame]:
    maps, single = take_rows(pool.maps, part.index.to_numpy()), pool.courses[part.index]
    similarity = Similarity(maps, single, lag_in_samples(times, settings), settings.spatial_weight)
    distances = similarity.distances(slice(None), slice(None))
    signs, lags, aligned = _align(single, *similarity.alignment(distances.sum(axis=1).argmin()))
    mean_map = maps.mean(axis=0)
    peak = peak_places(mean_map[None])
    regions = pool.regions[pool.regions.region == region_of(peak.iloc[0])]
    regions = regions[regions.participant_id.isin(part.participant_id)]
    regional = _agreeing(pool.region_courses[regions.index], aligned.mean(axis=0))
    gating = [column for column in GATING_COLUMNS if column in part]
    shown = ["participant_id", "component", "silhouette", *LOCKING_COLUMNS, *gating, "responds"]
    members = part.filter(shown).assign(
        sign=signs,
        lag=lags * (times[1] - times[0]),
        **{f"region_{column}": regions[column].to_numpy() for column in gating},
    )
    row = peak.assign(
        members=len(part),
        locked_members=part.locked.sum(),
        locked=_is_locked(part),
        amplitude=part.amplitude.median(),
        median_t=part.t.median(),
        silhouette=part.silhouette.mean(),
        spread=distances[np.triu_indices(len(part), 1)].mean(),
        stability=part.stability.mean(),
    )
    courses = pd.DataFrame({"time": times, **_interval(aligned), **_interval(regional, "region_")})
    for table in (row, members, courses):
        table.insert(0, "cluster", number)
    return row, members, mean_map, courses


def _align(
    courses: np.ndarray, signs: np.ndarray, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Signs, lags and the courses with both applied. The mean's largest peak is up."""
    samples = np.clip(np.arange(courses.shape[1]) + lags[:, None], 0, courses.shape[1] - 1)
    shifted = np.take_along_axis(courses, samples, axis=1)
    total = signs @ shifted
    signs = signs if total.max() >= -total.min() else -signs
    return signs, lags, signs[:, None] * shifted


def _agreeing(courses: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Flipped to agree among themselves, and then all together to follow the model."""
    centred = courses - courses.mean(axis=1, keepdims=True)
    signs = np.where(np.linalg.svd(centred, full_matrices=False)[0][:, 0] < 0, -1, 1)
    return (signs if signs @ centred @ model >= 0 else -signs)[:, None] * courses


def _interval(courses: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
    mean = courses.mean(axis=0)
    margin = stats.t.ppf((1 + _CONFIDENCE) / 2, len(courses) - 1) * stats.sem(courses, axis=0)
    return {f"{prefix}mean": mean, f"{prefix}low": mean - margin, f"{prefix}high": mean + margin}
