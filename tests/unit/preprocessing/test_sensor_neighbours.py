"""Which sensors are neighbours in a cluster."""

import numpy as np
import pytest

from bids_app.preprocessing.channels.layout import sensor_adjacency
from bids_app.simulation.sensors import sensor_info


@pytest.mark.parametrize("array", ["neuromag", "ctf275"])
def test_meg_neighbours_are_near_and_of_one_type(array):
    info = sensor_info(array, 100.0)
    first, second = sensor_adjacency(info).nonzero()
    positions = np.array([ch["loc"][:3] for ch in info["chs"]])
    kinds = np.array(info.get_channel_types())
    assert np.linalg.norm(positions[first] - positions[second], axis=1).max() < 0.09
    assert (kinds[first] == kinds[second]).all()
    assert np.bincount(first).min() >= 3
