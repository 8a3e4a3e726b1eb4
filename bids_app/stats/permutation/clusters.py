"""The cluster-mass permutation test on rank statistics."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from bids_app.numerics.compiled import compiled
from bids_app.numerics.streaming import DiskBackedList, Scratch, map_columns
from bids_app.stats.arguments import real_array, whole_number
from bids_app.stats.designs import Design
from bids_app.stats.nonparametric import rank_design, rank_scores, z_values
from bids_app.stats.permutation.engine import Permutations, Progress, null_maxima
from bids_app.stats.permutation.graph import neighbourhood

_VALUES_PER_BLOCK = 2**17


@dataclass(frozen=True)
class ClusterTest:
    """A two-sided test with the family-wise error controlled over all clusters.

    Attributes
    ----------
    z : (..., vertices), the rank statistic
    labels : (..., vertices), the cluster of each point, from 1 for the heaviest; 0 for none
    mass : (clusters,), with the sign of z; `mass[0]` is that of label 1
    p : (clusters,), corrected p-values
    null : the largest absolute mass of each permutation
    exhaustive : whether `null` holds every permutation, beginning with the data as they are
    """

    z: np.ndarray
    labels: np.ndarray
    mass: np.ndarray
    p: np.ndarray
    null: np.ndarray
    exhaustive: bool


def cluster_test(
    x: ArrayLike,
    adjacency: Any,
    n_permutations: int = 1_000,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    effect: ArrayLike | None = None,
    nuisance: ArrayLike | None = None,
    threshold: float = 0.05,
    mass: Literal["z", "logp"] = "z",
    progress: Progress | None = None,
    resume: ArrayLike = (),
    scratch: Scratch | None = None,
) -> ClusterTest:
    """Test clusters of Wilcoxon's z by their mass (Maris & Oostenveld 2007).

    The statistic is that of the signed-rank test; with `effect`, of the rank-sum test for two
    groups or of Spearman's correlation for a covariate. It is corrected for ties, and zeros are
    dropped. A cluster's p-value holds for the cluster as a whole, not for its edges.

    Parameters
    ----------
    x : (subjects, ..., vertices), such as (subjects, frequencies, times, channels). A NaN or
        masked value counts for neither side at its point.
    adjacency : SciPy sparse (vertices, vertices); along other axes, neighbours are connected
    threshold : points of one sign with a two-sided p below this form clusters
    mass : whether clusters sum z or −ln p
    n_permutations, seed, n_jobs, effect, nuisance, progress, resume, scratch : as in `tfce_test`
    """
    x = real_array(x, "x")
    if x.ndim < 2 or not x.size:
        raise ValueError(f"x must have shape (subjects, ..., vertices), got {x.shape}")
    if not 0 < threshold < 1:
        raise ValueError(f"threshold must lie strictly between 0 and 1, got {threshold}")
    if mass not in ("z", "logp"):
        raise ValueError(f"mass must be 'z' or 'logp', got {mass!r}")
    shape, flat = x.shape[1:], x.reshape(len(x), -1)
    design = rank_design(len(x), effect, nuisance)
    permutations = Permutations(design, n_permutations, seed)
    graph = neighbourhood(adjacency, shape[-1])
    size, n_jobs = _VALUES_PER_BLOCK // len(x), whole_number(n_jobs, "n_jobs", 1)
    scores = DiskBackedList(
        map_columns(partial(rank_scores, design=design), flat, size, n_jobs), scratch
    )
    finder = partial(_Finder, scores, design, shape, graph, -special.ndtri(threshold / 2), mass)

    def observe() -> tuple[np.ndarray, ...]:
        z = np.concatenate([z_values(piece, design.basis[None], design)[0] for piece in scores])
        return z, *finder().clusters(design.basis[None])[0]

    (z, points, cluster_of_point, masses), null = null_maxima(
        permutations,
        lambda: finder().maxima,
        n_jobs=n_jobs,
        progress=progress,
        resume=resume,
        observe=observe,
    )
    order = np.argsort(-np.abs(masses), kind="stable")
    labels = np.zeros(len(z), int)
    labels[points] = np.argsort(order)[cluster_of_point] + 1
    p = permutations.p_values(np.abs(masses[order]), null)
    return ClusterTest(
        z.reshape(shape), labels.reshape(shape), masses[order], p, null, permutations.exhaustive
    )


class _Finder:
    """Finds the clusters of rearranged data. It keeps buffers, so each thread needs its own."""

    def __init__(
        self,
        scores: DiskBackedList,
        design: Design,
        shape: tuple[int, ...],
        graph: sparse.csr_array,
        limit: float,
        mass: str,
    ) -> None:
        self._scores, self._design, self._limit, self._mass = scores, design, limit, mass
        self._shape, earlier = np.array(shape), sparse.csr_array(sparse.tril(graph))
        self._graph = earlier.indptr, earlier.indices
        self._slots = np.zeros(self._shape.prod(), np.int32)

    def clusters(self, bases: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each: the points beyond the threshold, their clusters, and the clusters' masses."""
        pieces, start = [], 0
        for scores in self._scores:
            pieces.append(_beyond(z_values(scores, bases, self._design), self._limit, start))
            start += scores.shape[1]
        clusters = []
        for row in range(len(bases)):
            points = np.concatenate([at[ends[row] : ends[row + 1]] for at, _, ends in pieces])
            z = np.concatenate([values[ends[row] : ends[row + 1]] for _, values, ends in pieces])
            labels = _connect(points, z > 0, self._shape, *self._graph, self._slots)
            if self._mass == "logp":
                z = -np.sign(z) * (np.log(2) + special.log_ndtr(-np.abs(z)))
            clusters.append((points, labels, np.bincount(labels, z)))
        return clusters

    def maxima(self, bases: np.ndarray) -> np.ndarray:
        return np.array([np.abs(masses).max(initial=0) for *_, masses in self.clusters(bases)])


@compiled
def _beyond(z: np.ndarray, limit: float, start: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices and values beyond ±limit, row after row, and where each row ends."""
    indices, ends = np.empty(z.size + 1, np.uint32), np.zeros(len(z) + 1, np.int64)
    n = np.uint64(0)
    for row in range(len(z)):
        for i in range(z.shape[1]):
            indices[n] = i
            n += np.uint64(abs(z[row, i]) > limit)
        ends[row + 1] = n
    values = np.empty(n)
    for row in range(len(z)):
        for k in range(ends[row], ends[row + 1]):
            values[k] = z[row, indices[k]]
    return indices[:n] + start, values, ends


@compiled
def _connect(
    points: np.ndarray,
    positive: np.ndarray,
    shape: np.ndarray,
    starts: np.ndarray,
    earlier: np.ndarray,
    slots: np.ndarray,
) -> np.ndarray:
    """The cluster of each of the ascending `points`. `slots` is all zero before and after."""
    parents = np.arange(len(points))
    around = np.empty(len(shape) + shape[-1], np.int64)
    for k, point in enumerate(points):
        sign = 1 if positive[k] else -1
        slots[point] = sign * (k + 1)
        rest, vertex = divmod(point, shape[-1])
        n, stride = 0, shape[-1]
        for neighbour in earlier[starts[vertex] : starts[vertex + 1]]:
            around[n] = sign * slots[point - vertex + neighbour]
            n += around[n] > 0
        for axis in range(len(shape) - 2, -1, -1):
            rest, index = divmod(rest, shape[axis])
            around[n] = sign * slots[point - stride] if index else 0
            n += around[n] > 0
            stride *= shape[axis]
        root = k
        for slot in around[:n]:
            other = slot - 1
            while parents[other] != other:
                parents[other] = parents[parents[other]]
                other = parents[other]
            parents[max(root, other)] = min(root, other)
            root = min(root, other)
    n_clusters = 0
    for k, point in enumerate(points):  # no parent comes after its child
        is_root = parents[k] == k
        parents[k] = n_clusters if is_root else parents[parents[k]]
        n_clusters += is_root
        slots[point] = 0
    return parents
