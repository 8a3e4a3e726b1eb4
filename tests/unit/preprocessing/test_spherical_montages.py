"""Electrodes that are placed by name."""

import mne
import numpy as np
import pytest

from bids_app.notes import Notes
from bids_app.preprocessing.channels.positions import place_electrodes
from bids_app.simulation.sensors import sensor_info


@pytest.mark.parametrize("montage", ["biosemi64", "spherical_1005"])
def test_a_spherical_montage_is_brought_onto_the_head(montage):
    expected = sensor_info("eeg64", 100)
    info = mne.create_info(expected["ch_names"], 100, "eeg")
    place_electrodes(info, montage, "file", Notes())
    ours, theirs = (np.array([ch["loc"][:3] for ch in i["chs"]]) for i in (info, expected))
    assert np.median(np.linalg.norm(ours - theirs, axis=1)) < 0.008
