"""The permutation test of TFCE scores on t-maps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bids_app.numerics.blocks import blocks
from bids_app.numerics.compiled import compiled
from bids_app.numerics.streaming import DiskBackedList, Scratch, map_columns, take_columns
from bids_app.stats.arguments import real_array, whole_number
from bids_app.stats.designs import Design, unit_length
from bids_app.stats.permutation.engine import BATCH, Permutations, Progress, null_maxima
from bids_app.stats.permutation.graph import locality_order, neighbourhood, renumbered
from bids_app.stats.permutation.tfce_scores import LargestScore, check_powers, tfce

_VALUES_PER_BLOCK = 2**17
_VALUES_PER_REFIT = 2**20
# Where a fit leaves less than this share of the variance, single precision has too few digits.
_CLOSE_FIT = 1 / 64


@dataclass(frozen=True)
class TFCETest:
    """A two-sided test with the family-wise error controlled over all times and vertices.

    Attributes
    ----------
    t : (times, vertices); 0 where nothing varies, NaN where a subject has no value
    tfce : (times, vertices), the signed scores of `t`
    p : (times, vertices), corrected p-values
    null : the largest absolute score of each permutation, to a relative 1e-3
    exhaustive : whether `null` holds every permutation, beginning with the data as they are
    """

    t: np.ndarray
    tfce: np.ndarray
    p: np.ndarray
    null: np.ndarray
    exhaustive: bool


def tfce_test(
    x: ArrayLike,
    adjacency: Any,
    n_permutations: int = 10_000,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    effect: ArrayLike | None = None,
    nuisance: ArrayLike | None = None,
    extent_power: float = 0.5,
    height_power: float = 2.0,
    progress: Progress | None = None,
    resume: ArrayLike = (),
    scratch: Scratch | None = None,
) -> TFCETest:
    """Test maps by the permutation distribution of their largest TFCE score.

    p = (1 + exceedances) / (1 + permutations). If there are no more permutations than
    `n_permutations`, all are used, and p is exact.

    Parameters
    ----------
    x : (subjects, times, vertices); for paired conditions, their differences. Points that are
        NaN or masked in any subject are left out.
    adjacency : SciPy sparse (vertices, vertices); neighbouring times are always connected
    seed, n_jobs : a seed gives the same result on any number of threads
    effect : (subjects,), a covariate, or 1 and 0 for two groups. Without it, the mean is tested.
    nuisance : (subjects,) or (subjects, k), covariates to adjust for (Freedman & Lane 1983)
    extent_power, height_power : as in `tfce`
    progress : called now and then with the part of `null` that is done, and its final length
    resume : such a part, from an interrupted call with the same arguments
    scratch : opens a temporary file, as `tempfile.TemporaryFile` does. The test keeps a reduced
        copy of `x`; with this, what exceeds 0.5 GB goes there. If `x` is also mapped read-only
        from a file, the memory does not grow with the subjects. The result is the same.
    """
    x = real_array(x, "x")
    if x.ndim != 3 or not x.size:
        raise ValueError(f"x must have shape (subjects, times, vertices), got {x.shape}")
    check_powers(extent_power, height_power)
    graph, design = neighbourhood(adjacency, x.shape[2]), Design.of(len(x), effect, nuisance)
    permutations = Permutations(design, n_permutations, seed)
    maps = _TMaps(x, design, locality_order(graph), whole_number(n_jobs, "n_jobs", 1), scratch)
    make_worker = partial(_Worker, maps, renumbered(graph, maps.order), extent_power, height_power)

    def observe() -> tuple[np.ndarray, float]:
        rounded = make_worker()(np.tile(design.basis, (BATCH, 1, 1)), count=1)[0]
        powers = {"extent_power": extent_power, "height_power": height_power}
        return tfce(maps.observed, graph, **powers), rounded

    (scores, as_they_are), null = null_maxima(
        permutations, make_worker, n_jobs=n_jobs, progress=progress, resume=resume, observe=observe
    )
    # A permutation that changes nothing must tie with the observed peak, despite the rounding.
    null = np.where(np.abs(null - as_they_are) <= 1e-6 * as_they_are, np.abs(scores).max(), null)
    p = permutations.p_values(np.abs(scores), null)
    return TFCETest(maps.observed, scores, p, null, permutations.exhaustive)


class _TMaps:
    """t-maps (vertices, times) of rearranged data, with neighbours near each other in memory."""

    def __init__(
        self, x: np.ndarray, design: Design, order: np.ndarray, n_jobs: int, scratch: Scratch | None
    ) -> None:
        self._x, self._design, self.order = x, design, order
        n, self.n_times, n_vertices = x.shape
        self.observed = np.empty(x.shape[1:])  # (times, vertices), in the vertices' own order
        size = _VALUES_PER_BLOCK // (max(n, BATCH * design.basis.shape[1]) * self.n_times)

        def prepare(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            data = np.ascontiguousarray(part.transpose(0, 2, 1)).reshape(n, -1)
            t = np.where(np.isnan(data).any(axis=0), np.nan, design.t_values(data))
            return t, unit_length(design.residuals(data)).astype(np.float32)

        def pieces() -> Iterator[np.ndarray]:
            prepared = map_columns(prepare, x, size, n_jobs, order)
            for block, (t, piece) in zip(blocks(n_vertices, size), prepared, strict=True):
                self.observed[:, order[block]] = t.reshape(-1, self.n_times).T
                yield piece

        self._pieces = DiskBackedList(pieces(), scratch)

    def fill(self, bases: np.ndarray, out: np.ndarray) -> None:
        """`out` is (permutations, points)."""
        weights = np.concatenate(bases.transpose(0, 2, 1)).astype(np.float32)
        start, close = 0, set[int]()
        for piece in self._pieces:
            fitted = (weights @ piece).reshape(len(bases), -1, piece.shape[1])
            close.update(_t_from_fit(fitted, np.float32(self._design.df), out, start))
            start += piece.shape[1]
        for row in close:
            self._refit(bases[row], out[row])

    def _refit(self, basis: np.ndarray, t: np.ndarray) -> None:
        """The points left as NaN, in double precision."""
        points = np.flatnonzero(np.isnan(t))
        for block in blocks(len(points), _VALUES_PER_REFIT // len(basis)):
            vertices, times = np.divmod(points[block], self.n_times)
            data = take_columns(self._x, times, self.order[vertices])
            t[points[block]] = self._design.t_values(data, basis)


@compiled
def _t_from_fit(fitted: np.ndarray, df: np.float32, out: np.ndarray, start: int) -> np.ndarray:
    """From the coordinates of unit vectors. Close fits are left as NaN, and their rows returned."""
    n_rows, k, n = fitted.shape
    error, close = np.empty(n, np.float32), np.zeros(n_rows, np.int32)
    limit, nan = np.float32(_CLOSE_FIT), np.float32(np.nan)
    for row in range(n_rows):
        error[:] = 1.0
        for column in range(k):
            along = fitted[row, column]
            for i in range(n):
                error[i] -= along[i] * along[i]
        tested, t, count = fitted[row, 0], out[row, start : start + n], np.int32(0)
        for i in range(n):
            value = tested[i] * np.sqrt(df / max(error[i], limit))
            t[i] = value if error[i] >= limit else nan
            count = np.int32(count + (error[i] < limit))
        close[row] = count
    return np.flatnonzero(close)


class _Worker:
    def __init__(self, maps: _TMaps, graph: sparse.csr_array, *powers: float) -> None:
        self._maps, self._largest = maps, LargestScore(graph, maps.n_times, *powers)
        self._t = np.empty((BATCH, len(maps.order), maps.n_times), np.float32)

    def __call__(self, bases: np.ndarray, count: int = BATCH) -> np.ndarray:
        self._maps.fill(bases, self._t.reshape(BATCH, -1))
        return np.array([self._largest(t) for t in self._t[:count]])
