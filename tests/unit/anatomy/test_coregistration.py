"""Fitting, scaling and warping a template to digitised points."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.transforms import apply_trans, rotation, translation

from bids_app.anatomy.coregistration.checks import group_head_positions
from bids_app.anatomy.coregistration.digitised import Digitised
from bids_app.anatomy.coregistration.register import Coregistrar
from bids_app.anatomy.solid_angles import encloses
from bids_app.anatomy.subjects import fsaverage
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.transforms import fit_rigid, fit_scaled
from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.simulation.sensors import sensor_info
from tests.support.notes import warned
from validation.simulation.heads import Misshape, digitised_info

INFANT = Misshape()


def fitted(info, asked="auto", cap="measured", subject=None):
    notes = Notes()
    coregistrar = Coregistrar(Digitised.of(info), cap, "file", notes)
    return coregistrar.by_points(subject or fsaverage(), asked), notes


def misplacement(fit, shape):
    """The median distance of the modelled cortex from the true one, in mm."""
    truth = shape.subject
    true = apply_trans(np.linalg.inv(truth.head.head_to_mri), truth.white)
    modelled = apply_trans(np.linalg.inv(fit.head_to_mri), fit.subject.white)
    return 1000 * np.median(np.linalg.norm(modelled - true, axis=1))


def with_electrodes(info, change):
    positions = change(np.array([channel["loc"][:3] for channel in info["chs"]]))
    named = {f"E{index}": position for index, position in enumerate(positions)}
    montage = mne.channels.make_dig_montage(named, coord_frame="head")
    return mne.create_info(list(named), 100.0, "eeg").set_montage(montage)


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


@settings(max_examples=4)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["neuromag", "eeg64"]), st.floats(0.6, 1.0))
def test_a_warp_follows_the_brain_and_keeps_the_layers_nested(seed, array, size):
    generator = np.random.default_rng(seed)
    shape = Misshape.drawn(generator, size)
    fit, _ = fitted(digitised_info(array, 100, shape, generator))
    assert fit.shaping == "warp"
    assert fit.size == pytest.approx(shape.size, rel=0.06)
    assert fit.median_distance < 0.0015
    assert misplacement(fit, shape) < 6
    scalp, outer, inner = fit.subject.head.layers
    assert encloses(scalp, outer.points[::40]).all() and encloses(outer, inner.points[::40]).all()
    assert encloses(inner, fit.subject.white[::200]).all()
    np.testing.assert_allclose(
        fit.subject.carried(fsaverage().white), fit.subject.white, atol=1e-12
    )


@settings(max_examples=6)
@given(st.integers(0, 2**32 - 1), st.floats(0.5, 1.3))
def test_scaling_recovers_a_size_and_a_pose(seed, size):
    head, generator = template_head(), np.random.default_rng(seed)
    pose = translation(*generator.normal(0, 0.02, 3)) @ rotation(*generator.normal(0, 0.2, 3))
    to_head = pose @ np.diag([size, size, size, 1])
    points = apply_trans(to_head, head.scalp.points[head.scalp.points[:, 2] > -0.03][::8])
    fiducials = apply_trans(to_head, head.fiducials + generator.normal(0, 0.004, (3, 3)))
    cortex = template_cortex(1284).positions
    back = apply_trans(fit_scaled(head, fiducials, points) @ to_head, cortex)
    assert np.linalg.norm(back - cortex, axis=1).mean() < 0.003


def test_a_flattened_head_is_not_turned_to_fit():
    shape = Misshape(width=1.13, flat=0.2, side=-0.53)
    fit, notes = fitted(digitised_info("neuromag", 100, shape), "scale")
    assert misplacement(fit, shape) < 12 and "axes" not in " ".join(notes.warnings)


def test_stray_points_do_not_dent_the_warp():
    info = digitised_info("neuromag", 100, INFANT)
    clean, _ = fitted(info)
    for point in info["dig"][5:45:8]:
        point["r"] *= 1.5
    assert np.linalg.norm(fitted(info)[0].subject.white - clean.subject.white, axis=1).max() < 0.004


@pytest.mark.parametrize("array", ["eeg19", "eeg64", "neuromag"])
def test_a_template_that_fits_is_left_as_it_is(array):
    fit, notes = fitted(sensor_info(array, 100))
    assert fit.subject.is_fsaverage and not notes.warnings


@pytest.mark.parametrize(("asked", "said"), [("rigid", "displaced"), ("auto", "was warped")])
def test_a_head_of_another_size_is_warned_of(asked, said):
    _, notes = fitted(digitised_info("neuromag", 100, INFANT), asked)
    warning = warned(notes, "head-size-differs")
    assert "% as large as that of fsaverage" in warning and said in warning


def test_fiducials_alone_scale_but_do_not_warp():
    info = digitised_info("neuromag", 100, Misshape(width=1, flat=0))
    del info["dig"][3:]
    fit, notes = fitted(info, "warp")
    assert (fit.shaping, fit.method) == ("scale", "fiducials")
    assert fit.size == pytest.approx(0.75, abs=0.02)
    assert warned(notes, "too-few-points-to-warp") and warned(notes, "no-head-points")


@pytest.mark.parametrize("factor", [1000, 100, 10, 2.54, 1 / 2.54, 0.1, 0.001])
def test_electrodes_in_the_wrong_unit_are_refused(factor):
    with pytest.raises(DataError, match="units and axes"):
        fitted(with_electrodes(sensor_info("eeg64", 100), lambda positions: factor * positions))


@pytest.mark.parametrize(
    "axes",
    [(1, 0, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0), (2, 0, 1)],
    ids=lambda axes: "".join("xyz"[axis] for axis in axes),
)
def test_swapped_axes_are_not_warped_away(axes):
    """The electrodes have no names that could tell."""
    info = with_electrodes(sensor_info("eeg64", 100), lambda positions: positions[:, axes])
    try:
        said = " ".join(fitted(info)[1].warnings)
    except DataError as error:
        said = str(error)
    assert "units and axes" in said


def test_one_electrode_far_from_the_scalp_is_named():
    info = sensor_info("eeg64", 100)
    info["chs"][info["ch_names"].index("Cz")]["loc"][2] += 0.04
    assert "electrodes Cz lie over 25 mm" in warned(fitted(info)[1], "stray-electrodes")
    info["bads"] = ["Cz"]
    assert not fitted(info)[1].warnings


@pytest.mark.parametrize("cap", ["measured", "nominal"])
@pytest.mark.parametrize("origin", [(0, 0, 0), (0, 0.012, 0.04), (0, 0.03, 0.04)])
def test_without_fiducials_the_origin_does_not_matter(cap, origin):
    info = sensor_info("eeg64", 100)
    fit, notes = fitted(with_electrodes(info, lambda positions: positions - origin), cap=cap)
    placed = fit.points[fit.points.kind == "electrode"][list("xyz")].to_numpy()
    expected = apply_trans(template_head().head_to_mri, Digitised.of(info).electrodes)
    assert np.linalg.norm(placed - expected, axis=1).max() < 0.005 and not notes.warnings


def test_fiducials_alone_show_up_a_wrong_transform():
    info, head = sensor_info("ctf151", 100), template_head()
    del info["dig"][3:]
    coregistrar = Coregistrar(Digitised.of(info), "measured", "file", notes := Notes())
    assert coregistrar.given(fsaverage(), head.head_to_mri) and not notes.warnings
    with pytest.raises(DataError, match="fiducial far from its place"):
        coregistrar.given(fsaverage(), translation(0, -0.03, 0) @ head.head_to_mri)


@pytest.mark.parametrize("cap", ["standard", "nominal"])
def test_a_cap_that_was_not_measured_shrinks_to_the_head(cap):
    info, small = sensor_info("eeg64", 100), Misshape(width=1, flat=0)
    fit, notes = fitted(info, cap=cap, subject=small.subject)
    placed = fit.points[fit.points.kind == "electrode"][list("xyz")].to_numpy()
    expected = small(apply_trans(template_head().head_to_mri, Digitised.of(info).electrodes))
    assert np.linalg.norm(placed - expected, axis=1).max() < (5e-4 if cap == "standard" else 0.005)
    assert fit.shaping == "rigid" and not notes.warnings


def test_a_makers_sphere_is_told_from_a_measured_cap():
    names = sensor_info("eeg64", 100)["ch_names"]
    info = mne.create_info(names, 1, "eeg").set_montage("biosemi64")
    info["chs"][3]["loc"][2] += 0.03
    assert Digitised.of(info).cap_is_a_sphere
    assert not Digitised.of(digitised_info("eeg19", 100, INFANT)).cap_is_a_sphere


def test_runs_share_a_head_position_only_within_the_tolerance():
    shifts = [translation(0, 0, z) for z in (0, 0.0005, 0.004, 0.0042, 0)]
    leaders, moved = group_head_positions(shifts, template_cortex(1284).positions, 0.001)
    assert leaders == [0, 0, 2, 2, 0]
    assert moved == pytest.approx(0.0042)
