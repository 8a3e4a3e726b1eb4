"""A step's files, from their writing to their lookup by entity."""

import resource

import h5io
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.derivatives.dataset import Derivatives
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import StepRecord
from bids_app.derivatives.sensor_maps import SensorMap
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import CannotWriteError
from bids_app.storage.atomic import write_json


def test_hdf5_tells_of_a_full_disk_as_the_others_do(tmp_path):
    info, limits = mne.create_info(2, 100.0, "eeg"), resource.getrlimit(resource.RLIMIT_FSIZE)
    found = SensorMap(np.ones((3, 5, 2)), info, np.arange(5) / 100, np.arange(3.0) + 1)
    place = Derivatives(tmp_path).location({"task": "a"})
    path = tmp_path / StepFiles(place, "a", {}, []).sensor_map(found, {"Description": ""})
    written = mne.time_frequency.read_tfrs(path)
    written.save(theirs := tmp_path / "tfr.h5")
    assert not mne.utils.object_diff(*(h5io.read_hdf5(p, "mnepython") for p in (path, theirs)))
    for limit in np.linspace(100, path.stat().st_size - 1, 3).astype(int).tolist():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
        try:
            with pytest.raises(CannotWriteError, match=r"tfr.h5: .* \(File too large\)"):
                StepFiles(place, "b", {}, []).sensor_map(found, {"Description": ""})
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(list(place.folder.iterdir())) == 2


LABELS = st.text("abcXYZ019", min_size=1, max_size=6) | st.just("long" * 60)


@given(
    st.lists(
        st.tuples(LABELS, st.just("") | LABELS),
        min_size=1,
        max_size=4,
        unique_by=lambda pair: str(pair).lower(),
    )
)
def test_each_file_is_found_by_its_entities_in_both_formats(tmp_path_factory, labels):
    location = Derivatives(root := tmp_path_factory.mktemp("out")).location({"task": "a"})
    files = StepFiles(location, "ersp2", {}, [])
    for number, (condition, test) in enumerate(labels):
        files.table(pd.DataFrame({"n": [number]}), "peaks", {}, cond=condition, test=test)
        values = np.full((1, 1284), number)
        files.source_map(values, np.zeros(1), {}, cond=condition, test=test, stat="t")
    old = {"CortistatFormatVersion": 1, "Step": "ersp2", "Key": "", "Outputs": files.checksums}
    old |= {"Needs": [], "Settings": {}, "Warnings": [], "Remarks": [], "Summary": {}}
    write_json(location.record_file("ersp2"), old)
    upgraded = StepRecord.read(location.record_file("ersp2"))
    assert [output.path for output in upgraded.index] == [output.path for output in files.index]
    for record in (upgraded, upgraded.model_copy(update={"index": files.index})):
        step = StoredStep(root, record)
        assert len(step.select("statmap", stat="t")) == len(labels)
        for number, (condition, test) in enumerate(labels):
            assert step.table("peaks", cond=condition, test=test).n.tolist() == [number]
            assert (step.source_map(cond=condition, test=test, stat="t") == number).all()
            assert len(step.uris("statmap", cond=condition, test=test, stat="t")) == 2
            assert step.has("peaks", cond=condition) == ((condition, "") in labels)
            assert not step.has("statmap", cond=condition, test=test)
