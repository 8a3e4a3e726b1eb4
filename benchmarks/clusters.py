"""`cluster_test` beside MNE's, at the size of Soto-Icaza et al."""

from collections.abc import Iterator
from functools import partial

import mne
import numpy as np
from scipy import stats

from bids_app.simulation.sensors import sensor_info
from bids_app.stats import cluster_test
from validation.harness import Row, comparison, timed
from validation.references.literal_permutations import smooth_noise

_SHAPE = (24, 41, 260, 64)
_PERMUTATIONS = 1000


def _summing_z(scaled_ranks: np.ndarray) -> np.ndarray:
    return scaled_ranks.sum(axis=0)


def rows(threads: int) -> Iterator[Row]:
    """Seconds per permutation, set-up included. The peer is given the ranks for free."""
    adjacency = mne.channels.find_ch_adjacency(sensor_info("eeg64", 200.0), "eeg")[0]
    x = smooth_noise(np.random.default_rng(0), _SHAPE, adjacency, 2, (2.0, 8.0)).astype(float)
    ranks = stats.rankdata(np.abs(x), axis=0)
    cluster_test(x[:, :2], adjacency, 1)  # compiles
    test, ours = timed(partial(cluster_test, x, adjacency, _PERMUTATIONS, 0, threads))
    peer = partial(
        mne.stats.permutation_cluster_1samp_test,
        np.sign(x) * ranks / np.linalg.norm(ranks, axis=0),
        threshold=stats.norm.isf(0.025),
        stat_fun=_summing_z,
        adjacency=mne.stats.combine_adjacency(*_SHAPE[1:3], adjacency),
        n_jobs=threads,
        buffer_size=None,
    )
    peer(n_permutations=1 + threads)  # starts its workers
    count = 100 * threads
    (z, clusters, *_), theirs = timed(partial(peer, n_permutations=count))
    masses = np.sort([z[cluster].sum() for cluster in clusters])
    error = np.abs(np.sort(test.mass) / masses - 1).max()
    times = ours / _PERMUTATIONS, theirs / count
    yield comparison("Cluster test", threads, *times, error, target=5, tolerance=1e-9)
