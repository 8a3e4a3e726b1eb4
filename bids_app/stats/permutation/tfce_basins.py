"""Cuts a map over vertices and time into basins, which makes TFCE cheap.

Each time course is cut into hills, and a hill that rises into another is joined to it. What
results, a basin, has one sign and one summit, so its part above any height is connected. Only the
passes between basins then need a union-find in order of height, and a smooth map has few.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bids_app.numerics.compiled import compiled, inlined

_LANES = 32


@dataclass(frozen=True)
class Basins:
    count: int
    hills: np.ndarray  # shaped like the levels: each point's hill
    of_hill: np.ndarray  # each hill's basin
    passes: np.ndarray  # (passes, 2), pairs of basins by ascending level
    pass_ends: np.ndarray  # for each absolute level, where its passes end
    counts: np.ndarray  # for each absolute level, its number of points


class BasinFinder:
    """Write signed whole numbers up to `top` into `levels[:, :n_times]`, then call it.

    It keeps its buffers, so each thread needs its own, and a result lasts until the next call.
    """

    def __init__(self, graph: sparse.csr_array, n_times: int, top: int) -> None:
        earlier = sparse.csr_array(sparse.tril(graph))
        self._graph = earlier.indptr, earlier.indices.astype(np.uint32)
        self._n_times, self._top, n_vertices = n_times, top, graph.shape[0]
        # Rows end in zeros, which fill up the vector registers.
        width = -(-n_times // _LANES) * _LANES if n_times > _LANES // 2 else n_times
        self.levels = np.zeros((n_vertices, width), np.int16 if top < 2**15 else np.int32)
        self._hills = np.zeros((n_vertices, width), np.uint32)
        # Room for the roughest map. Pages that are never touched take no memory.
        self._parents, self._summits = np.empty((2, n_vertices * n_times), np.uint32)
        self._passes = np.empty(((earlier.nnz + n_vertices) * n_times + 1, 3), np.uint32)

    def __call__(self) -> Basins:
        counts = np.zeros(self._top + 1, np.uint32)
        buffers = self._hills, self._parents, self._summits, self._passes
        n_hills, n_passes = _find_basins(self.levels, self._n_times, *self._graph, *buffers, counts)
        of_hill = self._parents[:n_hills]
        count = _number_basins(of_hill)
        passes = _sort_passes(self._passes[:n_passes], of_hill, self._top)
        return Basins(count, self._hills, of_hill, *passes, counts)


@inlined
def root_of(parents: np.ndarray, node: int) -> int:
    root = parents[node]
    while parents[root] != root:
        parents[root] = parents[parents[root]]
        root = parents[root]
    parents[node] = root
    return root


@compiled
def _find_basins(
    levels: np.ndarray,
    n_times: int,
    starts: np.ndarray,
    earlier: np.ndarray,
    hills: np.ndarray,
    parents: np.ndarray,
    summits: np.ndarray,
    passes: np.ndarray,
    counts: np.ndarray,
) -> tuple[np.uint64, np.uint64]:
    """Fill `hills`, their union-find, the `passes` (level, hill, hill) and the levels' counts.

    The inner loops have no branches: they always write, and advance only if it counted.
    """
    width, one = levels.shape[1], np.uint32(1)
    links = np.zeros(width + 2, levels.dtype)
    zero = links[0]  # of the levels' type, which keeps the vectors narrow
    marks = np.zeros(width + 1, np.uint8)
    link_times = np.zeros(width + 1, np.uint32)
    n_hills = n_passes = np.uint64(0)
    for vertex in range(len(levels)):
        row, ours = levels[vertex], hills[vertex]
        first = n_hills
        previous, summit = np.int64(0), np.int64(0)
        falling: np.bool_ = np.bool_(False)
        for t in range(n_times):
            level = np.int64(row[t])
            height, joined = abs(level), level * previous > 0
            rising = height > abs(previous)
            is_pass = joined & falling & rising
            is_new = is_pass | (not joined)
            passes[n_passes, 0] = abs(previous)
            passes[n_passes, 1] = n_hills - one
            passes[n_passes, 2] = n_hills
            n_passes += np.uint64(is_pass)
            n_hills += np.uint64(is_new)
            summit = height if is_new else np.maximum(summit, height)
            falling = (not is_new) & (falling | (height < abs(previous)))
            ours[t], summits[n_hills - one] = n_hills - one, summit
            counts[np.uint64(height)] += one
            previous = level
        for hill in range(first, n_hills):
            parents[hill] = hill
        for k in range(starts[vertex], starts[vertex + 1]):
            other, theirs = levels[earlier[k]], hills[earlier[k]]
            # The level, with its sign, down from which the two vertices are joined at each time.
            for t in range(width):
                a, b = row[t], other[t]
                links[t + 1] = max(min(a, b), min(max(a, b), zero))
            # A link beside a higher one joins nothing that is not joined already.
            for t in range(width):
                a, b, c = links[t], links[t + 1], links[t + 2]
                marks[t] = ((b > zero) & (b >= a) & (b > c)) | ((b < zero) & (b <= a) & (b < c))
            n_links = np.uint64(0)
            for t in range(n_times):
                link_times[n_links] = t
                n_links += np.uint64(marks[t])
            for t in link_times[:n_links]:
                height = abs(links[t + one])
                a, b = root_of(parents, ours[t]), root_of(parents, theirs[t])
                if a == b:
                    continue
                if height >= min(summits[a], summits[b]):
                    parents[max(a, b)] = min(a, b)
                    summits[min(a, b)] = max(summits[a], summits[b])
                else:
                    passes[n_passes, 0], passes[n_passes, 1], passes[n_passes, 2] = height, a, b
                    n_passes += one
    return n_hills, n_passes


@compiled
def _number_basins(parents: np.ndarray) -> int:
    """Replace each hill's parent, which never comes after it, by the number of its basin."""
    n_basins = 0
    for hill in range(len(parents)):
        is_root = parents[hill] == hill
        parents[hill] = n_basins if is_root else parents[parents[hill]]
        n_basins += is_root
    return n_basins


@compiled
def _sort_passes(passes: np.ndarray, basins: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of different basins by ascending level, and where each level ends."""
    counts = np.zeros(top + 2, np.uint32)
    n = 0
    for k in range(len(passes)):
        level, a, b = passes[k, 0], basins[passes[k, 1]], basins[passes[k, 2]]
        passes[n, 0], passes[n, 1], passes[n, 2] = level, a, b
        counts[level + 1] += a != b
        n += a != b
    ends = np.cumsum(counts)
    pairs = np.empty((n, 2), np.uint32)
    for k in range(n):
        slot = ends[passes[k, 0]]
        pairs[slot, 0], pairs[slot, 1] = passes[k, 1], passes[k, 2]
        ends[passes[k, 0]] += 1
    return pairs, ends
