"""Where pybids or mne-bids answers wrongly or writes into the input, so that our code stays.

Each test shows the library's fault beside our answer. When a new release makes one fail, the code
that its docstring names can go.
"""

import json
import os
from datetime import UTC, datetime

import mne
import mne_bids
import nibabel
import numpy as np
import pytest
from bids import BIDSLayout, BIDSLayoutIndexer
from bids.layout import parse_file_entities

from bids_app.errors import DataError
from bids_app.inputs.events.table import read_events
from bids_app.inputs.layout.associated_files import events_table, site_files
from bids_app.inputs.layout.empty_room import empty_room
from bids_app.inputs.layout.filters import Filters, read_filter_file
from bids_app.inputs.layout.index import participants_in
from bids_app.inputs.layout.pybids_layout import entities_in
from bids_app.inputs.mri.fiducials import read_landmarks
from bids_app.notes import Notes
from bids_app.simulation.sensors import sensor_info
from tests.support.formats import (
    STEM,
    as_kit,
    index,
    locations,
    opened,
    run_names,
    snapshot,
    write_dataset,
    write_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of sidecars that are absent


def stock_layout(root, metadata=False):
    return BIDSLayout(root, validate=False, indexer=BIDSLayoutIndexer(index_metadata=metadata))


@pytest.mark.parametrize(
    ("path", "key", "theirs", "ours"),
    [
        ("/sub-1_task-zähl_eeg.edf", "task", "z", "zähl"),
        ("/sub-1_task-n-back_eeg.edf", "task", "n", "n-back"),
        ("/task-old/sub-1_task-a_eeg.edf", "task", "old", "a"),
        ("/sub-1_task-a_split-02_meg.fif", "split", None, "02"),
        ("/sub-1_task-a_filt-low_epo.fif", "filt", None, "low"),
    ],
)
def test_pybids_patterns_misread_labels(path, key, theirs, ours):
    """`_PATTERNS` and `_OTHER_ENTITY` in pybids_layout.py."""
    assert parse_file_entities(path).get(key) == theirs
    assert entities_in(path.rpartition("/")[2])[key] == ours


def test_pybids_patterns_miss_the_endings_of_mne(tmp_path):
    """`_PATTERNS`, and splits.py."""
    names = ["sub-1_task-a-epo.fif", "sub-1_task-a-epo-1.fif"]
    assert run_names(index(tmp_path, *names)[0]) == names[:1]
    assert not stock_layout(tmp_path).get(suffix="epo")


def test_pybids_lists_no_ctf_recording(tmp_path):
    """`_Indexer._index_dir`."""
    (folder := tmp_path / "sub-1" / "meg" / "sub-1_task-a_meg.ds").mkdir(parents=True)
    (folder / "sub-1_task-a_meg.meg4").touch()
    assert str(folder) not in stock_layout(tmp_path).get(return_type="filename")
    assert run_names(index(tmp_path)[0]) == [folder.name]


def test_pybids_crashes_on_an_untidy_description(tmp_path):
    """`_Indexer.__call__`."""
    description = {"DatasetType": "derivative", "GeneratedBy": {"Name": "ours"}}
    (tmp_path / "dataset_description.json").write_text(json.dumps(description))
    assert index(tmp_path, "sub-1_task-a_epo.fif")
    with pytest.raises(TypeError):
        stock_layout(tmp_path)


def test_pybids_crashes_on_a_name_in_a_code_page(tmp_path):
    """`_Indexer._index_file`."""
    try:
        (tmp_path / "Pr\udcfcfung.txt").touch()
    except OSError:
        pytest.skip("this file system takes only UTF-8")
    assert index(tmp_path, "sub-1_task-a_epo.fif")
    with pytest.raises(UnicodeEncodeError):
        stock_layout(tmp_path)


def test_pybids_knows_no_participant_without_files(tmp_path):
    """`participants_in`, by which such a one is reported as missing."""
    (tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    assert (stock_layout(tmp_path).get_subjects(), participants_in(tmp_path)) == ([], ["1"])


def test_pybids_takes_an_empty_list_for_no_filter(tmp_path):
    """`_NOTHING` in filters.py."""
    index(tmp_path, "sub-1_task-a_meg.fif")
    assert stock_layout(tmp_path).get(task=[])
    (path := tmp_path / "filter.json").write_text('{"task": []}')
    assert not Filters(queries=read_filter_file(path)).allow_recording({"task": "a"}, "meg")


def test_both_give_a_file_the_events_of_another(tmp_path):
    """`BIDSFile.inherited` and `applying`, and the lookups in associated_files.py."""
    (recording,) = index(tmp_path, "sub-1_task-a_meg.fif", other := "sub-1_task-a_acq-b_events.tsv")
    (file,) = recording.runs
    assert events_table(file, recording.tables) is None
    nearest = stock_layout(tmp_path).get_nearest(
        file.path, suffix="events", ignore_strict_entities=["suffix", "extension"]
    )
    matching = mne_bids.get_bids_path_from_fname(file.path).find_matching_sidecar("events", ".tsv")
    assert nearest == str(matching) == str(file.path.with_name(other))


def test_mne_bids_misses_a_calibration_at_the_top(tmp_path):
    """`site_files`."""
    (calibration := tmp_path / "acq-calibration_meg.dat").touch()
    (recording,) = index(tmp_path, "sub-1_task-a_meg.fif")
    assert site_files(recording)[0] == calibration
    assert mne_bids.get_bids_path_from_fname(recording.runs[0].path).meg_calibration_fpath is None


@pytest.fixture
def raw():
    return mne.io.RawArray(np.zeros((19, 500)), sensor_info("eeg19", 100.0))


@pytest.fixture
def eeg(raw, tmp_path):
    return mne_bids.get_bids_path_from_fname(write_dataset(raw, tmp_path, "brainvision"))


def writes_into(root, read):
    """A lock file that comes and goes changes its folder's time."""
    for path in (root, *root.rglob("*")):
        os.utime(path, (0, 0))
    before = snapshot(root)
    read()
    return snapshot(root) != before


def test_read_raw_bids_writes_into_the_input(eeg):
    """signals/read.py."""
    (eeg.directory / f"{STEM}_eeg.json").write_text("{}")
    assert not writes_into(eeg.root, lambda: opened(eeg.root))
    assert writes_into(eeg.root, lambda: mne_bids.read_raw_bids(eeg))


def test_both_lose_what_a_json_sidecar_says(eeg):
    """`apply_description`."""
    (eeg.root / "task-touch_eeg.json").write_text('{"PowerLineFrequency": 60}')
    (sidecar := eeg.directory / f"{STEM}_eeg.json").write_text("{}")
    assert mne_bids.read_raw_bids(eeg).info["line_freq"] is None
    sidecar.write_text("{}", "utf-8-sig")
    with pytest.raises(OSError, match="decode JSON"):
        stock_layout(eeg.root, metadata=True)
    assert opened(eeg.root)[0].info["line_freq"] == 60


def test_read_raw_bids_forgets_a_bad_channel(raw, eeg):
    """sensors/channels.py."""
    status = ["bad"] + ["good"] * 18
    write_table(
        eeg.directory / f"{STEM}_channels.tsv", name=raw.ch_names, type="EEG", Status=status
    )
    assert opened(eeg.root)[0].info["bads"] == ["Fp1"]
    assert mne_bids.read_raw_bids(eeg).info["bads"] == []


def test_read_raw_bids_places_no_electrode_without_a_coordinate_system(raw, eeg):
    """sensors/electrodes.py and sensors/coordsystem.py."""
    (eeg.directory / "sub-01_coordsystem.json").unlink()
    np.testing.assert_allclose(locations(opened(eeg.root)[0].info), locations(raw.info), atol=1e-7)
    assert np.isnan(locations(mne_bids.read_raw_bids(eeg).info)).all()


def test_mne_bids_misreads_a_table_from_a_spreadsheet(tmp_path):
    """tsv.py, cells.py and events/table.py."""
    (path := tmp_path / "events.tsv").write_text(
        "onset\tduration\ttrial_type\n1,500\t0\ta\n2.5\t0\ta\n"
    )
    assert mne_bids.events_file_to_annotation_kwargs(path)["onset"][0] == 1.5  # or is it 1500?
    with pytest.raises(DataError, match="1,500"):
        read_events(path, Notes())
    path.write_text("onset;duration;trial_type\n1,5;0;a\n")
    assert read_events(path, Notes()).onset.tolist() == [1.5]
    with pytest.raises(KeyError):
        mne_bids.events_file_to_annotation_kwargs(path)


@pytest.fixture
def meg(tmp_path):
    raw = mne.io.RawArray(np.zeros((306, 10)), sensor_info("neuromag", 100.0))
    path = write_dataset(raw.set_meas_date(datetime(2020, 1, 7, 18, tzinfo=UTC)), tmp_path, "fif")
    path.with_suffix(".json").write_text("{}")
    return mne_bids.get_bids_path_from_fname(path)


def test_read_raw_bids_leaves_the_head_of_kit_unplaced(tmp_path):
    """sensors/headshape.py."""
    raw = as_kit(mne.io.RawArray(np.zeros((151, 100)), sensor_info("ctf151", 100.0)))
    path = mne_bids.get_bids_path_from_fname(write_dataset(raw, tmp_path, "kit"))
    expected = raw.info["dev_head_t"]["trans"]
    np.testing.assert_allclose(opened(tmp_path)[0].info["dev_head_t"]["trans"], expected, atol=1e-5)
    theirs = mne_bids.read_raw_bids(path).info["dev_head_t"]
    assert theirs is None or not np.allclose(theirs["trans"], expected, atol=1e-3)


def test_find_empty_room_takes_the_next_days_and_writes_into_the_input(meg):
    """layout/empty_room.py."""
    rooms = [f"sub-emptyroom_ses-2020010{day}_task-noise_meg.fif" for day in (7, 8)]
    (recording,) = index(meg.root, *rooms)
    assert run_names(empty_room(recording, lambda: datetime(2020, 1, 7, 18))) == rooms[:1]
    assert meg.find_empty_room().fpath.name == rooms[1]
    assert writes_into(meg.root, lambda: meg.find_empty_room(use_sidecar_only=True))


def test_get_head_mri_trans_writes_into_the_input_and_needs_the_raw_recording(
    meg, tmp_path_factory
):
    """mri/fiducials.py."""
    (mri := tmp_path_factory.mktemp("subjects") / "sub-01" / "mri").mkdir(parents=True)
    (anat := meg.root / "sub-01" / "anat").mkdir()
    volume = np.zeros((4, 4, 4), np.uint8)
    nibabel.save(nibabel.MGHImage(volume, np.eye(4)), mri / "T1.mgz")
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), anat / "sub-01_T1w.nii")
    voxels = {"LPA": [-80, 0, 0], "NAS": [0, 100, 0], "RPA": [80, 0, 0]}
    sidecar = anat / "sub-01_T1w.json"
    sidecar.write_text(json.dumps({"AnatomicalLandmarkCoordinates": voxels}))

    def theirs():
        mne_bids.get_head_mri_trans(meg, fs_subject="sub-01", fs_subjects_dir=mri.parents[1])

    assert writes_into(meg.root, theirs)
    meg.fpath.rename(meg.directory / f"{STEM}_epo.fif")
    with pytest.raises(FileNotFoundError):
        theirs()
    assert read_landmarks([sidecar], None, mri.parent, Notes())[1].shape == (3, 3)
