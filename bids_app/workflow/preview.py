"""What `--dry-run` can tell of a planned recording from its tables and headers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import pandas as pd

from bids_app.analyses.regression.factors import evaluate
from bids_app.analyses.regression.formula import parse_formula
from bids_app.analyses.regression.sequence import TrialSequence, require_in_all_runs
from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.analyses.tomography.behaviour import behaviour_table
from bids_app.analyses.tomography.settings import TomographySettings
from bids_app.dataset.index import Recording
from bids_app.dataset.names import BIDSFile
from bids_app.dataset.variables import ListedEvents, RunEvents, event_variables, tabled_events
from bids_app.errors import CortistatError, SettingsError
from bids_app.notes import Notes
from bids_app.preprocessing.cleaning.choice import STEP_NAMES
from bids_app.runs import selects
from bids_app.workflow.plan import Planned
from bids_app.workflow.settings import Settings
from bids_app.workflow.shared.cleaning import cleaning_choice
from bids_app.workflow.shared.noise import noise_input, room_of


@dataclass
class Preview:
    noise: list[BIDSFile] = field(default_factory=list)  # none if it comes from the trials
    unused_room: list[BIDSFile] = field(default_factory=list)  # for noise.source = "empty-room"
    cleaning: list[str] = field(default_factory=list)
    problems: list[CortistatError] = field(default_factory=list)


def preview(item: Planned, settings: Settings) -> Preview:
    """Each check runs whatever the others find, so that one look shows all that is wrong."""
    found = Preview()
    errors = [item.problem] if item.problem else []
    for check in (_noise, _cleaning, _formula, _behaviour) if item.analyses else ():
        try:
            check(item, settings, found)
        except CortistatError as error:
            errors.append(error)
    found.problems = list({str(error): error for error in errors}.values())
    return found


def _noise(item: Planned, settings: Settings, found: Preview) -> None:
    if item.recording.datatype == "meg" and settings.noise.source != "empty-room":
        with suppress(CortistatError):
            found.unused_room = list(room_of(item.recording).runs)
    if source := noise_input(item.recording, settings.noise):
        found.noise = list(source.runs) if isinstance(source, Recording) else [source]
        if isinstance(source, Recording) and source.refusal:
            raise source.refusal


def _cleaning(item: Planned, settings: Settings, found: Preview) -> None:
    choice = cleaning_choice(item.recording, settings, Notes())
    found.cleaning = [STEP_NAMES[step] for step in choice.steps]
    if choice.movement_limit:
        found.cleaning.append("head movement limit")
    if settings.cleaning.enabled and settings.cleaning.fixation_limit and item.conditions:
        found.cleaning.append("fixation")


def _formula(item: Planned, settings: Settings, found: Preview) -> None:
    """Its columns, and their values. What depends on the kept trials has to wait for those."""
    recording, conditions = item.recording, settings.epochs.conditions
    if "regression" not in item.analyses or recording.kind == "averages" or not item.events:
        return
    section = cast(RegressionSettings, settings.section("regression"))
    try:
        formula = parse_formula(section.formula)
    except SettingsError:
        return  # it is no fault of this recording, and `Plan.check` tells it once
    runs: Sequence[ListedEvents | RunEvents]
    if recording.kind == "continuous":
        runs = tabled_events(recording, conditions)
    else:
        runs = event_variables(
            recording, conditions, formula.variables, formula.looks_back, Notes()
        )
    require_in_all_runs(runs, formula)
    cells = pd.concat([run.cells for run in runs], ignore_index=True).astype(object)
    if conditions:
        named, names = (*conditions, *section.sequence), cells.trial_type.fillna("")
        cells = cells[np.any([selects(name, names) for name in named], axis=0)]
    order = np.arange(len(cells))
    sequence = TrialSequence(runs[0].where, cells.reset_index(drop=True), 0 * order, order)
    for tree in formula.factors.values() if len(cells) else ():
        evaluate(tree, sequence)


def _behaviour(item: Planned, settings: Settings, found: Preview) -> None:
    if "tomography" in item.analyses:
        recording, conditions = item.recording, settings.epochs.conditions
        section = cast(TomographySettings, settings.section("tomography"))
        where = str(recording.runs[0].path)
        behaviour_table(lambda _: tabled_events(recording, conditions), where, section, Notes())
