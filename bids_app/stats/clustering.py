"""Clusters of components across participants (Vallinoja et al. 2021)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from bids_app.numerics.blocks import blocks, map_blocks
from bids_app.numerics.compiled import compiled
from bids_app.numerics.streaming import DiskBackedList, Scratch, row_blocks
from bids_app.stats.arguments import real_array, whole_number
from bids_app.stats.mixture import Mixture, fit_mixture

_ROWS = 256
_BINS = 10_000
_APART = 2.0  # beyond any distance
_COLUMNS = 1024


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


class Similarity:
    """How alike components are in place and in time (the paper's equations 4 to 7).

    `maps` (components, sources) are not copied. Whatever is constant correlates with nothing.
    """

    def __init__(
        self, maps: np.ndarray, courses: np.ndarray, max_lag: int, spatial_weight: float
    ) -> None:
        self._maps, self._spatial_weight = maps, spatial_weight
        spreads = [np.linalg.norm(_centred(maps[b]), axis=1) for b in row_blocks(maps, _ROWS)]
        self._scales = _inverse(np.concatenate(spreads)).astype(maps.dtype)
        # For each lag, the part of the courses that overlaps with a course so much later.
        length, courses = courses.shape[1], courses.astype(maps.dtype)
        self._overlaps = {
            lag: _standardised(courses[:, max(-lag, 0) : length - max(lag, 0)])
            for lag in sorted(range(-max_lag, max_lag + 1), key=abs)
        }

    def distances(self, rows: slice, columns: slice) -> np.ndarray:
        """√(1 − s), with s = max(ρ_maps, 0)^α · max_lag |ρ_courses|^(1 − α)."""
        # A covariance needs only one of its sides centred.
        ours, theirs = _standardised(self._maps[rows]), self._maps[columns]
        covariances = [ours @ theirs[block].T for block in row_blocks(theirs, _COLUMNS)]
        spatial = np.hstack(covariances) * self._scales[columns]
        temporal = np.zeros_like(spatial)
        for lag in self._overlaps:
            np.maximum(temporal, np.abs(self._correlations(rows, columns, lag)), out=temporal)
        weight = self._spatial_weight
        similarity = np.maximum(spatial, 0) ** weight * temporal ** (1 - weight)
        return np.sqrt(np.maximum(1 - similarity, 0))

    def alignment(self, leader: int) -> tuple[np.ndarray, np.ndarray]:
        """The sign of each course's strongest correlation with the leader's, and its lag."""
        row, everyone = slice(leader, leader + 1), slice(None)
        by_lag = np.concatenate([self._correlations(row, everyone, lag) for lag in self._overlaps])
        best = np.abs(by_lag).argmax(axis=0)
        signs = np.where(by_lag[best, np.arange(len(best))] < 0, -1, 1)
        return signs, np.array(list(self._overlaps))[best]

    def _correlations(self, rows: slice, columns: slice, lag: int) -> np.ndarray:
        """Of x(t) among the rows and y(t + lag) among the columns."""
        return self._overlaps[lag][rows] @ self._overlaps[-lag][columns].T


def _centred(rows: np.ndarray) -> np.ndarray:
    shifted = rows - rows[:, :1]  # leaves exact zeros of a constant, which its mean may not
    return shifted - shifted.mean(axis=1, keepdims=True)


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _standardised(rows: np.ndarray) -> np.ndarray:
    centred = _centred(rows)
    return centred * _inverse(np.linalg.norm(centred, axis=1, keepdims=True))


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


def complete_linkage(condensed: np.ndarray, n: int, threshold: float) -> np.ndarray:
    """For each of n items, one member of its cluster. `condensed` is overwritten.

    That spares memory: SciPy's linkage takes four times as much.
    A negative entry is a pair that must not be joined, and counts as 2 more than its size.
    """
    joined = _join(condensed, n, threshold)
    for item in reversed(range(n)):  # each points to a later one, or to itself
        joined[item] = joined[joined[item]]
    return joined


@compiled
def _height(stored: float) -> float:
    return _APART - np.float64(stored) if stored < 0 else np.float64(stored)


@compiled
def _place(n: int, a: int, b: int) -> int:
    low, high = min(a, b), max(a, b)
    return low * (2 * n - low - 3) // 2 + high - 1


@compiled
def _join(condensed: np.ndarray, n: int, threshold: float) -> np.ndarray:
    """Follow nearest neighbours until two are each other's, and merge those (Murtagh 1983).

    Merging goes on above the threshold, unrecorded, so that ties fall as they do in SciPy.
    """
    joined, active, trail = np.arange(n), np.arange(n), np.empty(n, np.int64)
    depth, left = 0, n
    while left > 1:
        if not depth:
            trail[0], depth = active[0], 1
        tip, behind = trail[depth - 1], trail[depth - 2] if depth > 1 else -1
        nearest = behind
        least = _height(condensed[_place(n, tip, behind)]) if depth > 1 else np.inf
        for other in active[:left]:
            height = np.inf if other == tip else _height(condensed[_place(n, tip, other)])
            if height < least:
                nearest, least = other, height
        if nearest != behind:
            trail[depth] = nearest
            depth += 1
            continue
        depth -= 2
        gone, kept = min(tip, behind), max(tip, behind)
        if least <= threshold:
            joined[gone] = kept
        left -= 1
        for index in range(left):
            other = active[index + (active[index] >= gone)]
            active[index] = other
            if other != kept:
                theirs, ours = condensed[_place(n, gone, other)], _place(n, kept, other)
                if _height(theirs) > _height(condensed[ours]):
                    condensed[ours] = theirs
    return joined
