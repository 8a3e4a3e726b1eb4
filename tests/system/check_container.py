"""`make test-container`: builds the image, and runs it in the least that a platform may grant.

That is a user id without a name, no network, and nothing writable but the output and /dev/shm.
ENGINE chooses docker or buildah, BASE the base image; BUILD=no tests the image that is there.
"""

import json
import os
import subprocess
import sys
import time

import nibabel
import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from bids_app import __version__
from bids_app.analyses import ANALYSES
from bids_app.simulation.demo import write_miniature
from tests.support.engines import CHECKOUT, find_engine

PARTICIPANTS = 5  # the fewest whose ranks can form a cluster
TOLERANCE = 1e-3  # of the largest value in a map or a column


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    engine = find_engine(tmp_path_factory.mktemp("engine"))
    if os.environ.get("BUILD") != "no":
        started = time.monotonic()
        engine.build(os.environ.get("BASE"))
        print(f"\nBuilt in {time.monotonic() - started:.0f} s")
    yield engine
    engine.close()


def shell(engine, script, **how):
    done = engine.run("sh", "-c", script, **how)
    assert done.returncode == 0, done.stderr
    return done.stdout


def python(engine, code):
    return json.loads(shell(engine, f"python -c 'import json; {code}'"))


@pytest.fixture(scope="module")
def study(tmp_path_factory, cache):
    """With more participants and another seed than the image was built with."""
    data = tmp_path_factory.mktemp("study") / "bids"
    write_miniature(data, cache, "eeg64", PARTICIPANTS, seed=1)
    return data


def levels(data, out):
    yield [f"{data}", f"{out}", "participant", "--config", f"{data}/code/study.toml"]
    yield [f"{data}", f"{out}", "group"]


@pytest.fixture(scope="module")
def inside(engine, study):
    """The output, and what was printed."""
    (out := study.with_name("inside")).mkdir()
    out.chmod(0o777)
    (entry_point,), printed = engine.config()["Entrypoint"], ""
    for words in levels("/data", "/out"):
        volumes, started = [f"{study}:/data:ro", f"{out}:/out"], time.monotonic()
        done = engine.run(entry_point, *words, volumes=volumes, NUMBA_DEBUG_CACHE=1)
        print(f"\n{words[2]} inside: {time.monotonic() - started:.0f} s\n{done.stderr}")
        assert done.returncode == 0
        printed += done.stdout + done.stderr
    return out, printed


@pytest.fixture(scope="module")
def outside(study, cache):
    out = study.with_name("outside")
    for words in levels(study, out):
        command = [sys.executable, "-m", "bids_app", *words, "--work-dir", cache.root]
        subprocess.run([*command, "--nprocs", "1"], cwd=CHECKOUT, check=True, capture_output=True)
    return out


def test_the_entry_point_and_the_labels(engine):
    config = engine.config()
    assert config["Entrypoint"] == ["cortistat"]
    assert config["Labels"]["org.opencontainers.image.version"] == __version__
    assert config["Labels"]["org.opencontainers.image.revision"]
    as_boutiques_does = engine.run("/bin/sh", "-l", "-c", "cortistat --version")
    assert as_boutiques_does.stdout == f"cortistat {__version__}\n"
    print("\nMB:", shell(engine, "du -smx / 2>/dev/null; du -sm /opt/cortistat/*"))


def test_these_checks_grant_nothing(engine):
    assert shell(engine, "getent passwd $(id -u) || echo nameless") == "nameless\n"
    assert python(engine, "import socket; print(json.dumps(socket.if_nameindex()))") == [[1, "lo"]]
    folders = "/ /tmp /var/tmp /run/lock $HOME"
    assert shell(engine, f"find {folders} -xdev -type d -writable 2>/dev/null; true") == ""


def test_it_has_no_compiler_and_only_locked_packages_that_are_needed(engine):
    assert shell(engine, "for c in cc gcc g++ clang as ld; do command -v $c; done; true") == ""
    installed = python(
        engine,
        "from importlib.metadata import distributions as found; "
        "print(json.dumps({d.name: d.version for d in found()}))",
    )
    installed = {canonicalize_name(name): version for name, version in installed.items()}
    lines = (CHECKOUT / "requirements.lock").read_text("utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    locked = {f"{pin.name}{pin.specifier}" for pin in pins} | {f"cortistat=={__version__}"}
    assert {f"{name}=={version}" for name, version in installed.items()} <= locked
    assert not {"pytest", "ruff", "mne-bids-pipeline", "vtk", "boutiques"} & installed.keys()


def test_nothing_that_was_built_ahead_is_built_again(inside):
    out, printed = inside
    assert "[cache] data loaded" in printed
    assert [line for line in printed.splitlines() if "[cache] data saved" in line] == []
    assert list(out.glob("work/forward-eeg/*.npy"))
    assert not list(out.glob("work/bem-*"))


def test_the_run_is_quiet_whole_and_leaves_nothing_behind(inside):
    out, printed = inside
    for complaint in ("Traceback", "could not be drawn", "Matplotlib", "Permission", "Read-only"):
        assert complaint not in printed
    assert len(list(out.glob("*.html"))) == PARTICIPANTS + 1
    assert not list(out.glob(".cortistat*"))


@pytest.mark.parametrize(
    ("flags", "environment"), [(["--nprocs", "1"], {}), ([], {"SLURM_CPUS_PER_TASK": 1})]
)
def test_one_cpu_means_one_worker_and_one_thread(engine, study, tmp_path, flags, environment):
    tmp_path.chmod(0o777)
    words = [*next(levels("/data", "/out")), "--dry-run", "--mem-gb", "16", *flags]
    volumes = [f"{study}:/data:ro", f"{tmp_path}:/out"]
    done = engine.run("cortistat", *words, volumes=volumes, **environment)
    assert "1 worker with 1 thread" in done.stdout, done.stderr


def test_the_numbers_equal_those_outside(inside, outside):
    files = _results(outside)
    assert _results(inside[0]) == files
    worst = dict.fromkeys(ANALYSES, 0.0)
    for file in files:
        pairs = zip(_numbers(inside[0] / file), _numbers(outside / file), strict=True)
        difference = max((_difference(*pair) for pair in pairs), default=0.0)
        name = next((name for name in ANALYSES if f"desc-{name}" in file.name), "shared steps")
        worst[name] = max(worst.get(name, 0.0), difference)
    print(f"\nLargest differences in {len(files)} files: {worst}")
    assert all(any(f"desc-{name}" in str(f) for f in outside.glob("group/*")) for name in ANALYSES)
    assert max(worst.values()) < TOLERANCE


def _results(out):
    found = [*out.glob("sub-*/**/*"), *out.glob("group/**/*")]
    return sorted(p.relative_to(out) for p in found if p.suffix in (".gii", ".gz", ".tsv"))


def _numbers(path):
    if path.suffix == ".tsv":
        table = pd.read_csv(path, sep="\t").select_dtypes(["number", "bool"])
        return list(table.to_numpy(float).T)
    image = nibabel.load(path)
    return [np.asarray([a.data for a in image.darrays] if path.suffix == ".gii" else image.dataobj)]


def _difference(ours, theirs):
    finite = np.isfinite(theirs)
    np.testing.assert_array_equal(np.where(finite, 0, ours), np.where(finite, 0, theirs))
    ours, theirs = ours[finite].astype(float), theirs[finite].astype(float)
    gap = np.abs(ours - theirs).max(initial=0)
    # Places are written to 0.1 mm, so the least difference can be rounded to a whole step.
    if gap == 0 or (np.array_equal(theirs, theirs.round(1)) and np.isclose(gap, 0.1)):
        return 0.0
    return float(gap / np.abs(theirs).max())
