"""An opened run: what `dataset` hands to `preprocessing`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

if TYPE_CHECKING:
    import mne
    import pandas as pd

Kind = Literal["continuous", "epochs", "averages"]


@dataclass(frozen=True)
class Run:
    """One file's signals, not yet loaded, and its events."""

    name: str  # the file, for messages
    kind: Kind
    signal: "mne.io.BaseRaw | mne.BaseEpochs"  # averages are held as epochs
    # trial_type; for continuous data also onset and duration, in seconds from the first sample;
    # for averages also n_averaged. Epochs and averages have one row each, in order.
    events: "pd.DataFrame"

    @property
    def info(self) -> "mne.Info":
        return self.signal.info


def selects(condition: str, names: Iterable[str]) -> np.ndarray:
    """Which event names a condition selects: those that hold all its '/'-separated tags."""
    tags = set(condition.split("/"))
    return np.array([tags <= set(name.split("/")) for name in names], bool)


def marks_damage(names: Iterable[str]) -> np.ndarray:
    """Which event names mark a bad stretch or a join rather than a trial."""
    return np.array([name.lower().startswith("bad") or is_join(name) for name in names], bool)


def is_join(name: str) -> bool:
    """Whether the signal breaks here, so that no filter may run across."""
    return name.lower() in ("edge", "edge boundary", "bad boundary", "boundary", "bad_acq_skip")
