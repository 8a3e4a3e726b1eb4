"""New processes: what they import, their threads and home, and loops that were compiled ahead."""

import json
import os
import re
import subprocess
import sys

import pytest

from bids_app import __version__
from tests.support import CHECKOUT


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


def test_loops_that_were_compiled_ahead_are_loaded(tmp_path):
    code = (
        "import numpy; from bids_app.numerics.triplets import gram\n"
        "print([gram(numpy.ones((1, 3, 4))).item(0), len(gram.stats.cache_hits)])"
    )
    assert started(f"keep_caches_in(Path({str(tmp_path / 'caches')!r}))\n{code}") == [4, 0]
    assert started(code, CORTISTAT_PREBUILT=tmp_path) == [4, 1]


def test_help_needs_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "bids_app", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "activation.snr" in finished.stdout
    assert not re.search(r"\| +(mne|numpy|numba)$", finished.stderr, re.MULTILINE)


@pytest.mark.parametrize(
    ("module", "flag", "answer"),
    [("main", "--version", f"cortistat {__version__}\n"), ("demo", "--help", "known answers")],
)
def test_answers_that_need_no_heavy_library(module, flag, answer):
    code = f"from bids_app.cli.{module} import main; main([{flag!r}])"
    command = [sys.executable, "-X", "importtime", "-c", code]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=True)
    assert answer in done.stdout
    assert not re.search(r"\| +(mne|numpy|numba|matplotlib)$", done.stderr, re.MULTILINE)


def test_nothing_else_imports_dask():
    script = (
        "import sys, bids_app.cli.levels; sys.exit(bool({'dask', 'distributed'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
