"""`tfce_test` beside the `tfce` package, at the size of Meltzoff et al."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import tfce as peer

from bids_app.anatomy.templates.cortex import FULL, template_cortex
from bids_app.stats import tfce_test
from bids_app.stats.designs import Design
from bids_app.stats.permutation.engine import Permutations
from validation.harness import Row, comparison, run_command, timed
from validation.references.literal_permutations import smooth_noise, whole_graph

WHOLE_HEADER = ("Permutations, threads", "Time (s)", "Peak memory (GB)", "Speed-up", "Target")

_SHAPE = (14, 88, FULL)
_PERMUTATIONS = 1000
_MAPS = {"smooth": (20, 2.5), "white": (0, 0)}  # passes over the mesh, and width in samples


def _maps(kind: str) -> np.ndarray:
    adjacency = template_cortex(FULL).adjacency
    return smooth_noise(np.random.default_rng(0), _SHAPE, adjacency, *_MAPS[kind])


def rows(threads: int) -> Iterator[Row]:
    """Seconds per permutation. Ours include the t-maps and all set-up; those of `tfce` do not."""
    adjacency = template_cortex(FULL).adjacency
    graph = whole_graph(adjacency, _SHAPE[1])
    design = Design.of(_SHAPE[0], None, None)
    bases = Permutations(design, _PERMUTATIONS, 0).batch(0)
    for kind in _MAPS:
        x = _maps(kind)
        t = np.array([design.t_values(x.reshape(len(x), -1), basis) for basis in bases], np.float32)
        tfce_test(x[:, :40], adjacency, 1)  # compiles
        test, ours = timed(partial(tfce_test, x, adjacency, _PERMUTATIONS, 0, threads))
        scores, theirs = timed(partial(peer.tfce, t.T, adjacency=graph, n_jobs=threads), 2)
        error = np.abs(test.null[: len(t)] / np.abs(scores).max(axis=0) - 1).max()
        times = ours / _PERMUTATIONS, theirs / len(t)
        yield comparison(f"TFCE of {kind} maps", threads, *times, error, target=10, tolerance=1e-3)


def whole_rows() -> Iterator[Row]:
    """A process of its own, which also makes the data."""
    seconds, memory = run_command(100, 1, module=__name__)
    yield Row(["100, 1", f"{seconds:.0f}", f"{memory:.2f}", "", "2 GB"], memory < 2)
    alone = None
    for threads in (1, 2):
        seconds, memory = run_command(10_000, threads, module=__name__)
        alone = alone or seconds
        cells = [
            f"all 8,192, {threads}",
            f"{seconds:.0f}",
            f"{memory:.2f}",
            f"{alone / seconds:.2f}",
        ]
        met = memory < 2 and (threads == 1 or alone / seconds >= 1.7)
        yield Row([*cells, "2 GB, 1.7" if threads > 1 else "2 GB"], met)


if __name__ == "__main__":
    n_permutations, n_jobs = map(int, sys.argv[1:])
    tfce_test(_maps("smooth"), template_cortex(FULL).adjacency, n_permutations, 0, n_jobs)
