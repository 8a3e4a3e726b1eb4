"""Untidy `events.tsv`, `channels.tsv`, `electrodes.tsv` and JSON sidecars of a raw dataset."""

import json
import shutil

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans
from scipy.spatial.transform import Rotation

from bids_app.errors import DataError
from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.index import index_dataset
from bids_app.inputs.signals.read import event_names, open_runs
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import common_info
from bids_app.preprocessing.cleaning.head_tracking import tracking_method
from bids_app.settings.shared import ChannelSettings
from bids_app.simulation.sensors import sensor_info
from bids_app.simulation.writing import describe_study
from tests.support.formats import (
    LANDMARKS,
    STEM,
    TO_ALS,
    locations,
    opened,
    write_dataset,
    write_electrodes,
    write_systems,
    write_table,
)
from tests.support.notes import remarked, warned
from tests.support.studies import only
from validation.simulation.neuromag import with_head_coils


@pytest.fixture(scope="module")
def raw():
    info = sensor_info("eeg19", 100.0)
    signal = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-5, (19, 1000)), info)
    return signal.set_annotations(mne.Annotations([1, 2, 3, 4], 0, [*"abab"]))


@pytest.fixture
def root(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def folder(raw, root):
    return write_dataset(raw, root, "edf").parent


def events(folder, stem=STEM, **columns):
    write_table(folder / f"{stem}_events.tsv", onset=[1, 2, 3, 4], duration=0, **columns)


def names(root, *conditions):
    recording, notes = index_dataset(root, [], Filters()).recordings[0], Notes()
    found = [n for run in open_runs(recording, notes, conditions) for n in run.events.trial_type]
    assert found == event_names(recording, conditions)
    return found, notes


def test_codes_name_the_events_where_trial_type_is_not_filled_in(folder, root):
    events(folder, trial_type="n/a", value=[1, 10, None, 2])  # written as 1.0
    found, notes = names(root)
    assert found == ["1", "10", "2"]
    assert "1 of the rows" in warned(notes, "events-incomplete")


def test_a_type_with_several_values_is_parted_only_on_request(folder, root):
    events(folder, trial_type=["face", "face", "key", "key"], value=[5, 6, 5, 5])
    found, notes = names(root, "face")
    assert found == ["face", "face", "key", "key"]
    assert len(notes.remarks) == 1
    assert "'face' pools the values 5, 6" in remarked(notes, "event-values-pooled")
    assert names(root, "face/5", "face/6")[0] == ["face/5", "face/6", "key", "key"]
    assert names(root, "face/6", "key")[0] == ["face", "face/6", "key", "key"]


def test_names_that_a_spreadsheet_changed_in_one_run(folder, root):
    path = only(folder, "*.edf")
    for run in (1, 2):
        shutil.copy(path, folder / f"{STEM}_run-{run}_eeg.edf")
    path.unlink()
    events(folder, f"{STEM}_run-1", trial_type=["01", "02", "03", "Go"])
    events(folder, f"{STEM}_run-2", trial_type=["1", "03", "3", "go"])
    found, notes = names(root)
    assert found == ["01", "02", "03", "Go", "01", "03", "3", "go"]
    assert "Go and go" in warned(notes, "event-names-differ-in-case")
    assert names(root, "1", "2")[0] == ["1", "2", "03", "Go", "1", "03", "3", "go"]


@pytest.mark.parametrize("content", ["", "\r\n", "name\ttype\tunits\n"])
def test_an_empty_channels_table_changes_nothing(content, raw, folder, root):
    (folder / f"{STEM}_channels.tsv").write_text(content)
    run, notes = opened(root)
    assert (run.info["ch_names"], run.info["bads"]) == (raw.ch_names, [])
    assert set(run.info.get_channel_types()) == {"eeg"}
    assert remarked(notes, "empty-channels-table")


def channels(folder, listed, bad=(), eog=()):
    rows = range(len(listed))
    status = ["BAD " if row in bad else "good" for row in rows]
    types = ["veog" if row in eog else "EEG" for row in rows]
    write_table(folder / f"{STEM}_channels.tsv", name=listed, type=types, status=status)


@pytest.mark.parametrize("spell", [str, str.upper, "EEG {}-REF".format, "{}..".format])
def test_channels_are_found_in_any_order_and_spelling(spell, raw, folder, root):
    channels(folder, [spell(name) for name in raw.ch_names[::-1]], bad=[0], eog=[18])
    run, notes = opened(root)
    assert run.info["bads"] == ["O2"]
    assert run.info.get_channel_types() == ["eog"] + ["eeg"] * 18
    assert not notes.warnings


def test_a_repeated_channel_is_refused_only_if_its_rows_disagree(raw, folder, root):
    channels(folder, [*raw.ch_names, "Fp1"], bad=[0, 19])
    assert opened(root)[0].info["bads"] == ["Fp1"]
    channels(folder, [*raw.ch_names, "Fp1"], bad=[19])
    with pytest.raises(DataError, match="lists Fp1 twice"):
        opened(root)


def test_a_name_that_the_signal_file_repeats_too(raw, folder, root):
    path = only(folder, "*.edf")
    path.write_bytes(path.read_bytes().replace(b"Fp2 ", b"Fp1 ", 1))
    channels(folder, ["Fp1", "Fp1", *raw.ch_names[2:]], bad=[1])
    assert opened(root)[0].info["bads"] == ["Fp1-1"]


def test_a_bad_channel_that_cannot_be_found_is_never_passed_over(raw, folder, root):
    channels(folder, ["Fpl", *raw.ch_names[1:]], bad=[0])
    with pytest.raises(DataError, match=r"leaves out Fpl.*Fp1"):
        opened(root)
    channels(folder, ["Fpl", *raw.ch_names], bad=[0])
    assert "Fpl" in warned(opened(root)[1], "bad-channels-absent")
    (folder / f"{STEM}_channels.tsv").write_text("name\tstatus\nFp1\tnoisy\n")
    with pytest.raises(DataError, match="'noisy'"):
        opened(root)


def test_a_channel_in_a_projection_can_be_retyped(raw, root):
    projected = raw.copy().set_eeg_reference(projection=True)
    channels(write_dataset(projected, root, "fif").parent, raw.ch_names, eog=[0])
    assert opened(root)[0].info.get_channel_types()[:2] == ["eog", "eeg"]


@pytest.mark.parametrize(("axes", "scale"), [(np.eye(3), 1), (TO_ALS, 100), (TO_ALS.T, 1000)])
def test_electrodes_without_a_coordinate_system(axes, scale, raw, folder, root):
    only(folder, "*coordsystem.json").unlink()
    write_electrodes(folder, raw.ch_names, scale * 0.8 * locations(raw.info) @ axes.T)
    run, notes = opened(root)
    np.testing.assert_allclose(locations(run.info), 0.8 * locations(raw.info), atol=1e-7)
    assert warned(notes, "electrode-axes-from-names")


def test_electrodes_whose_axes_nothing_tells(raw, root):
    numbered = raw.copy().rename_channels({n: f"E{k}" for k, n in enumerate(raw.ch_names)})
    folder = write_dataset(numbered, root, "edf").parent
    only(folder, "*coordsystem.json").unlink()
    with pytest.raises(DataError, match=r"coordsystem\.json that names its axes"):
        common_info([opened(root)[0]], ChannelSettings(), Notes())
    measured = raw.get_montage().get_positions()
    places = np.r_[locations(raw.info), [measured[name] for name in LANDMARKS]]
    turned = 100 * Rotation.from_rotvec([1, 2, 0.5]).apply(places) + 20
    write_electrodes(folder, [*numbered.ch_names, "Nz", "LPA", "RPA"], turned)
    found = opened(root)[0].info
    np.testing.assert_allclose(locations(found), locations(raw.info), atol=1e-7)
    np.testing.assert_allclose(found["dig"][1]["r"], measured["nasion"], atol=1e-7)


@pytest.mark.parametrize("system", ["EEGLAB", " ctf", "Other", "fsaverage"])
def test_electrodes_in_a_named_system(system, raw, folder, root):
    only(folder, "*electrodes.tsv").unlink()
    places = locations(raw.info) @ TO_ALS.T
    if system == "fsaverage":
        montage = mne.channels.make_standard_montage("fsaverage_1005")
        from_head = np.linalg.inv(mne.channels.compute_native_head_t(montage)["trans"])
        places = apply_trans(from_head, locations(raw.info))
    write_electrodes(folder, raw.ch_names, 1000 * places, "sub-01_space-x_electrodes.tsv")
    stated = {"EEGCoordinateUnits": "MM", "EEGCoordinateSystemDescription": "ALS orientation"}
    write_systems(folder, "sub-01_space-x_coordsystem.json", EEGCoordinateSystem=system, **stated)
    run, notes = opened(root)
    np.testing.assert_allclose(locations(run.info), locations(raw.info), atol=1e-6)
    assert not notes.warnings


def test_positions_on_an_ideal_sphere_are_not_taken_for_a_head(raw, folder, root):
    sphere = mne.channels.make_standard_montage("biosemi64", head_size=1).get_positions()["ch_pos"]
    write_electrodes(folder, [*sphere], np.array([*sphere.values()]) @ TO_ALS.T)
    write_systems(folder, EEGCoordinateSystem="CTF", EEGCoordinateUnits="mm")
    info, are_standard = common_info([opened(root)[0]], ChannelSettings(), notes := Notes())
    assert are_standard
    np.testing.assert_allclose(locations(info), locations(raw.info), atol=1e-6)
    assert "ideal sphere" in warned(notes, "standard-electrodes")


def test_an_electrode_with_two_positions_is_refused(raw, folder, root):
    write_electrodes(folder, ["Fp2", *raw.ch_names[1:]], locations(raw.info))
    with pytest.raises(DataError, match="gives Fp2 a second position"):
        opened(root)


@pytest.mark.parametrize("ending", ["raw", "epo"])
def test_a_derivative_without_positions_takes_the_raw_datasets(ending, raw, folder, root, tmp_path):
    (beside := tmp_path / "cleaned" / "sub-01" / "eeg").mkdir(parents=True)
    describe_study(tmp_path / "cleaned", raw=False)
    signal = raw.copy() if ending == "raw" else mne.Epochs(raw, preload=True)
    write_electrodes(folder, raw.ch_names, 0.9 * locations(raw.info))
    for share in (1, 0.9):  # its own go first
        signal.save(beside / f"{STEM}_{ending}.fif", overwrite=True)
        found = opened(root, tmp_path / "cleaned")[0].info
        np.testing.assert_allclose(locations(found), share * locations(raw.info), atol=1e-7)
        signal.set_montage(None)


def test_eeg_positions_leave_the_head_shape_of_meg_alone(root):
    info = sensor_info("neuromag+eeg64", 100.0)
    signal, places = mne.io.RawArray(np.zeros((370, 100)), info), locations(info)[306:]
    for channel in signal.info["chs"][306:]:
        channel["loc"][:] = np.nan
    folder = write_dataset(signal, root, "fif").parent
    write_electrodes(folder, signal.ch_names[306:], places)
    write_systems(folder, EEGCoordinateSystem="ElektaNeuromag", EEGCoordinateUnits="m")
    found = opened(root)[0].info
    np.testing.assert_allclose(locations(found)[306:], places, atol=1e-7)
    for name in ("hsp", *LANDMARKS):
        ours, theirs = (i.get_montage().get_positions()[name] for i in (found, info))
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


def test_head_coils_count_unless_the_sidecar_says_they_were_off(root):
    raw = mne.io.RawArray(np.zeros((306, 100)), with_head_coils(sensor_info("neuromag", 1000.0)))
    folder = write_dataset(raw, root, "fif").parent
    for stated, method in ((True, "coils"), (False, "")):
        (folder / f"{STEM}_meg.json").write_text(json.dumps({"ContinuousHeadLocalization": stated}))
        assert tracking_method(opened(root)[0].info) == method


def test_the_json_sidecar_is_inherited_and_compared_with_the_file(folder, root):
    (root / "task-touch_eeg.json").write_bytes('{"PowerLineFrequency": "60"}'.encode("utf-16"))
    stated = {"SamplingFrequency": 200, "RecordingDuration": 30}
    (folder / f"{STEM}_eeg.json").write_text(json.dumps(stated))
    run, notes = opened(root)
    assert run.info["line_freq"] == 60
    assert "200 Hz" in warned(notes, "sidecar-rate-differs")
    assert all(text in warned(notes, "shorter-than-sidecar") for text in ("10.0 s", "30 s"))
