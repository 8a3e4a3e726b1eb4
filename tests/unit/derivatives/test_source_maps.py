"""Maps on the cortex, as files."""

import numpy as np
import pytest

from bids_app import read_map
from bids_app.derivatives.dataset import Derivatives
from bids_app.derivatives.writer import StepFiles


@pytest.mark.parametrize("n_times", [1, 7])
def test_maps_come_back_as_written_from_either_hemisphere(n_times, tmp_path):
    values = np.random.default_rng(0).normal(size=(n_times, 1284)).astype(np.float32)
    times = -0.1 + np.arange(n_times) / 600.615
    files = StepFiles(Derivatives(tmp_path).location({"task": "a"}), "test", {}, [])
    files.source_map(values, times, {}, stat="t")
    left = files.index[0].path
    assert left == "group/task-a_hemi-L_space-fsaverage_den-1k_stat-t_desc-test_statmap.func.gii"
    for name in (left, left.replace("hemi-L", "hemi-R")):
        estimate = read_map(str(tmp_path / name))
        np.testing.assert_array_equal(estimate.rh_data, values[:, 642:].T)
        np.testing.assert_allclose(estimate.times, times)
        assert estimate.subject == "fsaverage"
