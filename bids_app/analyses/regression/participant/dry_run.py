"""What a dry run can tell of the formula, from a recording's tables alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.analyses.regression.formula import parse_formula
from bids_app.analyses.regression.participant.factors import evaluate
from bids_app.analyses.regression.participant.sequence import TrialSequence, require_in_all_runs
from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.errors import SettingsError
from bids_app.inputs.layout.recordings import Recording
from bids_app.inputs.metadata.trial_variables import (
    ListedEvents,
    RunEvents,
    event_variables,
    tabled_events,
)
from bids_app.notes import Notes
from bids_app.runs import selected_by


def check_tables(
    settings: RegressionSettings, recording: Recording, conditions: Sequence[str]
) -> None:
    """Its columns, and their values. What depends on the kept trials has to wait for those."""
    if recording.kind == "averages":
        return
    try:
        formula = parse_formula(settings.formula)
    except SettingsError:
        return  # it is no fault of this recording, and `check_events` tells it once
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
        cells = cells[selected_by([*conditions, *settings.sequence], cells.trial_type.fillna(""))]
    order = np.arange(len(cells))
    sequence = TrialSequence(runs[0].where, cells.reset_index(drop=True), 0 * order, order)
    for tree in formula.factors.values() if len(cells) else ():
        evaluate(tree, sequence)
