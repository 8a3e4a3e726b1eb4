"""Which empty room belongs with a recording."""

import json
from datetime import datetime

import pytest

from bids_app.errors import DataError, MissingInputError
from bids_app.inputs.layout.empty_room import empty_room
from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.index import index_dataset
from tests.support.formats import index, run_names

ROOMS = [f"sub-emptyroom_ses-2020010{day}_task-noise_meg.fif" for day in (1, 7, 8)]


def name_room(root, name, sidecar="task-a_meg.json"):
    uri = f"bids::sub-emptyroom/ses-x/meg/{name}"
    (root / sidecar).write_text(json.dumps({"AssociatedEmptyRoom": uri}))


def room(root, recorded=None):
    return run_names(empty_room(index(root)[0], lambda: recorded))


def test_the_room_is_the_named_one_else_the_own_else_that_of_the_day(tmp_path):
    index(tmp_path, "sub-1_task-a_meg.fif", *ROOMS)
    with pytest.raises(MissingInputError, match="Nothing says which"):
        room(tmp_path)
    assert room(tmp_path, datetime(2020, 1, 7, 18)) == [ROOMS[1]]
    scans = "filename\tacq_time\nmeg/sub-1_task-a_meg.fif\t2020-01-09T10:00:00\n"
    (tmp_path / "sub-1" / "sub-1_scans.tsv").write_text(scans)
    assert room(tmp_path, datetime(2020, 1, 7, 18)) == [ROOMS[2]]
    index(tmp_path, "sub-1_task-noise_meg.fif")
    assert room(tmp_path) == ["sub-1_task-noise_meg.fif"]
    name_room(tmp_path, ROOMS[0])
    assert room(tmp_path) == [ROOMS[0]]


def test_another_room_does_not_stand_in_for_the_named_one(tmp_path):
    index(tmp_path, "sub-1_task-a_meg.fif", ROOMS[0])
    name_room(tmp_path, ROOMS[1])
    with pytest.raises(MissingInputError, match=f"{ROOMS[1]}, is not in the dataset"):
        room(tmp_path)


def test_only_the_named_runs_of_a_room_are_used(tmp_path):
    rooms = [f"sub-emptyroom_task-noise_run-{run}_meg.fif" for run in (1, 2, 3)]
    index(tmp_path, *(f"sub-1_task-a_run-{k}_meg.fif" for k in (1, 2)), *rooms)
    name_room(tmp_path, rooms[0], "task-a_run-1_meg.json")
    name_room(tmp_path, rooms[2], "task-a_run-2_meg.json")
    assert room(tmp_path) == rooms[::2]


def test_a_derivative_takes_its_own_version_of_the_room_that_the_raw_data_name(tmp_path):
    raw, derivative = tmp_path / "raw", tmp_path / "derivative"
    index(raw, "sub-1_task-a_meg.fif", *ROOMS)
    cleaned = [name.replace("meg.fif", "proc-clean_raw.fif") for name in ROOMS]
    index(derivative, "sub-1_task-a_epo.fif", *cleaned)
    name_room(raw, ROOMS[1])
    (recording,) = index_dataset(raw, [derivative], Filters(), validate=False).recordings
    assert run_names(empty_room(recording, lambda: None)) == [cleaned[1]]


def test_a_room_among_the_files_of_a_participant_who_was_not_asked_for(tmp_path):
    index(tmp_path, "sub-1_task-a_meg.fif", name := "sub-2_task-empty_meg.fif")
    name_room(tmp_path, name)
    (recording,) = index(tmp_path, filters=Filters(subjects=("1",)))
    assert run_names(empty_room(recording, lambda: None)) == [name]


@pytest.mark.parametrize("day", ["2020-01-07T09:43:00", "2020/01/07 09:43", "07.01.2020 09:43"])
def test_the_date_in_scans_picks_the_empty_room_only_if_it_is_certain(day, tmp_path):
    rooms = [f"sub-emptyroom_ses-{label}_task-noise_meg.fif" for label in ("20200108", "20200701")]
    index(tmp_path, "sub-1_task-a_meg.fif", *rooms)
    rows = "Filename;acq_time\r\nmeg\\sub-1_task-a_meg.fif;{}\r\n"
    (scans := tmp_path / "sub-1" / "sub-1_scans.tsv").write_bytes(rows.format(day).encode("utf-16"))
    assert room(tmp_path, datetime(2020, 7, 1)) == rooms[:1]
    scans.write_bytes(rows.format("07/01/2020").encode())
    with pytest.raises(DataError, match="Line 2 has the date '07/01/2020'"):
        room(tmp_path, datetime(2020, 7, 1))
