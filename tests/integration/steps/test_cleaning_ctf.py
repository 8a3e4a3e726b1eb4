"""Third-order gradients, and the limit on head movement that nothing compensates."""

from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pytest
from mne.io.constants import FIFF

from bids_app.simulation.signals import simulate_run
from bids_app.simulation.writing import write_raw
from tests.support.notes import warned
from tests.support.studies import SMALL, trials_table
from validation.references.cleaning import chain
from validation.references.mne_python import relative_error

STUDY = replace(SMALL, array="ctf151", trials={"touch/hand": 20})
REFERENCES = ["BG1", "BG2", "BG3"]
HEAD_CHANNELS = [f"HLC00{coil}{axis}" for coil in "123" for axis in "123"]


@pytest.fixture
def recorded(tmp_path, cache):
    """A room's field that the references also read; the head sinks 6 mm between 12 and 15 s."""
    brain, rng = simulate_run(STUDY, cache).raw(), np.random.default_rng(0)
    weights = 0.01 * rng.standard_normal((brain.info["nchan"], 3))
    room = 1e-9 * rng.standard_normal((3, brain.n_times))
    fiducials = np.array([point["r"] for point in brain.info["dig"][:3]])  # LPA, nasion, RPA
    coils = mne.transforms.apply_trans(np.linalg.inv(brain.info["dev_head_t"]["trans"]), fiducials)
    # CTF's x points forward and y left, from 19 cm above MNE's origin; the nasion comes first.
    positions = (coils[[1, 0, 2]][:, [1, 0, 2]] * [1, -1, 1]).astype(float)
    turn = np.array([[1, -1, 0], [1, 1, 0], [0, 0, 2**0.5]]) / 2**0.5
    positions = positions @ turn.T - [0, 0, 0.19]
    sinking = 0.006 * np.outer([0, 0, 1] * 3, (brain.times >= 12) & (brain.times < 15))
    extra = mne.create_info(REFERENCES + HEAD_CHANNELS, STUDY.rate, ["ref_meg"] * 3 + ["misc"] * 9)
    for index, channel in enumerate(extra["chs"][:3]):
        channel["loc"] = np.r_[0.05 * index, 0, 0.3, np.eye(3).ravel()]
        channel["coil_type"] = FIFF.FIFFV_COIL_CTF_REF_MAG
    names = list(brain.ch_names)
    raw = brain.copy().apply_function(lambda x: x + weights @ room, channel_wise=False)
    added = mne.io.RawArray(np.r_[room, positions.reshape(9, 1) - sinking], extra)
    raw.add_channels([added], force_update_info=True)
    matrix = {"row_names": names, "col_names": REFERENCES, "data": weights}
    grade = {"ctfkind": 0x47334252, "kind": 3, "save_calibrated": True}
    grade |= {"rowcals": np.ones(len(names)), "colcals": np.ones(3)}
    points = [
        {
            "kind": FIFF.FIFFV_POINT_CARDINAL,
            "ident": n,
            "r": r,
            "coord_frame": FIFF.FIFFV_COORD_DEVICE,
        }
        for n, r in enumerate(coils, start=1)
    ]
    fields = dict(raw.info) | {
        "comps": [grade | {"data": matrix | {"nrow": len(names), "ncol": 3}}],
        "hpi_results": [{"dig_points": points, "coord_trans": raw.info["dev_head_t"]}],
        "line_freq": 50.0,
    }
    raw = mne.io.RawArray(raw.get_data(), mne.Info(fields)).set_annotations(brain.annotations)
    write_raw(raw, mne_bids.BIDSPath("01", task="touch", datatype="meg", root=tmp_path / "data"))
    return tmp_path / "data", brain


def test_gradients_remove_the_room_and_a_moved_head_costs_its_trials(recorded, cache, out):
    data, brain = recorded
    cleaned = chain(data, out, cache.root)
    assert relative_error(cleaned.signals(brain.ch_names), brain.get_data()) < 1e-4
    assert cleaned.epochs.info.compensation_grade == 3
    positions = cleaned.epochs.cleaning.recipe.positions
    assert np.allclose(positions.distance, 0.006 * positions.time.between(12, 14.9), atol=1e-5)
    table = trials_table(out)
    overlapping = (table.onset + 0.75 >= 12) & (table.onset - 0.25 < 15)
    assert list(table.reason.fillna("")) == ["head moved" if moved else "" for moved in overlapping]
    warning = warned(cleaned.outcome, "head-moved")
    assert "over 4 mm" in warning and "4 in run 1" in warning
    lenient = chain(data, out, cache.root, cleaning={"movement_limit": 0.007})
    assert len(lenient.epochs.epochs.data) == 20
    assert lenient.outcome.computed == 1
