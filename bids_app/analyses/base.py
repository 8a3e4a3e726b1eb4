"""What an analysis receives from the workflow, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from bids_app.analyses.sizes import Size
from bids_app.derivatives.reader import Result
from bids_app.derivatives.records import Summary
from bids_app.derivatives.writer import StepFiles
from bids_app.inputs.layout.recordings import Recording
from bids_app.notes import Notes
from bids_app.report.blocks import Section
from bids_app.second_level.group import Group


class Memory(Protocol):
    """An analysis's `memory.py`: the bytes that each of its steps holds at most."""

    SMALLER: str  # tells the user how to lower them

    def participant(self, size: Size, settings: Any) -> float: ...
    def group(self, members: Sequence[Summary], settings: Any, threads: int) -> float: ...


@dataclass(frozen=True)
class Analysis:
    """The steps write files and return a summary; reports and methods see only those."""

    # The second argument of each step is the analysis's own section of the settings. The first is
    # a `Participant`, or a `StatesParticipant` if that section is `continuous`.
    participant_step: Callable[[Any, Any, StepFiles, Notes], Summary]
    group_step: Callable[[Group, Any, StepFiles, Notes], Summary]
    participant_sections: Callable[[Result], list[Section]]
    group_sections: Callable[[Result], list[Section]]
    participant_methods: Callable[[Sequence[Result]], str]
    group_methods: Callable[[Result], str]
    # Given the event names or states of all recordings, raises before any work on a mistake.
    check_events: Callable[[Any, Sequence[str]], None]
    memory: Memory
    # For --dry-run: given a recording and epochs.conditions, raises on a fault in its tables.
    check_tables: Callable[[Any, Recording, Sequence[str]], None] | None = None
    reads_variables: bool = False  # whether it calls `Participant.events`
