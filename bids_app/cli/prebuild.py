"""`python -m bids_app.cli.prebuild DIR` makes the folder that CORTISTAT_PREBUILT can name.

It runs every analysis on small studies, since only a real call tells numba a loop's types.
"""

import os
import shutil
import tempfile
from pathlib import Path

from bids_app.cli import main as cortistat
from bids_app.cli.parser import Parser, path
from bids_app.storage.prebuilt import ARRAYS, CACHES, VARIABLE
from bids_app.workflow.execution.environment import keep_caches_in, prepare_libraries

_PARTICIPANTS = 3
_SHELVES = ("bem-one-layer", "bem-three-layers")  # all else depends on the sensors


def prebuild(target: Path, scratch: Path) -> int:
    os.environ.pop(VARIABLE, None)
    prepare_libraries()
    keep_caches_in(target / CACHES)

    from bids_app.simulation.demo import write_miniature
    from bids_app.storage.cache import WorkFolder  # only now may numba load

    work, eeg, meg = WorkFolder(scratch / "work"), scratch / "eeg", scratch / "meg"
    settings = write_miniature(eeg, work, "eeg64", _PARTICIPANTS)
    write_miniature(meg, work, "ctf151", 1)
    participant = ["participant", "--config", str(settings)]
    forward = [*participant, "--analyses", "activation", "dipoles"]  # all that MEG adds
    for data, words in (
        (eeg, participant),
        (eeg, ["group", "--set", "regression.cluster_p=0.2"]),  # or so few form no cluster
        (meg, forward),
        (meg, [*forward, "--set", "anatomy.meg_model=sphere"]),
    ):
        # In one process, since several could overwrite each other's entries in numba's cache.
        shared = ["--nprocs", "1", "--work-dir", str(work.root)]
        if code := cortistat.main([str(data), f"{data}-results", *words, *shared]):
            return code
    for shelf in _SHELVES:
        shutil.copytree(work.root / shelf, target / ARRAYS / shelf, dirs_exist_ok=True)
    return 0


def _run() -> int:
    parser = Parser(prog="python -m bids_app.cli.prebuild", description=__doc__)
    parser.add_argument("target", metavar="DIR", type=path)
    target = parser.parse_args().target
    with tempfile.TemporaryDirectory() as scratch:
        return prebuild(target, Path(scratch))


if __name__ == "__main__":
    raise SystemExit(cortistat.exit_code_of(_run))
