"""What an analysis receives from the workflow, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.anatomy.cortex import Cortex
from bids_app.dataset.derivatives import Result, StepFiles
from bids_app.dataset.records import Summary
from bids_app.notes import Notes
from bids_app.numerics.blocks import blocks
from bids_app.preprocessing.trials import Trials
from bids_app.report.blocks import Section


@dataclass(frozen=True)
class HeadPosition:
    trials: np.ndarray  # the indices of those recorded in it
    gain: np.ndarray  # (sources, 3, rank), whitened


@dataclass(frozen=True)
class Participant:
    """One recording, ready for a linear inverse."""

    name: str  # its first file, for messages
    trials: Trials
    whitener: np.ndarray  # (rank, channels)
    cortex: Cortex
    head_positions: Callable[[], list[HeadPosition]]  # slow: check the settings first
    n_jobs: int

    def whitened(self, members: np.ndarray, window: slice) -> np.ndarray:
        """(trials, rank, times), in single precision."""
        data = self.trials.data[:, :, window]
        out = np.empty((len(members), len(self.whitener), data.shape[2]), np.float32)
        for block in blocks(len(members), 32):
            out[block] = self.whitener @ data[members[block]]
        return out


@dataclass(frozen=True)
class Group:
    members: Mapping[str, Result]  # each participant's result of this analysis
    n_jobs: int


@dataclass(frozen=True)
class Analysis:
    """The steps write files and return a summary; reports and methods see only those."""

    # The second argument of each step is the analysis's own section of the settings.
    participant_step: Callable[[Participant, Any, StepFiles, Notes], Summary]
    group_step: Callable[[Group, Any, StepFiles, Notes], Summary]
    participant_sections: Callable[[Result], list[Section]]
    group_sections: Callable[[Result], list[Section]]
    participant_methods: Callable[[Sequence[Result]], str]
    group_methods: Callable[[Result], str]
    # Given the event names of all recordings, raises before any work if settings name others.
    check_events: Callable[[Any, Sequence[str]], None]
