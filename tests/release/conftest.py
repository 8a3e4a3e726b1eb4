"""The released commit, taken from the repository's history and run in processes of its own."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from bids_app.storage.hashing import checksum, digest

RELEASE = "b218ba0"
_BEM = "bem-three-layers"
_HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def witness(shared_folder, lasting, shared_study, cache):
    """Has the release write down its 'interface' or a 'study'. Returns the folder and the notes."""

    def check_out(folder):
        words = ["git", "archive", RELEASE, "bids_app"]
        archive = subprocess.run(words, cwd=_HERE.parents[1], capture_output=True)
        if archive.returncode:
            pytest.skip(f"this checkout lacks {RELEASE}: git fetch --unshallow")
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)

    def ask(what):
        code = shared_folder("release", check_out, lasting)

        def run(folder):
            if what == "study":
                shared_study()  # which solves the BEM, if no other test has
                (folder / "borrowed").mkdir()
                (folder / "borrowed" / _BEM).symlink_to(cache.root / _BEM)
            done = subprocess.run(
                [sys.executable, _HERE / "witness.py", what, folder],
                env=os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stdout + done.stderr

        scripts = digest([checksum(_HERE / name) for name in ("witness.py", "program.py")])
        folder = shared_folder(f"release-{what}-{scripts}", run, lasting)
        return folder, pickle.loads((folder / "witnessed.pickle").read_bytes())

    return ask
