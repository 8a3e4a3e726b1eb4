"""Finding files, and reading tables, settings and maps."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app import read_map
from bids_app.derivatives.dataset import Derivatives
from bids_app.derivatives.names import entity_labels
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from bids_app.inputs.layout import associated_files
from bids_app.inputs.layout.filters import Filters, read_filter_file
from bids_app.inputs.layout.index import index_dataset
from bids_app.inputs.signals.read import event_names


def index(root, *names, filters=None):
    for name in names:
        path = root.joinpath(
            *[p for p in name.split("_") if p[:4] in ("sub-", "ses-")], "meg", name
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return index_dataset(root, [], filters or Filters(), validate=False).recordings


def run_names(recording):
    return [file.path.name for file in recording.runs]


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


@given(st.text().map("x{}".format))
def test_a_label_can_never_leave_its_folder(name):
    label = entity_labels([name], "setting")[name]
    assert label.isascii()
    assert label.isalnum()


@pytest.mark.parametrize("n_times", [1, 7])
def test_maps_come_back_as_written_from_either_hemisphere(n_times, tmp_path):
    values = np.random.default_rng(0).normal(size=(n_times, 1284)).astype(np.float32)
    times = -0.1 + np.arange(n_times) / 600.615
    files = StepFiles(Derivatives(tmp_path).location({"task": "a"}), "test", {}, [])
    left = files.source_map(values, times, {}, stat="t")
    assert left == "group/task-a_hemi-L_space-fsaverage_den-1k_stat-t_desc-test_statmap.func.gii"
    for name in (left, left.replace("hemi-L", "hemi-R")):
        estimate = read_map(str(tmp_path / name))
        np.testing.assert_array_equal(estimate.rh_data, values[:, 642:].T)
        np.testing.assert_allclose(estimate.times, times)
        assert estimate.subject == "fsaverage"
