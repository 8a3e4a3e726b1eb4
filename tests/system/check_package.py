"""`make test-package`: the package as users install it, in new environments outside the checkout.

PYTHONS names the interpreters. They take turns at a wheel and at `pip install git+file://`, which
installs what is committed. Dependencies are the newest, as for users, and not the lock file's.
"""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from itertools import cycle
from pathlib import Path

import pytest

from bids_app import __version__
from bids_app.analyses import ANALYSES
from tests.support import CHECKOUT

PYTHONS = os.environ.get("PYTHONS", "").split() or [sys.executable]
INSTALLS = list(zip(PYTHONS * (2 if len(PYTHONS) == 1 else 1), cycle(["wheel", "git"])))


def run(*words, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", CHECKOUT, cwd=folder)
    return folder / f"cortistat-{__version__}-py3-none-any.whl"


def test_the_wheel_holds_the_package_and_its_licence_and_nothing_else(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    about = {name for name in names if name.startswith(f"cortistat-{__version__}.dist-info/")}
    assert names - about == set(run("git", "ls-files", "bids_app", cwd=CHECKOUT).stdout.split())
    assert any(name.endswith("/LICENSE") for name in about)


@pytest.mark.parametrize(("python", "source"), INSTALLS, ids=lambda word: Path(word).name)
def test_a_new_environment_runs_the_demo(python, source, wheel, tmp_path):
    run(python, "-m", "venv", "venv", cwd=tmp_path)
    scripts = tmp_path / "venv" / "bin"
    wanted = wheel if source == "wheel" else f"git+{CHECKOUT.as_uri()}"
    run(scripts / "pip", "install", wanted, cwd=tmp_path)
    run(scripts / "pip", "check", cwd=tmp_path)
    assert run(scripts / "cortistat", "--version", cwd=tmp_path).stdout.split()[1] == __version__
    demo = run(scripts / "cortistat-demo", "demo", cwd=tmp_path)
    table = demo.stdout.partition("What was planted")[2]
    print(run(scripts / "python", "--version", cwd=tmp_path).stdout, source, table, demo.stderr)
    assert "could not be drawn" not in demo.stderr
    assert "Traceback" not in demo.stderr
    assert set(ANALYSES) <= set(table.split())
    distances = [int(mm) for mm in re.findall(r"(\d+) mm away", table)]
    assert len(distances) == 10
    assert max(distances) < 30
    assert len(list(tmp_path.glob("demo/results/*.html"))) == 14 + 1
    shutil.rmtree(tmp_path)  # over a gigabyte
