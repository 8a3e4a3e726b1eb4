"""What a process finds when a platform starts it: its CPUs, its home, and what was built ahead."""

import json
import os
import subprocess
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
from tests.support import CHECKOUT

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


def test_nprocs_cannot_exceed_what_the_job_was_given(dataset, cortistat, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    done = cortistat(dataset(), "participant", "--dry-run", "--mem-gb", 16, "--nprocs", 8)
    assert "--nprocs is 8, but this job may use only 1 CPU" in done.succeeds().err
    assert "1 worker with 1 thread" in done.out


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


def started(code, **variables):
    """What `code` prints in a new process that was prepared as the command's is."""
    start = (
        "from bids_app.workflow.execution.environment import *; import json; prepare_libraries()"
    )
    unset = ("MPLCONFIGDIR", "XDG_CONFIG_HOME", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-c", f"{start}\n{code}"]
    done = subprocess.run(command, cwd=CHECKOUT, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def test_without_a_home_libraries_keep_quiet_and_to_one_thread(tmp_path):
    (home := tmp_path / "file").touch()  # nothing can be made below it, not even by root
    code = (
        "import matplotlib, scipy.linalg, threadpoolctl; matplotlib.get_cachedir()\n"
        "print([pool['num_threads'] for pool in threadpoolctl.threadpool_info()])"
    )
    threads = started(code, HOME=home / "home", TMPDIR=tmp_path, OPENBLAS_NUM_THREADS=2)
    assert set(threads) == {1}
    assert list(tmp_path.iterdir()) == [home]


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


@pytest.mark.long
def test_loops_that_were_compiled_ahead_are_loaded(tmp_path):
    code = (
        "import numpy; from bids_app.numerics.triplets import gram\n"
        "print([gram(numpy.ones((1, 3, 4))).item(0), len(gram.stats.cache_hits)])"
    )
    assert started(f"keep_caches_in(Path({str(tmp_path / 'caches')!r}))\n{code}") == [4, 0]
    assert started(code, CORTISTAT_PREBUILT=tmp_path) == [4, 1]
