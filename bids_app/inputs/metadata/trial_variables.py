"""The columns that describe each event, from `events.tsv` and from the metadata of epochs."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from bids_app.errors import DataError
from bids_app.inputs.cells import as_number
from bids_app.inputs.events.names import name_events
from bids_app.inputs.events.table import read_events
from bids_app.inputs.files import BIDSFile
from bids_app.inputs.layout.associated_files import events_table
from bids_app.inputs.layout.mne_bids_pipeline import JoinedRun
from bids_app.inputs.layout.recordings import Recording
from bids_app.inputs.metadata.listed_events import (
    Listing,
    as_text,
    cells_at,
    joined_events,
    listings_of,
    renamed_as_epochs,
    rows_of_epochs,
)
from bids_app.inputs.signals.read import open_runs
from bids_app.inputs.tsv import column_name
from bids_app.notes import Notes
from bids_app.runs import Run, is_join, marks_damage, tags_of
from bids_app.wording import counted, listing


@dataclass(frozen=True)
class RunEvents:
    """One file's events in order of time, with those that were dropped before it was saved."""

    where: str  # the file that has the columns, for messages
    cells: pd.DataFrame  # text or NaN. `trial_type` is NaN for a trial of which nothing is known.
    event: np.ndarray  # each row's index in `Run.events`, or −1
    block: np.ndarray  # parts the runs, if the file joins several
    onset: np.ndarray | None  # None for stored epochs without a table, whose history is uncertain


@dataclass(frozen=True)
class ListedEvents:
    where: str
    cells: pd.DataFrame  # text or NaN
    complete: bool  # false for the metadata of epochs, which lack the trials dropped before


def listed_events(
    recording: Recording, conditions: Sequence[str], notes: Notes
) -> list[ListedEvents]:
    """The rows of its events.tsv files, not matched to any signal; else the epochs' metadata."""
    by_file: dict[str, ListedEvents] = {}
    for file, run in zip(recording.runs, open_runs(recording, Notes(), conditions), strict=True):
        if run.kind == "continuous":
            events = _of_continuous(run, events_table(file, recording.tables))
            by_file[run.name] = ListedEvents(events.where, events.cells, True)
            continue
        listings = listings_of(file, recording.tables, notes)
        for listed in listings:
            names, where = listed.events.trial_type, str(listed.file.path)
            if (
                isinstance(file, JoinedRun)
                and (rows := rows_of_epochs(run, file, listings)) is not None
            ):
                names = renamed_as_epochs(names, listed.cells, run, rows)
            by_file[where] = ListedEvents(where, listed.cells.assign(trial_type=names), True)
        if run.kind == "epochs" and not listings:
            by_file[run.name] = ListedEvents(run.name, _of_epochs(run).cells, False)
    return list(by_file.values())


def tabled_events(recording: Recording, conditions: Sequence[str]) -> list[ListedEvents]:
    """As `listed_events`, but continuous runs that all have a table are not even opened."""
    tables = [events_table(file, recording.tables) for file in recording.runs]
    if not all(tables):
        return listed_events(recording, conditions, Notes())
    paths = [table.path for table in tables if table]
    valued = [read_events(path, Notes(), with_values=True) for path in paths]
    tabled = []
    for path, named in zip(paths, name_events(valued, conditions, Notes()), strict=True):
        events = named.sort_values("onset", kind="stable", ignore_index=True)
        cells = cells_at(path, events.line).assign(trial_type=events.trial_type)
        tabled.append(
            ListedEvents(str(path), cells[~marks_damage(events.trial_type, conditions)], True)
        )
    return tabled


def event_variables(
    recording: Recording,
    conditions: Sequence[str],
    wanted: Sequence[str],
    with_dropped: bool,
    notes: Notes,
) -> list[RunEvents]:
    """For stored epochs, `events.tsv` is consulted only for what their metadata cannot tell."""
    runs = []
    for file, run in zip(recording.runs, open_runs(recording, Notes(), conditions), strict=True):
        if run.kind == "continuous":
            runs.append(_of_continuous(run, events_table(file, recording.tables)))
            continue
        _check_metadata(run, wanted, notes)
        stored = _of_epochs(run)
        tags = {*run.events.trial_type, *tags_of(run.events.trial_type)}
        lacking = [n for n in wanted if column_name(n) not in stored.cells and n not in tags]
        is_needed = lacking or with_dropped or isinstance(file, JoinedRun)
        listings = listings_of(file, recording.tables, Notes()) if is_needed else []
        tables = [listed.file for listed in listings]
        if listings and (rows := rows_of_epochs(run, file, listings)) is not None:
            notes.remark(
                "epochs-matched-to-events",
                f"The epochs were matched to {listing(t.path.name for t in tables)}.",
            )
            stored = _with_listings(stored, run, listings, rows)
        elif tables and lacking:
            raise DataError(
                tables[0].path,
                f"Its rows do not match the {counted(len(run.events), 'epoch')} of "
                f"{file.path.name} by number, name and time, so {listing(lacking)} cannot come "
                "from it.",
                "Give the table that the epochs were cut by, or add the column to their metadata.",
            )
        elif with_dropped:
            notes.warn("history-from-stored-order", _doubt_about_history(run, tables))
        runs.append(stored)
    return runs


def _doubt_about_history(run: Run, tables: Sequence[BIDSFile]) -> str:
    why = f"{tables[0].path.name} does not match them" if tables else "there is no events.tsv"
    ignored = sum("IGNORED" in reasons for reasons in run.signal.drop_log)
    text = (
        f"previous() and first() follow the order of the stored epochs, since {why}. That is "
        "wrong if the epochs were selected, regrouped or rebuilt before they were saved, or if "
        "runs were joined without a metadata column 'run'."
    )
    if ignored:
        text += f" {counted(ignored, 'event')} that MNE logged as ignored count as no trials."
    return text


def _check_metadata(run: Run, wanted: Sequence[str], notes: Notes) -> None:
    if (metadata := run.signal.metadata) is None:
        return
    for name in map(column_name, wanted):
        alike = [column for column in metadata if column_name(str(column)) == name]
        if len(alike) > 1:
            cause = f"The columns {listing(alike)} of its metadata cannot be told apart."
            raise DataError(run.name, cause, "Rename one: case, spaces and hyphens do not count.")
        if name == "trial_type" and alike and [*metadata[alike[0]]] != [*run.events.trial_type]:
            notes.warn(
                "metadata-trial-type-differs",
                "In the formula, trial_type is the name of the epoch's event. The metadata have "
                "other values under that name; rename their column to use it.",
            )


def _of_continuous(run: Run, table: BIDSFile | None) -> RunEvents:
    events = run.events[~run.damage]
    cells = cells_at(table.path, events.line) if table else as_text(events)
    cells["trial_type"] = events.trial_type.to_numpy()
    where = str(table.path) if table else run.name
    joins = np.cumsum([is_join(name) for name in run.events.trial_type], dtype=int)
    return RunEvents(
        where, cells, events.index.to_numpy(), joins[~run.damage], events.onset.to_numpy(float)
    )


def _of_epochs(run: Run) -> RunEvents:
    """In the order in which MNE met them, with an empty row for each that it dropped."""
    epochs: mne.BaseEpochs = run.signal
    metadata = run.events if epochs.metadata is None else epochs.metadata
    if _has_latencies(epochs):  # 0 under the epoch's own name would hide the tag of that name
        metadata = metadata.drop(columns=list(epochs.event_id), errors="ignore")
    cells = as_text(metadata)
    cells["trial_type"] = run.events.trial_type.to_numpy()
    dropped = [i for i, why in enumerate(epochs.drop_log) if why and "IGNORED" not in why]
    event = np.r_[np.arange(len(cells)), np.full(len(dropped), -1)]
    event = event[np.argsort(np.r_[epochs.selection, dropped], kind="stable")]
    cells = cells.reindex(event).reset_index(drop=True)
    block = pd.factorize(cells.run.ffill().bfill())[0] if "run" in cells else 0 * event
    return RunEvents(run.name, cells, event, block, None)


def _has_latencies(epochs: mne.BaseEpochs) -> bool:
    """Whether the metadata are MNE's: under each event's name, its time from the epoch's event."""
    return epochs.metadata is not None and "event_name" in epochs.metadata


def _with_listings(
    stored: RunEvents, run: Run, listings: Sequence[Listing], rows: np.ndarray
) -> RunEvents:
    events = joined_events(listings)
    cells = pd.concat([listed.cells for listed in listings], ignore_index=True).astype(object)
    cells["trial_type"] = renamed_as_epochs(events.trial_type, cells, run, rows)
    metadata = stored.cells.set_axis(stored.event).loc[np.arange(len(rows))].set_axis(rows)
    if _has_latencies(run.signal):  # a column 'response' goes before the time of such an event
        metadata = metadata.drop(
            columns=list({*map(column_name, events.trial_type)} & {*metadata} & {*cells})
        )
    for column, values in metadata.items():
        if column != "trial_type" and not (column in cells and _agree(values, cells[column][rows])):
            cells[column] = pd.Series(dtype=object)  # it holds for the stored epochs only
        cells.loc[rows, column] = values
    event = np.full(len(events), -1)
    event[rows] = np.arange(len(rows))
    kept = (event >= 0) | ~marks_damage(events.trial_type)
    cells, (block, onset) = (
        cells[kept].reset_index(drop=True),
        events[["run", "onset"]][kept].to_numpy(float).T,
    )
    return RunEvents(str(listings[0].file.path), cells, event[kept], block, onset)


def _agree(first: pd.Series, second: pd.Series) -> bool:
    def same(a: str, b: str) -> bool:
        x, y = as_number(a), as_number(b)
        return a == b if x is None or y is None else bool(np.isclose(x, y))

    return all(map(same, first.fillna(""), second.fillna("")))
