"""The settings of `dipoles`, and its subsets of sensors."""

import mne
import numpy as np
import pytest

from bids_app.analyses.dipoles.participant.averages import choose_sensors
from bids_app.errors import SettingsError
from bids_app.notes import Notes
from bids_app.simulation.sensors import sensor_info
from bids_app.workflow.settings import resolve
from validation.references import mne_python


@pytest.mark.parametrize(
    ("dipole", "phrase"),
    [
        ({"name": "a", "mirror": True}, "Did you mean 'mirrored'"),
        ({"at": [1, 2, 3]}, "needs the key 'name'"),
        ({"name": "a", "at": [-0.04, -0.02, 0.05]}, "not in metres"),
        ({"name": "a", "near": [40, 20]}, "three numbers"),
        ({"name": "a", "at": "V1", "near": [1, 2, 3]}, "not both"),
        ({"name": "a", "at": [0, 2, 3], "mirrored": True}, "its own mirror image"),
        ("free", "should be a table"),
    ],
)
def test_a_wrong_dipole_is_explained(dipole, phrase):
    values = {"dipoles": {"models": {"m": {"window": [0, 0.1], "dipoles": [dipole]}}}}
    with pytest.raises(SettingsError, match=phrase):
        resolve(("study.toml", values))


def test_a_subset_is_whitened_as_if_no_other_channel_existed():
    info, generator = sensor_info("eeg19", 100), np.random.default_rng(0)
    mixing = generator.normal(0, 1e-6, (19, 60))
    mixing -= mixing.mean(axis=0)
    covariance = mne.Covariance(mixing @ mixing.T, info["ch_names"], [], [], 100)
    values, vectors = np.linalg.eigh(covariance.data)
    whitener = (vectors[:, 1:] / np.sqrt(values[1:])).T
    found = choose_sensors(info, whitener, covariance, ["c*", "P3", "P4", "O ?"], Notes())
    inside = np.isin(info["ch_names"], ["C3", "Cz", "C4", "P3", "P4", "O1", "O2"])
    centring = np.diag(inside * 1.0) - np.outer(inside, inside) / 7
    expected = np.linalg.pinv(centring @ covariance.data @ centring, 1e-9)
    assert len(found.whitener) == 6
    assert mne_python.relative_error(found.whitener.T @ found.whitener, expected) < 1e-8
    np.testing.assert_allclose(found.colourer @ found.whitener, centring, atol=1e-8)
