"""Clusters of components across participants (Vallinoja et al. 2021)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from bids_app.numerics.blocks import blocks, map_blocks
from bids_app.numerics.out_of_core import DiskBackedList, Scratch
from bids_app.numerics.streaming import row_blocks
from bids_app.stats.arguments import real_array, whole_number
from bids_app.stats.clustering.linkage import complete_linkage
from bids_app.stats.clustering.mixture import Mixture, fit_mixture
from bids_app.stats.clustering.similarity import Similarity

_ROWS = 256
_BINS = 10_000


@dataclass(frozen=True)
class ComponentClusters:
    """`labels` counts from 1 for the largest cluster, and is 0 outside the clusters that are kept.

    `silhouette` is each component's width among those clusters, and NaN outside or with just one.
    `threshold` is None if none was given or found; then there are no clusters. `histogram` counts
    the distances in equal bins from 0 to 1. `mixture` has the `weights`, `means` and `deviations`
    of the two Gaussians fitted to it, or is None if one fits as well.
    """

    labels: np.ndarray
    silhouette: np.ndarray
    threshold: float | None
    histogram: np.ndarray
    mixture: Mixture | None


def cluster_components(
    maps: ArrayLike,
    courses: ArrayLike,
    subjects: ArrayLike,
    *,
    max_lag: int = 1,
    spatial_weight: float = 0.75,
    threshold: float | None = None,
    min_share: float = 2 / 3,
    n_jobs: int = 1,
    scratch: Scratch | None = None,
) -> ComponentClusters:
    """Complete linkage up to a threshold, with at most one component of a subject in a cluster.

    The distance is √(1 − ρ_maps^α · |ρ_courses|^(1 − α)), with α the `spatial_weight`, ρ_maps
    clipped at 0, and ρ_courses at its best lag. Noise also forms clusters: see `locking_test`.

    Parameters
    ----------
    maps : (components, sources), magnitudes
    courses : (components, times)
    subjects : (components,), whose each one is
    max_lag : in samples
    threshold : if None, where two Gaussians fitted to the distances cross below the main mode.
        Pairs within a subject, and those at the clipped distance of 1, are left out of the fit.
    min_share : of the subjects, for a cluster to be kept; it also needs two
    scratch : as in `tfce_test`, for one of the two copies of the distances between all pairs
    """
    maps, courses = real_array(maps, "maps"), real_array(courses, "courses")
    owners = np.unique(np.asarray(subjects), return_inverse=True)[1]
    _check(maps, courses, owners, whole_number(max_lag, "max_lag", 0))
    if not (0 <= spatial_weight <= 1 and 0 <= min_share <= 1):
        raise ValueError(
            f"spatial_weight and min_share must be from 0 to 1, got {spatial_weight}, {min_share}"
        )
    if threshold is not None and not 0 < threshold < 1:
        raise ValueError(f"threshold must be None, or between 0 and 1, got {threshold}")
    similarity = Similarity(maps, courses, max_lag, spatial_weight)
    counts, n = np.zeros(_BINS, int), len(maps)
    distances = DiskBackedList(
        _all_distances(similarity, owners, counts, whole_number(n_jobs, "n_jobs", 1)), scratch
    )
    mixture = fit_mixture(counts)
    threshold = threshold or (mixture.crossing if mixture else None)
    labels = np.zeros(len(maps), int)
    if threshold and n > 1:
        joined = complete_linkage(_condensed(distances, n, maps.dtype), n, threshold)
        labels = _largest_first(joined, fewest_members(owners.max() + 1, min_share))
    return ComponentClusters(labels, _silhouette(distances, labels), threshold, counts, mixture)


def fewest_members(n_subjects: int, min_share: float) -> int:
    return max(2, math.ceil(min_share * n_subjects - 1e-3))  # so that 0.6667 is two thirds


def _check(maps: np.ndarray, courses: np.ndarray, owners: np.ndarray, max_lag: int) -> None:
    shapes = maps.shape, courses.shape, owners.shape
    if [*map(len, shapes)] != [2, 2, 1] or len({s[0] for s in shapes}) > 1 or not maps.size:
        raise ValueError(f"maps, courses and subjects need a row for each component, got {shapes}")
    if any(np.isnan(maps[block].max()) for block in row_blocks(maps)) or np.isnan(courses).any():
        raise ValueError("maps and courses must not hold NaN")
    if courses.shape[1] < max_lag + 3:
        raise ValueError(f"courses need max_lag + 3 = {max_lag + 3} times, got {courses.shape[1]}")


def _all_distances(
    similarity: Similarity, owners: np.ndarray, counts: np.ndarray, n_jobs: int
) -> Iterator[np.ndarray]:
    """Of each to the later ones, negative within a subject. The rest go into `counts`."""
    n = len(owners)

    def of_rows(first: int, block: slice) -> list[np.ndarray]:
        start = first + block.start
        distances = similarity.distances(slice(start, first + block.stop), slice(start, n))
        rows = []
        for index, whole in enumerate(distances):
            later, same = whole[index + 1 :], owners[start + index + 1 :] == owners[start + index]
            rows.append(np.where(same, -np.maximum(later, np.finfo(later.dtype).tiny), later))
        return rows

    for turn in blocks(n, _ROWS * n_jobs):
        work = partial(of_rows, turn.start)
        for row in chain.from_iterable(map_blocks(work, turn.stop - turn.start, _ROWS, n_jobs)):
            fitted = row[(row >= 0) & (row < 1)].astype(float)
            counts += np.bincount((_BINS * fitted).astype(int), minlength=_BINS)
            yield row


def _condensed(distances: DiskBackedList, n: int, dtype: np.dtype) -> np.ndarray:
    condensed, start = np.empty(n * (n - 1) // 2, dtype), 0
    for row in distances:
        condensed[start : start + len(row)] = row
        start += len(row)
    return condensed


def _largest_first(joined: np.ndarray, fewest: int) -> np.ndarray:
    _, first, inverse, sizes = np.unique(
        joined, return_index=True, return_inverse=True, return_counts=True
    )
    ranks = np.argsort(np.lexsort((first, -sizes))) + 1
    return np.where(sizes >= fewest, ranks, 0)[inverse]


def _silhouette(rows: DiskBackedList, labels: np.ndarray) -> np.ndarray:
    """(b − a) / max(a, b), for the mean distances a within its cluster and b to the nearest."""
    n, sizes = len(labels), np.bincount(labels)
    if len(sizes) < 3:
        return np.full(n, np.nan)
    sums = np.zeros((len(sizes), n))
    for row, stored in enumerate(rows):
        if labels[row]:
            distances = np.abs(stored, dtype=float)
            sums[:, row] += np.bincount(labels[row + 1 :], distances, len(sizes))
            sums[labels[row], row + 1 :] += distances
    in_cluster = (labels, np.arange(n))
    within = sums[in_cluster] / np.maximum(sizes[labels] - 1, 1)
    sums[in_cluster] = np.inf
    nearest = np.min(sums[1:] / sizes[1:, None], axis=0)
    widths = (nearest - within) / np.maximum(np.maximum(nearest, within), np.finfo(float).tiny)
    return np.where(labels > 0, widths, np.nan)
