"""Runs permutation tests so that they show their progress and survive an interruption."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bids_app.second_level.group import Test
from bids_app.storage.cache import Shelf, WorkFolder
from bids_app.storage.hashing import digest
from bids_app.workflow.execution.dask_cluster import Cluster
from bids_app.workflow.execution.dask_permutations import Pace, WorthSharing, share_out
from bids_app.workflow.job import Progress

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_SAVES = 5


@dataclass(frozen=True)
class Permuter:
    """Maxima are filed under all that they depend on, and kept: a finished test is not repeated."""

    work: WorkFolder
    progress: Progress
    seed: int
    n_jobs: int
    cluster: Cluster | None = None

    def __call__(
        self, title: str, test: Callable[..., Test], x: np.ndarray, adjacency: Any, **options: Any
    ) -> Test:
        links = sparse.csr_array(adjacency)
        arguments = [part for pair in sorted(options.items()) for part in pair]
        key = [digest([test.__name__, x, links.indptr, links.indices, self.seed, *arguments])]
        shelf = Shelf(f"permutations-{test.__name__}", test.__module__)
        earlier = self.work.get(shelf, key)
        done = np.empty(0) if earlier is None else earlier
        saved, saved_at = len(done), time.monotonic()
        log.info("%s%s", title, f": resuming after {saved:,} permutations" if saved else "")

        def save() -> None:
            nonlocal saved, saved_at
            if len(done) > saved:
                self.work.put(shelf, key, done)
            saved, saved_at = len(done), time.monotonic()

        def report(maxima: np.ndarray, total: int) -> None:
            nonlocal done
            done = maxima
            self.progress.within(title, len(done), total)
            if time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                save()

        run = partial(
            test, adjacency=adjacency, seed=self.seed, scratch=self.work.scratch, **options
        )
        try:
            if self.cluster:
                try:
                    return run(x, n_jobs=self.n_jobs, progress=Pace(report), resume=done)
                except WorthSharing as signal:
                    rest = signal.with_traceback(None)  # which holds the test's arrays
                share_out(self.cluster, self.work, run, x, done, rest, self.n_jobs, report)
            return run(x, n_jobs=self.n_jobs, progress=report, resume=done)
        finally:
            save()
