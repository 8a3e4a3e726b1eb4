"""Tasks for a Dask cluster, run without one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from bids_app.stats import cluster_test, tfce_test
from bids_app.storage.cache import WorkFolder
from bids_app.workflow.execution import dask_cluster as clusters
from bids_app.workflow.execution import dask_permutations
from bids_app.workflow.execution.permutations import Permuter


class Inline:
    """Answers in the reverse order."""

    def __init__(self, slots):
        self.slots, self.asked = slots, 0

    def answers(self, tasks, n_jobs):
        self.asked += len(tasks)
        return ((name, task(n_jobs)) for name, task in reversed(tasks.items()))


class Unseen:
    def within(self, *_):
        pass


@settings(max_examples=12)
@given(
    st.sampled_from([tfce_test, cluster_test]),
    st.integers(40, 150),
    st.integers(0, 5),
    st.booleans(),
    st.integers(1, 2),
)
def test_blocks_add_up_to_the_whole_test(tmp_path_factory, test, count, slots, by_group, n_jobs):
    x = np.random.default_rng(count).normal(0.5, 1, (8, 4, 30))
    adjacency = sparse.eye_array(30, k=1) + sparse.eye_array(30, k=-1)
    options = {"n_permutations": count, "effect": np.arange(8.0) if by_group else None}
    cluster = Inline(slots)
    permute = Permuter(WorkFolder(tmp_path_factory.mktemp("work")), Unseen(), 3, n_jobs, cluster)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dask_permutations, "SHORTEST_SECONDS", 0.0)
        shared = permute("test", test, x, adjacency, **options)
    whole = test(x, adjacency, seed=3, **options)
    assert cluster.asked
    np.testing.assert_array_equal(shared.null, whole.null)
    np.testing.assert_array_equal(shared.p, whole.p)


def test_a_worker_with_other_code_or_other_folders_does_nothing(tmp_path):
    task = clusters.RemoteTask(pytest.fail, 1, [tmp_path / "output" / ".mark"], patience=0)
    assert "does not see this folder" in str(task.run()[0])
    assert "another version" in str(replace(task, version="older").run()[0])
