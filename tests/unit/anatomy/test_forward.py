import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.io.constants import FIFF
from mne.transforms import apply_trans, rotation, translation

from bids_app.anatomy.coregistration.head_positions import group_head_positions
from bids_app.anatomy.forward.conductor import Conductor
from bids_app.anatomy.solid_angles import encloses
from bids_app.anatomy.templates.cortex import nearest_sources, template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.transforms.fitting import fit_rigid
from bids_app.simulation.sensors import sensor_info
from bids_app.stats.peaks import find_peaks
from validation.references import mne_python

SOURCES = slice(None, None, 7)
TILT = translation(0.002, -0.003, 0.001) @ rotation(0.04, -0.03, 0.05)


def worst_error(ours, theirs):
    return np.max(np.linalg.norm(ours - theirs, axis=(1, 2)) / np.linalg.norm(theirs, axis=(1, 2)))


def both_gains(info, model, n_layers=1, to_mri=None):
    head, sources = template_head(642), template_cortex(1284).positions[SOURCES]
    to_mri = TILT @ head.head_to_mri if to_mri is None else to_mri
    helmet = info["dev_head_t"] and to_mri @ info["dev_head_t"]["trans"]
    ours = Conductor(head, mne_python.NoCache(), meg_model=model).gain(
        info, sources, to_mri, helmet
    )
    theirs = (
        mne_python.mne_bem(head, n_layers)
        if model == "bem"
        else mne_python.mne_sphere(head, to_mri)
    )
    forward = mne_python.mne_forward(info, sources, to_mri, theirs)
    return ours, mne_python.gain_of(forward, to_mri)


@pytest.mark.parametrize("array", ["neuromag", "ctf151"])
@pytest.mark.parametrize("model", ["bem", "sphere"])
def test_meg_forward_equals_mne(array, model):
    assert worst_error(*both_gains(sensor_info(array, 100), model)) < 1e-4


def test_meg_forward_with_gradient_compensation_equals_mne():
    info = sensor_info("ctf151", 100)
    sensors, references = info["ch_names"][:-3], info["ch_names"][-3:]
    for channel in info["chs"][-3:]:
        channel.update(kind=FIFF.FIFFV_REF_MEG_CH, coil_type=FIFF.FIFFV_COIL_CTF_REF_MAG)
        channel["loc"][2] += 0.2
    weights = np.random.default_rng(0).normal(size=(len(sensors), 3))
    table = {"nrow": len(sensors), "ncol": 3, "row_names": sensors, "col_names": references}
    with info._unlock():  # there is no public way to give a recording its compensation
        calibration = {"rowcals": np.ones(len(sensors)), "colcals": np.ones(3)}
        info["comps"] = [{"kind": 3, "data": table | {"data": weights}, **calibration}]
    plain = both_gains(info, "bem")[0]
    raw = mne.io.RawArray(np.zeros((info["nchan"], 2)), info).apply_gradient_compensation(3)
    ours, theirs = both_gains(raw.info, "bem")
    assert worst_error(ours[:, :, :-3], theirs) < 1e-4
    assert worst_error(ours, plain) > 0.01


def test_eeg_forward_equals_mne():
    # Electrodes on the mesh itself: off it, the two find slightly different nearest points.
    scalp = template_head(642).layers[0]
    points = np.einsum("c,tck->tk", [0.5, 0.3, 0.2], scalp.corners[::20])
    names = [f"E{index}" for index in range(len(points))]
    montage = mne.channels.make_dig_montage(
        dict(zip(names, points, strict=True)), coord_frame="head"
    )
    info = mne.create_info(names, 100.0, "eeg").set_montage(montage)
    gains = both_gains(info, "bem", 3, np.eye(4))
    assert worst_error(*(gain - gain.mean(axis=2, keepdims=True) for gain in gains)) < 1e-4


def test_layers_are_nested_and_hold_the_cortex():
    scalp, outer, inner = template_head().layers
    for outside, inside in [(scalp, outer), (outer, inner)]:
        assert encloses(outside, inside.points[::3]).all()
        assert not encloses(inside, outside.points[::3]).any()
        assert np.abs(outside.project(inside.points).distances).min() > 0.001
    assert np.linalg.norm(outer.points - inner.points, axis=1).max() <= 0.007 + 1e-9
    assert encloses(inner, template_cortex(1284).positions).all()
    assert np.abs(template_head().scalp.project(scalp.points).distances).max() < 1e-6


def test_nearest_points_equal_a_dense_search():
    scalp, generator = template_head(642).layers[0], np.random.default_rng(0)
    points = scalp.points[::13] + generator.normal(0, 0.006, (50, 3))
    steps = np.array([(i, j, 20 - i - j) for i in range(21) for j in range(21 - i)]) / 20
    dense = (steps @ scalp.corners).reshape(-1, 3)
    expected = np.array([np.linalg.norm(dense - point, axis=1).min() for point in points])
    excess = expected - np.abs(scalp.project(points).distances)
    assert excess.min() > -1e-12
    assert excess.max() < 5e-4


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_rigid_fit_recovers_a_transform_despite_sloppy_fiducials_and_stray_points(seed):
    head, generator = template_head(), np.random.default_rng(seed)
    truth = translation(*generator.normal(0, 0.02, 3)) @ rotation(*generator.normal(0, 0.2, 3))
    points = head.scalp.points[head.scalp.points[:, 2] > -0.03][::4]
    points = points + generator.normal(0, 0.001, points.shape)
    points[:5] *= 1.6
    fiducials = head.fiducials + generator.normal(0, 0.004, (3, 3))
    to_head = np.linalg.inv(truth)
    fitted = fit_rigid(head, apply_trans(to_head, fiducials), apply_trans(to_head, points))
    cortex = template_cortex(1284).positions
    assert np.linalg.norm(apply_trans(fitted @ to_head, cortex) - cortex, axis=1).mean() < 0.002


def test_runs_share_a_head_position_only_within_the_tolerance():
    shifts = [translation(0, 0, z) for z in (0, 0.0005, 0.004, 0.0042, 0)]
    leaders, moved = group_head_positions(shifts, template_cortex(1284).positions, 0.001)
    assert leaders == [0, 0, 2, 2, 0]
    assert moved == pytest.approx(0.0042)


@pytest.mark.parametrize(
    ("mni", "region"),
    [
        ((-38, -20, 60), "precentral"),
        ((44, -22, 8), "transversetemporal"),
        ((-12, -84, 6), "pericalcarine"),
        ((36, -50, -18), "fusiform"),
    ],
)
def test_landmarks_have_their_textbook_names(mni, region):
    cortex = template_cortex(20484)
    nearest = np.argmin(np.linalg.norm(1000 * cortex.positions - mni, axis=1))
    assert cortex.regions[nearest] == region
    assert (nearest < 10242) == (mni[0] < 0)


def test_each_source_colours_its_own_vertex():
    own = np.r_[np.arange(2562), 10242 + np.arange(2562)]
    np.testing.assert_array_equal(nearest_sources(5124)[own], np.arange(5124))


def test_peaks_are_the_planted_maxima_without_their_close_neighbours():
    cortex, times = template_cortex(5124), np.arange(40) / 100
    score = np.zeros((40, 5124))
    for time, vertex, height in [(10, 3, 5.0), (30, 3, 4.0), (10, 4000, 3.0), (13, 3, 4.5)]:
        distances = np.linalg.norm(cortex.positions - cortex.positions[vertex], axis=1)
        score[time] += height * np.maximum(1 - distances / 0.02, 0)
    peaks = find_peaks(score, cortex.adjacency, cortex.positions, times, apart=(0.03, 0.05), most=9)
    assert peaks == [(10, 3), (30, 3), (10, 4000)]
