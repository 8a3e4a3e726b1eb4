"""A run's events as its tables list them, and which of them stored epochs were cut at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bids_app.inputs.cells import is_given
from bids_app.inputs.events.match_epochs import StoredEpochs, match_rows
from bids_app.inputs.events.table import read_events
from bids_app.inputs.files import BIDSFile, Dataset
from bids_app.inputs.layout.associated_files import tables_of_epochs
from bids_app.inputs.layout.mne_bids_pipeline import JoinedRun
from bids_app.inputs.signals.joined_runs import annotated_events
from bids_app.inputs.signals.read import open_original
from bids_app.inputs.tsv import column_name, read_table
from bids_app.notes import Notes
from bids_app.runs import Run
from bids_app.storage.text import read_json


@dataclass(frozen=True)
class Listing:
    """All of a run's events in order of time, from its events.tsv or its annotations."""

    file: BIDSFile
    events: pd.DataFrame  # onset and trial_type
    cells: pd.DataFrame


def listings_of(file: BIDSFile, dataset: Dataset, notes: Notes) -> list[Listing]:
    """Of the runs that stored epochs were cut from."""
    if tables := tables_of_epochs(file, dataset):
        return [from_table(table, notes) for table in tables]
    if not (isinstance(file, JoinedRun) and file.continuous):
        return []
    # mne-bids keeps the other columns of events.tsv with the annotations.
    raw = mne.io.read_raw_fif(file.continuous.path, allow_maxshield="yes")
    events = annotated_events(raw)
    timing = {"onset": events.onset - raw.first_time, "duration": raw.annotations.duration}
    extras = pd.DataFrame([dict(extra) for extra in raw.annotations.extras], index=events.index)
    return [Listing(file.continuous, events, as_text(extras.assign(**timing)))]


def from_table(table: BIDSFile, notes: Notes) -> Listing:
    events = read_events(table.path, notes).sort_values("onset", kind="stable", ignore_index=True)
    return Listing(table, events, cells_at(table.path, events.line))


def joined_events(listings: Sequence[Listing]) -> pd.DataFrame:
    parts = [listed.events.assign(run=k) for k, listed in enumerate(listings)]
    return pd.concat(parts, ignore_index=True)


def rows_of_epochs(run: Run, file: BIDSFile, listings: Sequence[Listing]) -> np.ndarray | None:
    """For each epoch its row among all the listed events; None unless that is certain."""
    epochs, names, source = run.signal, run.events.trial_type.to_numpy(), listings[0].file
    stored = StoredEpochs(names, epochs.events[:, 0], epochs.selection, len(epochs.drop_log))
    rates, origins = _clocks(epochs, file, source.dataset)
    if isinstance(file, JoinedRun):  # joining has shifted the samples
        rates = [epochs.info["sfreq"]]
        stored = replace(stored, samples=rates[0] * np.array(file.onsets))
    rows = match_rows(stored, joined_events(listings), rates, origins)
    return None if rows is None or len(set(rows)) < len(rows) else rows


def renamed_as_epochs(
    listed: pd.Series, cells: pd.DataFrame, run: Run, rows: np.ndarray
) -> pd.Series:
    """An event without an epoch is named as its like were; if they differ, it is unknown.

    mne-bids names events 'type/value' where a type has several values.
    """

    def as_alike(keys: pd.Series) -> pd.Series:
        names = run.events.trial_type.groupby(keys.to_numpy()[rows]).unique()
        return keys.map({key: alike[0] for key, alike in names.items() if len(alike) == 1}).astype(
            object
        )

    names = as_alike(listed)
    if "value" in cells:
        names = names.fillna(as_alike(listed + "/" + cells.value.fillna("")))
    return names.where(listed.isin(listed.to_numpy()[rows]), listed)


def cells_at(path: Path, lines: pd.Series) -> pd.DataFrame:
    rows = read_table(path, required=[])
    return as_text(pd.DataFrame([rows.get(line, {}) for line in lines]))


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: object) -> object:
        return str(value).strip() if is_given(str(value).strip()) and value is not None else np.nan

    columns = {
        column_name(str(name)): pd.Series([*map(text, values.fillna(np.nan))], dtype=object)
        for name, values in table.astype(object).items()
    }
    return pd.DataFrame(columns, index=range(len(table)))


def _clocks(
    epochs: mne.BaseEpochs, file: BIDSFile, dataset: Dataset
) -> tuple[list[float], list[float]]:
    """The rates that the epochs' samples may count at, and the times that they may start from."""
    rates, origins = [epochs.info["sfreq"]], [0.0]
    for sidecar in file.inherited(f"{file.datatype}.json", dataset):
        stated = read_json(sidecar.path).get("SamplingFrequency")
        rates += [stated] if isinstance(stated, int | float) and stated > 0 else []
    if dataset != file.dataset and (original := open_original(file, dataset)) is not None:
        return [*rates, original.info["sfreq"]], [original.first_time]
    return rates, origins
