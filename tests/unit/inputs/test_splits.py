"""Files in parts are read whole and once, or not at all."""

import shutil

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import CortistatError, DataError, MissingInputError
from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.index import index_dataset
from bids_app.inputs.signals.read import open_runs
from bids_app.notes import Notes

DATA = np.random.default_rng(0).normal(size=(8, 30_000)).astype(np.float32)
FORMS = [(suffix, naming) for suffix in ("epo", "raw", "meg") for naming in ("bids", "neuromag")]
every_form = pytest.mark.parametrize(("suffix", "naming"), FORMS)


def save(root, suffix, naming, entities="proc-clean", data=DATA):
    """Returns the parts in order."""
    (folder := root / "sub-1" / "meg").mkdir(parents=True, exist_ok=True)
    signal = mne.io.RawArray(data, mne.create_info(8, 100.0, "mag"))
    if suffix == "epo":
        signal = mne.make_fixed_length_epochs(signal, 10.0, preload=True)
    name = folder / f"sub-1_task-a_{entities}_{suffix}.fif"
    return signal.save(name, split_size="1.27MB", split_naming=naming, overwrite=True)


def read(root):
    (recording,) = index_dataset(root, [], Filters(), validate=False).recordings
    data = [run.signal.get_data() for run in open_runs(recording, Notes())]
    return np.hstack([np.hstack(own) if own.ndim == 3 else own for own in data])


@every_form
def test_every_sample_is_read_once(suffix, naming, tmp_path):
    assert len(save(tmp_path, suffix, naming)) >= 3
    np.testing.assert_array_equal(read(tmp_path), DATA)


@every_form
@pytest.mark.parametrize("lost", [0, 1, -1])
def test_a_missing_part_is_an_error_though_another_version_is_whole(suffix, naming, lost, tmp_path):
    save(tmp_path, suffix, naming, "proc-filt")
    parts = save(tmp_path, suffix, naming)
    parts[lost].unlink()
    with pytest.raises(MissingInputError) as caught:
        read(tmp_path)
    assert "proc-clean" in str(caught.value)


@every_form
def test_a_part_left_from_a_longer_version_is_refused(suffix, naming, tmp_path):
    stale = save(tmp_path, suffix, naming)[-1]
    assert stale not in save(tmp_path, suffix, naming, data=DATA[:, :15_000])
    with pytest.raises(DataError, match=f"does not continue in .*{stale.name}"):
        read(tmp_path)


@pytest.mark.parametrize("suffix", ["epo", "raw"])
def test_a_whole_file_beside_its_parts_is_refused(suffix, tmp_path):
    save(tmp_path, suffix, "bids")
    save(tmp_path, suffix, "neuromag", data=DATA[:, :2000])
    with pytest.raises(DataError, match="would count twice"):
        read(tmp_path)


def test_a_part_that_leads_into_another_run_is_refused(tmp_path):
    first = save(tmp_path, "raw", "bids", "run-1")[0]
    shutil.copy(first, first.with_name("sub-1_task-a_run-2_raw.fif"))
    with pytest.raises(DataError, match="part of another recording"):
        read(tmp_path)


@given(
    st.sets(st.integers(1, 12), min_size=1), st.sampled_from(["split-{:02d}_epo", "split-{}_meg"])
)
def test_a_recording_is_found_whichever_parts_are_there(tmp_path_factory, present, ending):
    (folder := (root := tmp_path_factory.mktemp("parts")) / "sub-1" / "meg").mkdir(parents=True)
    for number in present:
        (folder / f"sub-1_task-a_{ending.format(number)}.fif").touch()
    recordings = index_dataset(root, [], Filters(), validate=False).recordings
    assert len(recordings) == 1
    assert isinstance(recordings[0].refusal, CortistatError) == (len(present) < max(present))
