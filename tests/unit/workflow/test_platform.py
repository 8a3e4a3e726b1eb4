"""What a process finds when a platform starts it: its CPUs, its folders, what was built ahead."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from bids_app.errors import CannotWriteError
from bids_app.storage.cache import Shelf, WorkFolder
from bids_app.workflow.execution import environment
from bids_app.workflow.execution.environment import cpu_family
from bids_app.workflow.execution.limits import available_cpus

V1, V2 = "3:cpu,cpuacct:/job/step\n2:cpuset:/\n", "0::/job/step\n"


def _v1(group, quota):
    return {f"cpu/{group}/cpu.cfs_quota_us": quota, f"cpu/{group}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "variables", "expected"),
    [
        (None, {}, {}, 16),
        (V2, {"job/step/cpu.max": "max 100000"}, {}, 16),
        (V2, {"job/step/cpu.max": "250000 100000"}, {}, 3),
        (V2, {"job/step/cpu.max": "800000 100000", "job/cpu.max": "200000 50000"}, {}, 4),
        (V2, {"cpu.max": "10000 100000"}, {}, 1),  # a container sees its own group as the root
        (V2, {"cpu.max": "6400000 100000", "other/cpu.max": "1 100000"}, {}, 16),
        (V2, {"cpu.max": "1 0", "job/cpu.max": ""}, {}, 16),
        (V1, _v1("job/step", "-1"), {}, 16),
        (V1, _v1("job", "500000"), {}, 5),
        (V1, _v1(".", "200000"), {"SLURM_CPUS_PER_TASK": "4"}, 2),
        (None, {}, {"SLURM_CPUS_PER_TASK": "4"}, 4),
        (None, {}, {"SLURM_CPUS_PER_TASK": "64", "NSLOTS": "6"}, 6),
        ("nonsense", {}, {"SLURM_CPUS_PER_TASK": "0", "NSLOTS": "2(x3)"}, 16),
    ],
)
def test_the_tightest_limit_gives_the_cpus(
    tmp_path, monkeypatch, membership, files, variables, expected
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "NSLOTS"):
        monkeypatch.setenv(name, variables.get(name, ""))
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cpus(tmp_path) == expected


@pytest.mark.parametrize(("lacks", "family"), [("", "x86-64-v3"), (" avx2 ", "generic")])
def test_loops_are_compiled_only_for_what_the_cpu_can_do(tmp_path, lacks, family):
    flags = "fpu pni ssse3 fma cx16 sse4_1 sse4_2 movbe popcnt xsave avx f16c lahf_lm abm bmi1"
    flags = f"{flags} avx2 bmi2".replace(lacks or " ", " ")
    (tmp_path / "cpuinfo").write_text(f"processor\t: 0\nflags\t\t: {flags}\n")
    assert cpu_family(tmp_path / "cpuinfo") == family
    assert cpu_family(tmp_path / "absent") == "generic"


def test_a_work_folder_reads_what_was_built_ahead_and_never_writes_there(tmp_path, monkeypatch):
    store, work = WorkFolder(tmp_path / "prebuilt" / "arrays"), WorkFolder(tmp_path / "work")
    store.put(Shelf("bem", __name__), ["adult"], np.arange(3))
    monkeypatch.setenv("CORTISTAT_PREBUILT", str(tmp_path / "prebuilt"))
    assert work.array(Shelf("bem", __name__), ["adult"], pytest.fail).tolist() == [0, 1, 2]
    assert not work.root.exists()
    assert work.array(Shelf("bem", __name__), ["infant"], lambda: np.ones(1)).tolist() == [1]
    (stored,) = store.root.glob("*/*")
    stored.write_bytes(b"damaged")
    assert work.array(Shelf("bem", __name__), ["adult"], lambda: np.ones(2)).tolist() == [1, 1]


def test_temporary_files_go_beside_the_output_if_nowhere_else(tmp_path, monkeypatch):
    monkeypatch.setattr(environment, "_temporary_folders", lambda: [tmp_path / "absent"])
    monkeypatch.setattr(os, "environ", {"CORTISTAT_PREBUILT": str(tmp_path)})
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.delitem(sys.modules, "numba")
    (tmp_path / "caches").mkdir()
    with pytest.raises(CannotWriteError, match="Set TMPDIR"):
        environment.prepare_libraries([tmp_path / "out"])
    environment.prepare_libraries([tmp_path / "out", tmp_path])
    assert Path(os.environ["NUMBA_CACHE_DIR"]).parents[1] == tmp_path
