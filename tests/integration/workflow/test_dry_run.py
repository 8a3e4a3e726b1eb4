"""What --dry-run finds without signals: empty rooms, and mistakes in what the settings name."""

import json
import re
import shutil
from datetime import datetime

import mne_bids
import pandas as pd
import pytest

from bids_app.errors import MissingInputError
from bids_app.inputs.layout.empty_room import empty_room
from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.index import index_dataset
from tests.support.studies import edit_epochs, only
from tests.unit.inputs.test_layout import index, run_names

ROOMS = [f"sub-emptyroom_ses-2020010{day}_task-noise_meg.fif" for day in (1, 7, 8)]


def name_room(root, name, sidecar="task-a_meg.json"):
    uri = f"bids::sub-emptyroom/ses-x/meg/{name}"
    (root / sidecar).write_text(json.dumps({"AssociatedEmptyRoom": uri}))


def room(recording, recorded=None):
    return run_names(empty_room(recording, lambda: recorded))


def test_the_room_is_the_named_one_else_the_own_else_that_of_the_day(tmp_path):
    (recording,) = index(tmp_path, "sub-1_task-a_meg.fif", *ROOMS)
    with pytest.raises(MissingInputError, match="Nothing says which"):
        room(recording)
    assert room(recording, datetime(2020, 1, 7, 18)) == [ROOMS[1]]
    scans = "filename\tacq_time\nmeg/sub-1_task-a_meg.fif\t2020-01-09T10:00:00\n"
    (tmp_path / "sub-1" / "sub-1_scans.tsv").write_text(scans)
    assert room(recording, datetime(2020, 1, 7, 18)) == [ROOMS[2]]
    index(tmp_path, "sub-1_task-noise_meg.fif")
    assert room(recording) == ["sub-1_task-noise_meg.fif"]
    name_room(tmp_path, ROOMS[0])
    assert room(recording) == [ROOMS[0]]


def test_another_room_does_not_stand_in_for_the_named_one(tmp_path):
    (recording,) = index(tmp_path, "sub-1_task-a_meg.fif", ROOMS[0])
    name_room(tmp_path, ROOMS[1])
    with pytest.raises(MissingInputError, match=f"{ROOMS[1]}, is not in the dataset"):
        room(recording)


def test_only_the_named_runs_of_a_room_are_used(tmp_path):
    rooms = [f"sub-emptyroom_task-noise_run-{run}_meg.fif" for run in (1, 2, 3)]
    (recording,) = index(tmp_path, *(f"sub-1_task-a_run-{k}_meg.fif" for k in (1, 2)), *rooms)
    name_room(tmp_path, rooms[0], "task-a_run-1_meg.json")
    name_room(tmp_path, rooms[2], "task-a_run-2_meg.json")
    assert room(recording) == rooms[::2]


def test_a_derivative_takes_its_own_version_of_the_room_that_the_raw_data_name(tmp_path):
    raw, derivative = tmp_path / "raw", tmp_path / "derivative"
    index(raw, "sub-1_task-a_meg.fif", *ROOMS)
    cleaned = [name.replace("meg.fif", "proc-clean_raw.fif") for name in ROOMS]
    index(derivative, "sub-1_task-a_epo.fif", *cleaned)
    name_room(raw, ROOMS[1])
    (recording,) = index_dataset(raw, [derivative], Filters(), validate=False).recordings
    assert room(recording) == [cleaned[1]]


def rooms_shown(shown):
    """For each recording's file, the room's."""
    pairs = {}
    for entry in re.split(r"\n(?=\S)", shown):
        for file in re.findall(r"  found +(\S+)", entry):
            (pairs[file],) = re.findall(r"(?:noise|room) +(sub-\S+)", entry)
    return pairs


@pytest.mark.parametrize(("name", "count"), [("ds000117", 96), ("ds000246", 2), ("ds000247", 5)])
def test_public_layouts_get_the_rooms_that_their_sidecars_name(
    name, count, real_data, cortistat, tmp_path
):
    root = tmp_path / name
    shutil.copytree(real_data / "layouts" / name, root, copy_function=shutil.copyfile)
    pairs = rooms_shown(cortistat(root, "participant", "--dry-run").succeeds().out)
    assert len(pairs) == count
    for file, shown in pairs.items():
        path = mne_bids.get_bids_path_from_fname(root / file)
        assert path.find_empty_room(use_sidecar_only=True).fpath == root / shown
    for sidecar in root.glob("**/*_meg.json"):
        sidecar.write_text(
            sidecar.read_text("utf-8").replace("AssociatedEmptyRoom", "Was"), "utf-8"
        )
    by_date = cortistat(root, "participant", "--dry-run", settings=["noise.source=empty-room"])
    assert rooms_shown(by_date.out) == pairs


@pytest.fixture
def problems(cortistat, out):
    def run(root, *settings):
        shown = cortistat(
            root, "participant", "--dry-run", settings=settings, analyses=()
        ).succeeds()
        assert not out.exists()
        return "\n".join(line for line in shown.out.splitlines() if line.startswith("  problem"))

    return run


def test_columns_are_checked_against_the_tables_without_the_signals(dataset, problems):
    root = dataset("raw", array="eeg19", runs=2)
    for run, path in enumerate(sorted(root.glob("**/*_events.tsv"))):
        events = pd.read_csv(path, sep="\t").assign(size=range(40), side="left", pace="slow")
        events.drop(columns=["pace"] * run).to_csv(path, sep="\t", index=False)
    assert not problems(root, "regression.formula=hand * previous(size)")
    only(root, "**/*run-1_eeg.vhdr").write_text("")
    assert "Did you mean 'size'?" in problems(root, "regression.formula=sise")
    assert "run-2_events.tsv: It has no column 'pace'" in problems(root, "regression.formula=pace")
    assert "side should hold numbers" in problems(root, "regression.formula=log(side)")
    factors = 'tomography.factors={limb=["hand", "foot"]}'
    assert "no column 'correct'" in problems(root, factors, "tomography.hit_column=correct")


def test_columns_are_checked_against_the_metadata_of_epochs(dataset, problems):
    root = dataset(array="eeg19")
    sizes = pd.DataFrame({"size": range(40)})
    edit_epochs(only(root, "**/*_epo.fif"), lambda epochs: setattr(epochs, "metadata", sizes))
    assert not problems(root, "regression.formula=size")
    assert "Did you mean 'size'?" in problems(root, "regression.formula=sise")
