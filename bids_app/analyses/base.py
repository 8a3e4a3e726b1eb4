"""What an analysis receives from the workflow and gives back, with the sizes for its memory.

Each `analysis.py` estimates the bytes that its two steps hold at most. The factors there count the
arrays of a shape that exist at once; `make validate ONLY=memory` holds them to measurements.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

from bids_app.derivatives.reader import Result
from bids_app.derivatives.writer import StepFiles
from bids_app.first_level.participant import Participant, StatesParticipant
from bids_app.inputs.layout.recordings import Recording
from bids_app.notes import Notes
from bids_app.numerics.streaming import HELD_BYTES, SLAB_BYTES, WINDOW_BYTES
from bids_app.report.blocks import Section
from bids_app.second_level.group import Group
from bids_app.settings.base import SettingsSection
from bids_app.summary import Summary

Settings = TypeVar("Settings", bound=SettingsSection)
Recorded = TypeVar("Recorded", Participant, StatesParticipant)
OfParticipant = TypeVar("OfParticipant", bound=Summary)
OfGroup = TypeVar("OfGroup", bound=Summary)

MB = 1e6


@dataclass(frozen=True)
class Size:
    """Of one recording, by headers and settings; where only signals tell, the most possible."""

    events: Mapping[str, int]  # trials by event name; none for states
    conditions: Mapping[str, int]
    runs: int
    channels: int
    rank: int
    span: tuple[float, float]  # of a trial
    rate: float
    head_positions: int
    cortex: int  # sources
    space: int
    volume: int
    threads: int

    @property
    def trials(self) -> int:
        return sum(self.events.values())

    @property
    def samples(self) -> int:
        return self.times_in("auto")

    @property
    def data(self) -> float:
        """The bytes of all trials."""
        return 4.0 * self.trials * self.channels * self.samples

    def times_in(self, window: Sequence[float] | Literal["auto"], step: float = 0.0) -> int:
        """Samples, or else steps, in what the trials have of a window."""
        start, end = self.span if window == "auto" else window
        length = min(end, self.span[1]) - max(start, self.span[0])
        return int(max(length, 0) / (step or 1 / self.rate)) + 2

    def kernels(self, sources: int) -> float:
        """The bytes of a whitened gain or a kernel for each head position."""
        return 12.0 * sources * self.rank * self.head_positions

    def forward(self, sources: int) -> float:
        """The bytes that making those gains takes at most."""
        return self.kernels(sources) + 30.0 * sources * self.channels

    @property
    def minimum_norm(self) -> float:
        """The bytes that making one such kernel takes: three gains in double precision."""
        return 72.0 * self.cortex * self.rank


def held(n_bytes: float) -> float:
    """Of a stack or a spool of at most this size; the rest goes to the work folder."""
    return min(n_bytes, HELD_BYTES)


def streamed(n_bytes: float, threads: int) -> float:
    """What passing over one takes: a slab of its columns, and for each thread two windows."""
    return min(n_bytes, SLAB_BYTES) + 2 * WINDOW_BYTES * threads * (n_bytes > HELD_BYTES)


@dataclass(frozen=True, kw_only=True)
class Analysis(Generic[Settings, Recorded, OfParticipant, OfGroup]):
    """The steps write files and return a summary; reports and methods see only those."""

    participant_summary: type[OfParticipant]
    group_summary: type[OfGroup]
    # It gets a `StatesParticipant` if its section of the settings is `continuous`.
    participant_step: Callable[[Recorded, Settings, StepFiles, Notes], OfParticipant]
    group_step: Callable[[Group[OfParticipant], Settings, StepFiles, Notes], OfGroup]
    participant_sections: Callable[[Result[OfParticipant]], list[Section]]
    group_sections: Callable[[Result[OfGroup]], list[Section]]
    participant_methods: Callable[[Sequence[Result[OfParticipant]]], str]
    group_methods: Callable[[Result[OfGroup]], str]
    # Given the event names or states of all recordings, raises before any work on a mistake.
    check_events: Callable[[Settings, Sequence[str]], None]
    # The bytes that each step holds at most; the group's is given its number of threads.
    participant_memory: Callable[[Size, Settings], float]
    group_memory: Callable[[Sequence[OfParticipant], Settings, int], float]
    smaller: str  # tells the user how to lower them
    # For --dry-run: given a recording and epochs.conditions, raises on a fault in its tables.
    check_tables: Callable[[Settings, Recording, Sequence[str]], None] | None = None
    reads_variables: bool = False  # whether it calls `Participant.events`


AnyAnalysis = Analysis[Any, Any, Any, Any]  # to the workflow, which only passes its parts on
