"""Finding recordings, and choosing among them."""

import json
import pickle

import pytest
from bids import BIDSLayout

from bids_app.errors import NoMatchError, SettingsError
from bids_app.inputs.layout import associated_files
from bids_app.inputs.layout.filters import Filters, read_filter_file
from bids_app.inputs.layout.index import index_dataset
from bids_app.inputs.signals.read import event_names
from tests.support.formats import index, run_names, snapshot


def test_no_trial_is_found_twice(tmp_path):
    (recording,) = index(
        tmp_path,
        "sub-1_task-a_epo.fif",
        "sub-1_task-a_proc-ica_epo.fif",
        "sub-1_task-a_proc-clean_split-01_epo.fif",
        "sub-1_task-a_proc-clean_split-02_epo.fif",
        "sub-1_task-a_run-1_proc-clean_raw.fif",
        "sub-1_task-a_ave.fif",
        "sub-1_task-noise_raw.fif",
        "sub-average_task-a_ave.fif",
    )
    assert run_names(recording) == ["sub-1_task-a_proc-clean_split-01_epo.fif"]
    assert len(associated_files.files_read(recording)) == 2


def test_rival_versions_need_a_filter(tmp_path):
    names = [f"sub-1_task-a_run-{run}_desc-{desc}_epo.fif" for run in (1, 2, 10) for desc in "xy"]
    with pytest.raises(SettingsError, match="--bids-filter-file"):
        event_names(index(tmp_path, *names)[0])
    path = tmp_path / "filter.json"
    path.write_text(json.dumps({"session": None, "meg": {"description": "y", "run": ["02", 10]}}))
    (recording,) = index(tmp_path, filters=Filters(queries=read_filter_file(path)))
    assert run_names(recording) == [names[3], names[5]]
    assert not recording.rivals
    path.write_text('{"sesion": "1"}')
    with pytest.raises(SettingsError, match="Did you mean 'session'"):
        read_filter_file(path)


def filtered(root, content):
    (path := root / "filter.json").write_text(json.dumps(content))
    filters = Filters(queries=read_filter_file(path))
    return [name for recording in index(root, filters=filters) for name in run_names(recording)]


def test_a_filter_matches_whole_labels_in_their_case(tmp_path):
    labels = ("a", "a+b", "ab", "a_acq-x", "B")
    names = dict(zip(labels, (f"sub-1_task-{label}_meg.fif" for label in labels), strict=True))
    index(tmp_path, *names.values())
    for content, expected in [
        ({"task": "a", "acquisition": None}, ["a"]),
        ({"task": ["task-a+b", "b"]}, ["a+b"]),
        ({"acq": "*", "extension": "fif", "datatype": "meg"}, ["a_acq-x"]),
        ({"task": "a", "acq": [None, "x"], "eeg": {"task": "B"}}, ["a", "a_acq-x"]),
    ]:
        assert filtered(tmp_path, content) == [names[label] for label in expected]
    for content in ({"task": []}, {"datatype": "eeg"}):
        with pytest.raises(NoMatchError):
            filtered(tmp_path, content)


def test_only_those_asked_for_are_indexed_and_only_once(tmp_path, monkeypatch):
    index(tmp_path, *(f"sub-{label}_task-{task}_meg.fif" for label in (1, 12) for task in "ab"))
    (tmp_path / "sub-1" / "meg" / "sub-1_events.tsv").touch()
    layouts = []

    def watched(*arguments, **options):
        layouts.append(BIDSLayout(*arguments, **options))
        return layouts[-1]

    monkeypatch.setattr("bids_app.inputs.layout.pybids_layout.BIDSLayout", watched)
    before = snapshot(tmp_path)
    first = index_dataset(tmp_path, [], Filters(("1",), tasks=("a",)), validate=False)
    _, other = first.refiltered(Filters(("1",))).recordings
    sent = pickle.dumps(other)
    assert len(associated_files.files_read(pickle.loads(sent))) == 2
    assert b"sub-12" not in sent and b"bids.layout" not in sent
    assert [layout.get(return_type="id", target="sub") for layout in layouts] == [["1"]]
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("folder", ["sub-9_task-z/eeg", "a::b [1]", "derivatives"])
def test_neither_the_path_of_a_dataset_nor_stray_files_matter(folder, tmp_path):
    index(root := tmp_path / folder, name := "sub-1_task-é-1-epo.fif")
    (root / "dataset_description.json").write_text("[1]")
    for stray in ("layout_config.json", f"sub-1/meg/._{name}", f"sub-1/meg/old/{name}"):
        (root / stray).parent.mkdir(exist_ok=True)
        (root / stray).touch()
    (recording,) = index(root)
    assert (recording.entities, run_names(recording)) == ({"sub": "1", "task": "é-1"}, [name])
