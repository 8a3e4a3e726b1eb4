"""Hit rates and reaction times, from all listed events, whether or not their trials were kept."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bids_app.analyses.tomography.outputs import BEHAVIOUR_COLUMNS
from bids_app.analyses.tomography.settings import TomographySettings, cells_of
from bids_app.errors import DataError, SettingsError
from bids_app.inputs.cells import as_number
from bids_app.inputs.layout.recordings import Recording
from bids_app.inputs.metadata.trial_variables import ListedEvents, tabled_events
from bids_app.inputs.tsv import column_name
from bids_app.notes import Notes
from bids_app.runs import selects, tags_of
from bids_app.wording import listing, suggest

_USUAL = {"hit_column": "hit", "reaction_time_column": "response_time"}
_OUTCOMES = {"hit": 1.0, "correct": 1.0, "miss": 0.0, "incorrect": 0.0}
_SLOWEST = 30.0  # s; a median above it is in milliseconds


def check_tables(
    settings: TomographySettings, recording: Recording, conditions: Sequence[str]
) -> None:
    where = str(recording.runs[0].path)
    behaviour_table(lambda _: tabled_events(recording, conditions), where, settings, Notes())


def behaviour_table(
    listed: Callable[[Notes], list[ListedEvents]],
    where: str,
    settings: TomographySettings,
    notes: Notes,
) -> pd.DataFrame | None:
    """None without factors, or without either column."""
    cells = cells_of(settings.behaviour_factors or settings.factors)
    if not cells or not any(getattr(settings, key) for key in _USUAL):
        return None
    tables = listed(notes)
    hits, times = (_column(tables, settings, key, where, notes) for key in _USUAL)
    if np.isnan(hits).all() and np.isnan(times).all():
        if settings.behaviour_factors:
            notes.warn(
                "no-behaviour",
                "tomography.behaviour_factors is set, but no event has a hit or a time.",
            )
        return None
    if not all(table.complete for table in tables):
        notes.warn(
            "behaviour-from-epochs",
            "There is no events.tsv, so behaviour comes from the stored epochs alone.",
        )
    if pd.Series(times).median() > _SLOWEST:
        cause = f"Its median reaction time is {np.nanmedian(times):g} s."
        raise DataError(tables[0].where, cause, "Give reaction times in seconds.")
    names = pd.concat([table.cells.trial_type for table in tables]).fillna("")
    for level in (level for levels in settings.behaviour_factors.values() for level in levels):
        if not selects(level, names).any():
            hint = suggest(level, tags_of(names))
            notes.warn(
                "behaviour-level-absent",
                f"No event has '{level}' of tomography.behaviour_factors. {hint}".strip(),
            )
    chosen = np.array([selects(cell, names) for cell in cells])
    if (shared := chosen.sum(axis=0) > 1).any():
        raise SettingsError(
            "tomography.behaviour_factors",
            f"The event '{names[shared].iloc[0]}' falls under two levels of one factor.",
            "Give levels that exclude each other.",
        )
    events = pd.DataFrame({"hit": hits, "time": np.where(hits == 0, np.nan, times)})
    both = ["mean", "count"]
    rows = [
        (cell, *events.hit[in_cell].agg(both), *events.time[in_cell].agg(both))
        for cell, in_cell in zip(cells, chosen, strict=True)
    ]
    return pd.DataFrame(rows, columns=list(BEHAVIOUR_COLUMNS))


def _column(
    tables: Sequence[ListedEvents], settings: TomographySettings, key: str, where: str, notes: Notes
) -> np.ndarray:
    """For all events in turn; NaN where it has no value."""
    given = getattr(settings, key)
    name = column_name(_USUAL[key] if given == "auto" else given or "")
    lacking = [table for table in tables if name not in table.cells]
    if given not in ("auto", False) and len(lacking) == len(tables):
        known = list(tables[0].cells) if tables else []
        raise DataError(
            tables[0].where if tables else where,
            f"There is no column '{given}' of events, which tomography.{key} names.",
            f"{suggest(given, known)}Add it to events.tsv, or set that key to false.",
        )
    if 0 < len(lacking) < len(tables):
        notes.warn(
            "behaviour-column-absent",
            f"Behaviour has no {name} from {listing(table.where for table in lacking)}.",
        )
    values = [
        _number(cell, key, name, table.where)
        for table in tables
        for cell in (
            table.cells[name] if given and name in table.cells else [None] * len(table.cells)
        )
    ]
    return np.array(values, float)


def _number(cell: object, key: str, column: str, where: str) -> float:
    if not isinstance(cell, str):
        return np.nan
    is_hit, value = key == "hit_column", as_number(cell)
    value = _OUTCOMES.get(cell.lower(), value) if is_hit else value
    if value is None or (value not in (0, 1) if is_hit else value <= 0):
        wanted = "1 for a hit and 0 for a miss" if is_hit else "seconds above 0"
        raise DataError(
            where,
            f"Its column {column} holds '{cell}'.",
            f"Write {wanted}, and n/a for other events; or change tomography.{key}.",
        )
    return value
