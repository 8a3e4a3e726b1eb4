"""Large stacks in files: the memory that they take, and what the group level makes of them."""

import re
from pathlib import Path

import numpy as np
import pytest

from bids_app.numerics import streaming
from bids_app.numerics.streaming import stacked
from bids_app.second_level.design import GroupTest
from bids_app.stats import cluster_test, tfce_test
from bids_app.stats.multiple_testing import conjunction_of_sorted
from bids_app.storage.cache import Shelf, WorkFolder
from bids_app.storage.hashing import digest
from tests.support.out_of_core import limit, linux
from validation.references.literal_permutations import chain


def _resident(field):
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


_PASSES = {
    "tfce": lambda x, work: tfce_test(x, chain(x.shape[2]), 8, scratch=work.scratch),
    "clusters": lambda x, work: cluster_test(x, chain(x.shape[2]), 8, scratch=work.scratch),
    "conjunction": lambda x, work: conjunction_of_sorted(
        stacked(streaming.pieces(x), x.shape, work.scratch, sort=True), 0.05
    ),
    "effect": lambda x, _: GroupTest("", "mean", []).effect_size(x),
    "filing": lambda x, work: work.put(Shelf("x", __name__), [digest([x])], x),
}


@linux
@pytest.mark.parametrize("name", _PASSES)
def test_the_peak_stays_far_below_the_stack(monkeypatch, tmp_path, name):
    generator, work = np.random.default_rng(0), WorkFolder(tmp_path)
    _PASSES[name](generator.random((400, 2, 500), np.float32), work)  # compiles
    limit(monkeypatch, 2**22, 2**22, 2**23)
    rows = (generator.random((1, 16, 5000), np.float32) - 0.5 for _ in range(400))
    x = stacked(rows, (400, 16, 5000), work.scratch)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _resident("VmHWM")
    _PASSES[name](x, work)
    assert _resident("VmHWM") - before < x.nbytes / 2


def test_the_group_level_writes_the_same_files_when_it_spills(monkeypatch, cortistat, dataset, out):
    data = dataset(array="eeg19", participants=6, window=(-0.5, 0.9))
    analyses = ["activation", "ersp", "regression", "components"]
    settings = ["regression.frequencies=[15,25]", "regression.time_step=0.05"]
    settings += ["components.starts=1", "components.dimensions=10", "components.keep=5"]
    settings += ["components.threshold=0.8", "components.permutations=100"]
    settings += ["regression.frequency_step=5", "ersp.bands={beta=[15,20]}", "ersp.time_step=0.1"]
    cortistat(data, "participant", analyses=analyses, settings=settings).succeeds()
    opened, scratch = [], WorkFolder.scratch
    monkeypatch.setattr(WorkFolder, "scratch", lambda work: opened.append(1) or scratch(work))

    def group_files(work):
        cortistat(data, "group", "--work-dir", work).succeeds()
        records = {path: path.read_text("utf-8") for path in out.glob("group/*_record.json")}
        for path in records:
            path.unlink()
        return records  # with the checksum of every file

    in_memory = group_files(out / "first")
    assert (len(in_memory), opened) == (len(analyses) + 1, [])
    limit(monkeypatch, 0, 50_000, 200_000)
    assert group_files(out / "second") == in_memory
    assert len(opened) >= 12
