"""What `--dry-run` can tell of a planned recording from its tables and headers."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from bids_app.analyses import load_analysis
from bids_app.errors import CortistatError
from bids_app.inputs.files import BIDSFile
from bids_app.inputs.layout.recordings import Recording
from bids_app.notes import Notes
from bids_app.preprocessing.cleaning.choice import STEP_NAMES
from bids_app.workflow.planning.recordings import PlannedRecording
from bids_app.workflow.settings import Settings
from bids_app.workflow.steps._01_cleaning import cleaning_choice
from bids_app.workflow.steps._05_noise_covariance import noise_input, room_of


@dataclass
class Preview:
    noise: list[BIDSFile] = field(default_factory=list)  # none if it comes from the trials
    unused_room: list[BIDSFile] = field(default_factory=list)  # for noise.source = "empty-room"
    cleaning: list[str] = field(default_factory=list)
    problems: list[CortistatError] = field(default_factory=list)


def preview(item: PlannedRecording, settings: Settings) -> Preview:
    """Each check runs whatever the others find, so that one look shows all that is wrong."""
    seen = Preview()
    errors = [item.problem] if item.problem else []
    checks = [partial(_tables, item, settings, name) for name in item.analyses]
    if item.analyses:
        checks = [*(partial(check, item, settings, seen) for check in (_noise, _cleaning)), *checks]
    for check in checks:
        try:
            check()
        except CortistatError as error:
            errors.append(error)
    seen.problems = list({str(error): error for error in errors}.values())
    return seen


def _noise(item: PlannedRecording, settings: Settings, seen: Preview) -> None:
    if item.recording.datatype == "meg" and settings.noise.source != "empty-room":
        with suppress(CortistatError):
            seen.unused_room = list(room_of(item.recording).runs)
    if source := noise_input(item.recording, settings.noise):
        seen.noise = list(source.runs) if isinstance(source, Recording) else [source]
        if isinstance(source, Recording) and source.refusal:
            raise source.refusal


def _cleaning(item: PlannedRecording, settings: Settings, seen: Preview) -> None:
    choice = cleaning_choice(item.recording, settings, Notes())
    seen.cleaning = [STEP_NAMES[step] for step in choice.steps]
    if choice.movement_limit:
        seen.cleaning.append("head movement limit")
    if settings.cleaning.enabled and settings.cleaning.fixation_limit and item.conditions:
        seen.cleaning.append("fixation")


def _tables(item: PlannedRecording, settings: Settings, analysis: str) -> None:
    if item.events and (check := load_analysis(analysis).check_tables):
        check(settings.section(analysis), item.recording, settings.epochs.conditions)
