"""Runs the benchmarks named, or all; fails if one misses its target. Run nothing else meanwhile."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import (
    cleaning,
    clusters,
    components,
    dipoles,
    enhancement,
    filtering,
    forward,
    group_scaling,
    indexing,
    inverse,
    networks,
    participant,
    power,
    regression,
    tomography,
)
from benchmarks.harness import show
from bids_app.dataset.work import WorkFolder
from bids_app.workflow.runlog import quiet_libraries

_HEADER = ("Stage, threads", "Ours (s)", "Peer (s)", "Ratio", "Target", "Relative difference")

with TemporaryDirectory() as name, quiet_libraries():
    folder = Path(name)
    cache = WorkFolder(folder / "work")
    tables = {
        "inverse": (_HEADER, inverse.rows(cache)),
        "power": (_HEADER, power.rows(cache)),
        "tfce": (_HEADER, enhancement.rows()),
        "tfce-whole": (enhancement.WHOLE_HEADER, enhancement.whole_rows()),
        "regression": (_HEADER, regression.rows(cache)),
        "clusters": (_HEADER, clusters.rows()),
        "svd": (_HEADER, components.svd_rows(cache)),
        "components": (components.HEADER, components.memory_rows(folder, cache)),
        "cleaning": (_HEADER, cleaning.rows(cache)),
        "cleaning-whole": (cleaning.WHOLE_HEADER, cleaning.whole_rows(folder, cache)),
        "operators": (_HEADER, networks.operator_rows(cache)),
        "connectivity": (_HEADER, networks.connectivity_rows(cache)),
        "sleep": (networks.SLEEP_HEADER, networks.sleep_rows(folder, cache)),
        "mft": (tomography.HEADER, tomography.rows(cache)),
        "dipoles": (dipoles.HEADER, dipoles.rows(cache)),
        "forward": (_HEADER, forward.rows()),
        "filtering": (_HEADER, filtering.rows()),
        "indexing": (_HEADER, indexing.rows(folder)),
        "participant": (participant.HEADER, participant.rows(folder, cache)),
        "group": (group_scaling.HEADER, group_scaling.rows(folder, cache)),
    }
    results = [show(*tables[key]) for key in sys.argv[1:] or tables]
sys.exit(not all(results))
