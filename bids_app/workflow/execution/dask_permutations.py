"""Shares a test's permutations out on a cluster.

A batch of rearrangements depends on the seed and its index alone. So a worker resumes the test as
if all before its block were done, and stops after it.
"""

import logging
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_app.errors import CortistatError, MissingInputError
from bids_app.numerics.blocks import blocks
from bids_app.stats.permutation.engine import BATCH, Progress
from bids_app.storage.cache import Shelf, WorkFolder
from bids_app.workflow.execution.dask_cluster import Cluster

log = logging.getLogger(__name__)

# Of a block's work. Each starts a process and prepares the data, and is lost if its worker dies.
SHORTEST_SECONDS, LONGEST_SECONDS = 15.0, 300.0
_TRIAL_SECONDS = 1.0
_SHELF = Shelf("permuted", __name__)


@dataclass
class WorthSharing(Exception):
    total: int
    seconds_each: float


@dataclass
class Pace:
    """Reports a test's progress, and stops it once the rest proves to be worth two blocks."""

    report: Progress
    first: tuple[int, float] | None = None

    def __call__(self, maxima: np.ndarray, total: int) -> None:
        self.report(maxima, total)
        self.first = self.first or (len(maxima), time.monotonic())
        count, seconds = len(maxima) - self.first[0], time.monotonic() - self.first[1]
        if count and seconds >= min(_TRIAL_SECONDS, SHORTEST_SECONDS):
            each = seconds / count
            if each * (total - len(maxima)) > 2 * SHORTEST_SECONDS:
                raise WorthSharing(total, each)


def share_out(
    cluster: Cluster,
    work: WorkFolder,
    run: Callable[..., object],
    x: np.ndarray,
    done: np.ndarray,
    rest: WorthSharing,
    n_jobs: int,
    report: Progress,
) -> None:
    """`report` gets the maxima as far as they are done without a gap, and at last all."""
    first, left = len(done), rest.total - len(done)
    seconds = rest.seconds_each * left / max(2 * cluster.slots, 1)
    size = np.clip(seconds, SHORTEST_SECONDS, LONGEST_SECONDS) / rest.seconds_each
    key = [secrets.token_hex(8)]
    tasks = {
        first + block.start: partial(
            _block, work, key, run, first + block.start, first + block.stop
        )
        for block in blocks(left, BATCH * int(np.ceil(size / BATCH)))
    }
    log.info("%d blocks of permutations go to the cluster", len(tasks))
    try:
        work.put(_SHELF, key, x)
        early: dict[int, np.ndarray] = {}
        for start, maxima in cluster.answers(tasks, n_jobs):
            if isinstance(maxima, CortistatError):
                raise maxima
            early[start] = maxima
            while len(done) in early:
                done = np.r_[done, early.pop(len(done))]
            report(done, rest.total)
    finally:
        work.discard(_SHELF.name, key[0])


@dataclass
class _Enough(Exception):
    maxima: np.ndarray


def _block(
    work: WorkFolder, key: list[str], run: Callable[..., object], start: int, stop: int, n_jobs: int
) -> np.ndarray:
    def absent() -> np.ndarray:
        raise MissingInputError(
            work.root, "A worker did not find the test's data here.", "Run the group level again."
        )

    def stop_after(maxima: np.ndarray, total: int) -> None:
        if len(maxima) >= stop:
            raise _Enough(maxima[start:stop].copy())

    try:
        run(
            work.array(_SHELF, key, absent),
            n_jobs=n_jobs,
            progress=stop_after,
            resume=np.zeros(start),
        )
    except _Enough as enough:
        return enough.maxima
    raise AssertionError("a test reports its last permutation")
