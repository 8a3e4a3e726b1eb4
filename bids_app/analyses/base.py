"""What an analysis receives from the workflow, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from bids_app.analyses.sizes import Size
from bids_app.derivatives.reader import Result
from bids_app.derivatives.writer import StepFiles
from bids_app.first_level.participant import Participant, StatesParticipant
from bids_app.inputs.layout.recordings import Recording
from bids_app.notes import Notes
from bids_app.report.blocks import Section
from bids_app.second_level.group import Group
from bids_app.settings.base import SettingsSection
from bids_app.summary import Summary

Settings = TypeVar("Settings", bound=SettingsSection)
Recorded = TypeVar("Recorded", Participant, StatesParticipant)
OfParticipant = TypeVar("OfParticipant", bound=Summary)
OfGroup = TypeVar("OfGroup", bound=Summary)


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
