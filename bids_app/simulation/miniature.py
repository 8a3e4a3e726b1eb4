"""The demo's study at the smallest size that still takes every analysis through both levels."""

from dataclasses import replace
from pathlib import Path

from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.simulation import demo
from bids_app.simulation.coupling import write_states
from bids_app.simulation.sensors import Array
from bids_app.simulation.writing import write_study
from bids_app.storage.atomic import write_text

_COARSE = """
[anatomy]
sources = 1284
spacing = 0.012

[networks.simulation]
duration = 30
collapse = 5
coupled = 5
uncoupled = 20
"""


def write_miniature(
    root: Path, cache: ArrayCache, array: Array, participants: int, seed: int = 0
) -> Path:
    """As raw BIDS. Returns its settings file, which lies in the dataset's `code` folder."""
    write_states(
        replace(demo.SLEEP, array=array, participants=participants, seed=seed), root, cache
    )
    trials = dict.fromkeys(demo.STUDY.trials, 24)
    study = replace(demo.STUDY, array=array, participants=participants, trials=trials, seed=seed)
    write_study(study, root, cache, "raw")
    write_text(settings := root / "code" / "study.toml", demo.SETTINGS + _COARSE)
    return settings
