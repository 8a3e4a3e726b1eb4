"""Opens signal files, without loading them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd

from bids_app.dataset.alignment import compare_onsets, cropped_from_start
from bids_app.dataset.companions import channels_table, events_table, original_of, position_files
from bids_app.dataset.index import Recording, kind_of
from bids_app.dataset.names import BIDSFile
from bids_app.dataset.pipeline import average_name
from bids_app.dataset.splits import require_all_read
from bids_app.dataset.stored_epochs import read_epochs
from bids_app.dataset.tables import read_channels, read_events
from bids_app.errors import CortistatError, DataError, MissingInputError, SettingsError
from bids_app.notes import Notes
from bids_app.runs import Run, marks_damage
from bids_app.wording import listing


def open_runs(recording: Recording, notes: Notes, conditions: Sequence[str] = ()) -> list[Run]:
    _require_one_version(recording)
    for text in recording.cautions:
        notes.warn(text)
    if recording.unused:
        notes.warn(
            f"Not used: {listing(file.path.name for file in recording.unused)}. Runs are pooled "
            f"only if their names are alike, and {recording.runs[0].path.name} goes first."
        )
    runs = [_open_run(file, recording.tables_root, notes) for file in recording.runs]
    return [replace(run, conditions=tuple(conditions)) for run in runs]


def event_names(recording: Recording, conditions: Sequence[str] = ()) -> list[str]:
    """The name of every trial, from tables and headers."""
    _require_one_version(recording)
    names: list[str] = []
    for file in recording.runs:
        if table := events_table(file, recording.tables_root):
            events = read_events(table.path, Notes())
        else:
            events = _open_run(file, recording.tables_root, Notes()).events
        damage = marks_damage(events.trial_type, conditions) & (recording.kind == "continuous")
        names += events.trial_type[~damage].tolist()
    return names


def read_covariance(file: BIDSFile) -> mne.Covariance:
    with _reading(file.path):
        return mne.read_cov(file.path)


def _require_one_version(recording: Recording) -> None:
    if recording.refusal:
        raise recording.refusal
    if recording.rivals:
        raise SettingsError(
            recording.runs[0].path,
            f"It has other versions: {listing(file.path.name for file in recording.rivals)}.",
            'Choose one with --bids-filter-file, as in {"description": "clean"}.',
        )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    if not path.exists():
        raise MissingInputError(
            path, "It links to nothing.", "Fetch its content (with DataLad: datalad get)."
        )
    try:
        yield
    except (CortistatError, MemoryError):
        raise
    except Exception as error:  # the readers raise all kinds of things on a damaged file
        detail = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise DataError(
            path,
            f"It cannot be read: {detail}.",
            "Check that it and its sidecars are whole, and in the format that their names say.",
        ) from error


def _open_run(file: BIDSFile, tables_root: Path, notes: Notes) -> Run:
    kind = kind_of(file)
    channels = channels_table(file)
    bad, other = read_channels(channels.path) if channels else ([], [])
    with _reading(file.path):
        if kind == "continuous":
            signal, events = _open_continuous(file, tables_root, notes)
        elif kind == "epochs":
            signal, events = _open_epochs(file, notes)
        else:
            signal, events = _open_averages(file)
    if unknown := [name for name in bad if name not in signal.ch_names]:
        notes.warn(
            f"channels.tsv marks {listing(unknown)} as bad, but {file.path.name} lacks them."
        )
    marked = [name for name in signal.ch_names if name in (*bad, *signal.info["bads"])]
    signal.info["bads"] = marked
    types = dict(zip(signal.ch_names, signal.get_channel_types(), strict=True))
    retyped = {name: "misc" for name in other if types.get(name) == "eeg"}
    if other:
        notes.remark(f"Not analysed, being neither MEG nor EEG in channels.tsv: {listing(other)}.")
    if retyped:
        signal.info.set_channel_types(retyped, on_unit_change="ignore")
    electrodes = [ch["loc"][:3] for ch in signal.info["chs"] if types[ch["ch_name"]] == "eeg"]
    if electrodes and not np.nan_to_num(electrodes).any() and position_files(file, tables_root):
        notes.warn(
            "There is an electrodes.tsv, but it gave no positions. It is read beside _eeg and _meg "
            "files, and needs a coordsystem.json with a known system and unit."
        )
    return Run(str(file.path), kind, signal, events)


def _open_raw(file: BIDSFile) -> mne.io.BaseRaw:
    if file.suffix == "raw":
        return mne.io.read_raw(file.path, **_lenient(file))
    entities = mne_bids.get_entities_from_fname(file.path.name, on_error="ignore")
    return mne_bids.read_raw_bids(
        mne_bids.BIDSPath(
            **{key: value for key, value in entities.items() if value and key in _PATH_ENTITIES},
            root=file.root,
            datatype=file.datatype,
            suffix=file.suffix,
            extension="." + file.path.name.partition(".")[2],
            check=False,
        )
    )


_PATH_ENTITIES = (
    *("subject", "session", "task", "acquisition", "run"),
    *("processing", "recording", "space", "split", "description"),
)


def _open_continuous(
    file: BIDSFile, tables_root: Path, notes: Notes
) -> tuple[mne.io.BaseRaw, pd.DataFrame]:
    table = events_table(file, tables_root)
    listed = read_events(table.path, notes) if table else None
    raw = _open_raw(file)
    require_all_read(file.path, raw.filenames)
    # mne-bids replaces a file's annotations with events.tsv, and so forgets its bad stretches.
    own = mne.io.read_raw(file.path, **_lenient(file)) if table and file.suffix != "raw" else raw
    events = pd.DataFrame(
        {
            "onset": own.annotations.onset - own.first_time,
            "duration": own.annotations.duration,
            "trial_type": own.annotations.description.tolist(),
        }
    )
    if table and listed is not None:
        if table.root != file.root:
            listed["onset"] -= cropped_from_start(raw, open_original(file, table.root), file, notes)
            compare_onsets(listed, events, raw.info["sfreq"], notes)
        events = pd.concat([listed, events[marks_damage(events.trial_type)]])
    return raw, events.sort_values("onset", kind="stable", ignore_index=True)


def _lenient(file: BIDSFile) -> dict[str, str]:
    return {"allow_maxshield": "yes"} if file.extension.startswith(".fif") else {}


def open_original(file: BIDSFile, raw_root: Path) -> mne.io.BaseRaw | None:
    """None also where only the derivative's content has been fetched."""
    if original := original_of(file, raw_root):
        with suppress(CortistatError), _reading(original.path):
            return mne.io.read_raw(original.path, **_lenient(original))
    return None


def _open_epochs(file: BIDSFile, notes: Notes) -> tuple[mne.BaseEpochs, pd.DataFrame]:
    epochs = read_epochs(file)
    names = {code: name for name, code in epochs.event_id.items()}
    if earlier := sum(bool(why) and "IGNORED" not in why for why in epochs.drop_log):
        notes.remark(f"{earlier} trials had been dropped before {file.path.name} was saved.")
    return epochs, pd.DataFrame({"trial_type": [names[code] for code in epochs.events[:, 2]]})


def _open_averages(file: BIDSFile) -> tuple[mne.BaseEpochs, pd.DataFrame]:
    averages = [e for e in mne.read_evokeds(file.path, proj=False) if e.kind == "average"]
    first = averages[0]
    if any(not np.array_equal(average.times, first.times) for average in averages):
        raise DataError(file.path, "Its averages differ in their times.", "Crop them alike.")
    data = np.stack([average.data for average in averages])
    epochs = mne.EpochsArray(data, first.info, tmin=first.tmin, proj=False)
    epochs.shift_time(first.tmin, relative=False)  # undoes the rounding to whole samples
    return epochs, pd.DataFrame(
        {
            "trial_type": [average_name(average.comment or "average") for average in averages],
            "n_averaged": [average.nave for average in averages],
        }
    )
