"""The permutations of a design, their maxima, and p-values."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, combinations, islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bids_app.numerics.blocks import one_blas_thread
from bids_app.stats.arguments import whole_number
from bids_app.stats.designs import Design

BATCH = 8  # permutations that share one pass over the data

Observed = TypeVar("Observed")
Maxima = Callable[[np.ndarray], np.ndarray]  # bases (BATCH, subjects, k) to their maxima
Progress = Callable[[np.ndarray, int], object]  # the maxima so far, and how many there will be


@dataclass(frozen=True)
class Permutations:
    """All that a two-sided test can tell apart, if no more than `asked`; else a random draw."""

    design: Design
    asked: int
    seed: int

    def __post_init__(self) -> None:
        whole_number(self.asked, "n_permutations", 1)
        whole_number(self.seed, "seed", 0)

    @cached_property
    def distinct(self) -> int:
        n, sizes = len(self.design.kinds), np.bincount(self.design.kinds).tolist()
        if self.design.flips:
            return int(2 ** (n - 1))
        orders = math.factorial(n) // math.prod(map(math.factorial, sizes))
        return orders // 2 if self._mirrored else orders

    @property
    def exhaustive(self) -> bool:
        """If so, the first is the data as they are."""
        return self.distinct <= self.asked

    def __len__(self) -> int:
        return min(self.distinct, self.asked)

    def batch(self, index: int) -> np.ndarray:
        """(BATCH, subjects, k). A batch depends on the seed and its index alone.

        The last is filled up, so that each permutation meets the same arithmetic in any run.
        """
        basis, n = self.design.basis, len(self.design.kinds)
        if self.exhaustive:
            numbers = np.arange(index * BATCH, (index + 1) * BATCH) % self.distinct
            if not self.design.flips:
                return basis[self._all_orders[numbers]]
            flipped = numbers[:, None] >> np.arange(n) & 1
        else:
            generator = np.random.default_rng([self.seed, index])
            if not self.design.flips:
                return basis[generator.permuted(np.tile(np.arange(n), (BATCH, 1)), axis=1)]
            flipped = generator.integers(2, size=(BATCH, n))
        return (1 - 2 * flipped)[:, :, None] * basis

    def p_values(self, observed: np.ndarray, null: np.ndarray) -> np.ndarray:
        """(1 + exceedances) / (1 + permutations); an exhaustive `null` has that 1 in it."""
        reached = len(null) - np.searchsorted(np.sort(null), observed * (1 - 1e-9))
        itself = not self.exhaustive
        return (reached + itself) / (len(null) + itself)

    @property
    def _mirrored(self) -> bool:
        """Swapping two groups of equal size only changes the statistic's sign."""
        sizes = np.bincount(self.design.kinds)
        return len(sizes) == 2 and sizes[0] == sizes[1] and self.design.basis.shape[1] == 1

    @cached_property
    def _all_orders(self) -> np.ndarray:
        kinds = self.design.kinds
        first_seen = list(dict.fromkeys(kinds.tolist()))
        subjects = np.concatenate([np.flatnonzero(kinds == kind) for kind in first_seen])
        sizes = np.bincount(kinds)[first_seen].tolist()
        # Counted from the subjects' own seats, so the identity comes first and mirrors last.
        deals = islice(_deals(tuple(subjects.tolist()), sizes), self.distinct)
        orders = np.empty((self.distinct, len(kinds)), np.min_scalar_type(len(kinds)))
        for order, dealt in zip(orders, deals, strict=True):
            order[list(dealt)] = subjects
        return orders


def _deals(seats: tuple[int, ...], sizes: list[int]) -> Iterator[tuple[int, ...]]:
    """Every way to deal the seats into hands of these sizes."""
    if len(sizes) == 1:
        yield seats
        return
    for hand in combinations(seats, sizes[0]):
        for rest in _deals(tuple(seat for seat in seats if seat not in hand), sizes[1:]):
            yield hand + rest


def null_maxima(
    permutations: Permutations,
    make_worker: Callable[[], Maxima],
    *,
    n_jobs: int = 1,
    progress: Progress | None = None,
    resume: ArrayLike = (),
    observe: Callable[[], Observed],
) -> tuple[Observed, np.ndarray]:
    """What `observe` returns, and the maximum of each permutation.

    `observe` shares the threads, so that none waits for it. Each thread makes one worker.
    """
    total, earlier = len(permutations), np.asarray(resume, np.float64)
    if earlier.ndim != 1 or len(earlier) > total or not (earlier >= 0).all():
        raise ValueError(f"resume must be what progress was given: up to {total} maxima")
    null = np.empty(total)
    null[: len(earlier)] = earlier
    done = total if len(earlier) == total else len(earlier) // BATCH * BATCH
    local = threading.local()

    def work(start: int) -> np.ndarray:
        if not hasattr(local, "worker"):
            local.worker = make_worker()
        maxima: np.ndarray = local.worker(permutations.batch(start // BATCH))
        return maxima[: total - start]

    batches = (partial(work, start) for start in range(done, total, BATCH))
    with one_blas_thread(), closing(_in_order(chain([observe], batches), n_jobs)) as results:
        observed = next(results)
        for maxima in results:
            null[done : done + len(maxima)] = maxima
            done += len(maxima)
            if progress:
                progress(null[:done], total)
    return observed, null


def _in_order(tasks: Iterable[Callable[[], Any]], n_jobs: int) -> Generator[Any, None, None]:
    """Only a few tasks are queued at a time, which bounds memory and lets Ctrl-C end it soon."""
    if n_jobs == 1:
        yield from (task() for task in tasks)
        return
    pool, queued = ThreadPoolExecutor(n_jobs), deque[Future[Any]]()
    try:
        for task in tasks:
            queued.append(pool.submit(task))
            if len(queued) > 4 * n_jobs:
                yield queued.popleft().result()
        yield from (future.result() for future in queued)
    finally:
        pool.shutdown(cancel_futures=True)
