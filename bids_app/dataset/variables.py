"""The columns that describe each event, from `events.tsv` and from the metadata of epochs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bids_app.dataset.companions import events_table, tables_of_epochs
from bids_app.dataset.index import Recording
from bids_app.dataset.matching import StoredEpochs, match_rows
from bids_app.dataset.names import BIDSFile
from bids_app.dataset.signals import open_original, open_runs
from bids_app.dataset.tables import as_number, is_given, read_events
from bids_app.dataset.text import column_name, read_json, read_table
from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.runs import Run, is_join, marks_damage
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
    found: dict[str, ListedEvents] = {}
    for file, run in zip(recording.runs, open_runs(recording, Notes(), conditions), strict=True):
        if run.kind == "continuous":
            own = _of_continuous(run, events_table(file, recording.tables_root))
            found[run.name] = ListedEvents(own.where, own.cells, True)
            continue
        tables = tables_of_epochs(file, recording.tables_root)
        for table in tables:
            events = read_events(table.path, notes)
            cells = _cells_of(table.path, events.line).assign(trial_type=events.trial_type)
            found[str(table.path)] = ListedEvents(str(table.path), cells, True)
        if run.kind == "epochs" and not tables:
            found[run.name] = ListedEvents(run.name, _of_epochs(run).cells, False)
    return list(found.values())


def event_variables(
    recording: Recording,
    conditions: Sequence[str],
    wanted: Sequence[str],
    with_dropped: bool,
    notes: Notes,
) -> list[RunEvents]:
    """For stored epochs, `events.tsv` is consulted only for what their metadata cannot tell."""
    found = []
    for file, run in zip(recording.runs, open_runs(recording, Notes(), conditions), strict=True):
        if run.kind == "continuous":
            found.append(_of_continuous(run, events_table(file, recording.tables_root)))
            continue
        _check_metadata(run, wanted, notes)
        stored = _of_epochs(run)
        tags = {tag for name in run.events.trial_type for tag in (name, *name.split("/"))}
        lacking = [n for n in wanted if column_name(n) not in stored.cells and n not in tags]
        tables = tables_of_epochs(file, recording.tables_root) if lacking or with_dropped else []
        if tables and (listed := _with_tables(stored, run, file, tables)):
            notes.remark(f"The epochs were matched to {listing(t.path.name for t in tables)}.")
            stored = listed
        elif tables and lacking:
            raise DataError(
                tables[0].path,
                f"Its rows do not match the {counted(len(run.events), 'epoch')} of "
                f"{file.path.name} by number, name and time, so {listing(lacking)} cannot come "
                "from it.",
                "Give the table that the epochs were cut by, or add the column to their metadata.",
            )
        elif with_dropped:
            notes.warn(_doubt_about_history(run, tables))
        found.append(stored)
    return found


def _doubt_about_history(run: Run, tables: Sequence[BIDSFile]) -> str:
    why = f"{tables[0].path.name} does not match them" if tables else "there is no events.tsv"
    ignored = sum("IGNORED" in reasons for reasons in run.signal.drop_log)
    return (
        f"previous() and first() follow the order of the stored epochs, since {why}. That is "
        "wrong if the epochs were selected, regrouped or rebuilt before they were saved, or if "
        "runs were joined without a metadata column 'run'."
        + f" {counted(ignored, 'event')} that MNE logged as ignored count as no trials."
        * bool(ignored)
    )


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
                "In the formula, trial_type is the name of the epoch's event. The metadata have "
                "other values under that name; rename their column to use it."
            )


def _of_continuous(run: Run, table: BIDSFile | None) -> RunEvents:
    events = run.events[~run.damage]
    cells = _cells_of(table.path, events.line) if table else _as_text(events)
    cells["trial_type"] = events.trial_type.to_numpy()
    where = str(table.path) if table else run.name
    joins = np.cumsum([is_join(name) for name in run.events.trial_type], dtype=int)
    return RunEvents(
        where, cells, events.index.to_numpy(), joins[~run.damage], events.onset.to_numpy(float)
    )


def _of_epochs(run: Run) -> RunEvents:
    """In the order in which MNE met them, with an empty row for each that it dropped."""
    epochs: mne.BaseEpochs = run.signal
    cells = _as_text(run.events if epochs.metadata is None else epochs.metadata)
    cells["trial_type"] = run.events.trial_type.to_numpy()
    dropped = [i for i, why in enumerate(epochs.drop_log) if why and "IGNORED" not in why]
    event = np.r_[np.arange(len(cells)), np.full(len(dropped), -1)]
    event = event[np.argsort(np.r_[epochs.selection, dropped], kind="stable")]
    cells = cells.reindex(event).reset_index(drop=True)
    block = pd.factorize(cells.run.ffill().bfill())[0] if "run" in cells else 0 * event
    return RunEvents(run.name, cells, event, block, None)


def _with_tables(
    stored: RunEvents, run: Run, file: BIDSFile, tables: Sequence[BIDSFile]
) -> RunEvents | None:
    parts = [read_events(t.path, Notes()).sort_values("onset", kind="stable") for t in tables]
    events = pd.concat([part.assign(run=k) for k, part in enumerate(parts)], ignore_index=True)
    epochs, names = run.signal, run.events.trial_type.to_numpy()
    rows = match_rows(
        StoredEpochs(names, epochs.events[:, 0], epochs.selection, len(epochs.drop_log)),
        events,
        *_clocks(epochs, file, tables[0].root),
    )
    if rows is None or len(set(rows)) < len(rows):
        return None
    cells = pd.concat(map(_cells_of, [t.path for t in tables], [p.line for p in parts]))
    cells = cells.reset_index(drop=True).astype(object)
    # An event without an epoch is named as its like were; if they differ, it is unknown.
    renamed = pd.Series(names).groupby(events.trial_type.to_numpy()[rows]).unique()
    known = {old: new[0] if len(new) == 1 else np.nan for old, new in renamed.items()}
    cells["trial_type"] = pd.Series([known.get(n, n) for n in events.trial_type], dtype=object)
    own = stored.cells.set_axis(stored.event).loc[np.arange(len(rows))].set_axis(rows)
    for column, values in own.items():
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
    return RunEvents(str(tables[0].path), cells, event[kept], block, onset)


def _clocks(epochs: mne.BaseEpochs, file: BIDSFile, root: Path) -> tuple[list[float], list[float]]:
    """The rates that the epochs' samples may count at, and the times that they may start from."""
    rates, origins = [epochs.info["sfreq"]], [0.0]
    for sidecar in file.inherited(f"{file.datatype}.json", root):
        stated = read_json(sidecar.path).get("SamplingFrequency")
        rates += [stated] if isinstance(stated, int | float) and stated > 0 else []
    if root != file.root and (original := open_original(file, root)) is not None:
        return [*rates, original.info["sfreq"]], [original.first_time]
    return rates, origins


def _cells_of(path: Path, lines: pd.Series) -> pd.DataFrame:
    rows = read_table(path, required=[])
    return _as_text(pd.DataFrame([rows.get(line, {}) for line in lines]))


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: object) -> object:
        return str(value).strip() if is_given(str(value).strip()) and value is not None else np.nan

    columns = {
        column_name(str(name)): pd.Series([*map(text, values.fillna(np.nan))], dtype=object)
        for name, values in table.astype(object).items()
    }
    return pd.DataFrame(columns, index=range(len(table)))


def _agree(first: pd.Series, second: pd.Series) -> bool:
    def same(a: str, b: str) -> bool:
        x, y = as_number(a), as_number(b)
        return a == b if x is None or y is None else bool(np.isclose(x, y))

    return all(map(same, first.fillna(""), second.fillna("")))
