"""Finds the files that belong with a recording: tables, noise recordings, parts."""

import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from bids_app.dataset.index import NOISE_TASK, Recording, files_of, group_runs, is_signal, kind_of
from bids_app.dataset.names import BIDSFile
from bids_app.dataset.text import read_json
from bids_app.errors import MissingInputError
from bids_app.wording import listing


def events_table(file: BIDSFile, tables_root: Path) -> BIDSFile | None:
    found = file.inherited("events.tsv", tables_root) or file.inherited("events.tsv")
    return found[-1] if found and kind_of(file) == "continuous" else None


def tables_of_epochs(file: BIDSFile, tables_root: Path) -> list[BIDSFile]:
    """The events.tsv that stored epochs were cut by, or one for each run joined in them."""
    for root in dict.fromkeys([tables_root, file.root]):
        if found := file.inherited("events.tsv", root):
            return found[-1:]
        beside = [BIDSFile(root, path) for path in file.folders(root)[-1].glob("sub-*_events.tsv")]
        runs = [
            table
            for table in beside
            if "run" in table.entities.keys() - file.entities.keys()
            and table.entities.items() - file.entities.items() == {("run", table.entities["run"])}
        ]
        if runs:
            return sorted(runs, key=lambda table: table.entities["run"].zfill(9))
    return []


def variables_read(recording: Recording) -> list[Path]:
    """The tables that trial variables can come from, beyond those of `files_read`."""
    files = recording.runs if recording.kind != "continuous" else ()
    return [t.path for file in files for t in tables_of_epochs(file, recording.tables_root)]


def channels_table(file: BIDSFile) -> BIDSFile | None:
    """Only the signal's own dataset counts: cleaning may have repaired the raw data's channels."""
    found = file.inherited("channels.tsv")
    return found[-1] if found else None


def position_files(file: BIDSFile, tables_root: Path) -> list[Path]:
    """Any electrodes.tsv on the way to the file, whatever its space, and the frames beside it."""
    folders = [f for root in dict.fromkeys([file.root, tables_root]) for f in file.folders(root)]
    tables, frames = (
        [path for folder in folders for path in sorted(folder.glob(f"*{ending}"))]
        for ending in ("electrodes.tsv", "coordsystem.json")
    )
    return tables + frames if tables else []


def site_files(recording: Recording) -> tuple[Path | None, Path | None]:
    """The fine calibration and the cross-talk matrix: beside the signals, or in a folder above."""
    file = recording.runs[0]
    roots = dict.fromkeys([file.root, recording.tables_root])
    folders = [folder for root in roots for folder in reversed(file.folders(root))]

    def nearest(ending: str) -> Path | None:
        for path in (path for folder in folders for path in sorted(folder.glob(f"*{ending}"))):
            named = BIDSFile(file.root, path).entities
            if path.name[0] != "." and all(
                file.entities.get(key) == named[key] for key in named.keys() - {"acq"}
            ):
                return path
        return None

    return nearest("acq-calibration_meg.dat"), nearest("acq-crosstalk_meg.fif")


def head_position_file(file: BIDSFile) -> Path | None:
    """Of this very run. A `_headshape.pos` holds digitised points, and is something else."""
    keys = ("sub", "ses", "task", "acq", "run")
    for ending in ("headpos.pos", "headpos.txt", "meg.pos", "raw.pos"):
        for path in sorted(file.path.parent.glob(f"sub-*_{ending}")):
            named = BIDSFile(file.root, path).entities
            if all(named.get(key) == file.entities.get(key) for key in keys):
                return path
    return None


def original_of(file: BIDSFile, raw_root: Path) -> BIDSFile | None:
    """The raw file that a derivative was made from."""
    keys = ("ses", "task", "acq", "run")
    for other in files_of(raw_root, file.entities["sub"]):
        if is_signal(other) and all(other.entities.get(k) == file.entities.get(k) for k in keys):
            return other
    return None


def files_read(recording: Recording) -> list[Path]:
    """Every file whose content can change the recording's trials."""
    paths: list[Path] = []
    for file in recording.runs:
        stem = re.sub(r"_split-\d+", "_split-*", file.path.name.split(".")[0])
        for part in sorted(file.path.parent.glob(f"{stem}[.-]*")):
            paths += sorted(p for p in part.rglob("*") if p.is_file()) if part.is_dir() else [part]
        tables = [events_table(file, recording.tables_root), channels_table(file)]
        tables += file.inherited(f"{file.datatype}.json")
        if file.root != recording.tables_root:
            tables.append(original_of(file, recording.tables_root))
        paths += [table.path for table in tables if table]
        paths += position_files(file, recording.tables_root)
    return paths


def supplied_covariance(recording: Recording) -> BIDSFile | None:
    """A `_cov.fif` beside the signals: for their task, else for no task, else for noise or rest."""
    first = recording.runs[0]
    beside = [
        file
        for file in files_of(first.root, recording.subject)
        if file.path.parent == first.path.parent
        and file.suffix == "cov"
        and file.extension in (".fif", ".fif.gz")
        and file.entities.get("acq") in (None, recording.entities.get("acq"))
    ]
    for task in (first.entities["task"], None, NOISE_TASK, "rest"):
        if found := [file for file in beside if file.entities.get("task") == task]:
            return max(found, key=lambda file: len(file.entities.items() & first.entities.items()))
    return None


def rest_recording(recording: Recording, task: str) -> Recording:
    if found := _same_session(recording, task):
        return found
    raise MissingInputError(
        recording.runs[0].path.parent,
        f"It has no continuous recording of the task '{task}' to take the noise from.",
        "Set noise.rest_task, or choose another noise.source.",
    )


def empty_room(recording: Recording, recorded: Callable[[], datetime | None]) -> Recording:
    """The session's own, else the one that the sidecar names, else the nearest in date."""
    if found := _same_session(recording, NOISE_TASK):
        return found
    first = recording.runs[0]
    for root in dict.fromkeys([first.root, recording.tables_root]):
        files = [file for file in files_of(root, "emptyroom") if is_signal(file)]
        rooms = list(group_runs(files, root))
        named = _associated(first, root)
        for room in rooms:
            if len(rooms) == 1 or any(file.path.name in named for file in room.runs):
                return room
        dated = [(date, room) for room in rooms if (date := _session_date(room))]
        if dated and (moment := recorded()):
            day = moment.replace(tzinfo=None)
            return min(dated, key=lambda pair: abs(pair[0] - day))[1]
        if rooms:
            raise MissingInputError(
                first.path,
                f"Nothing says which empty room is its own: {listing(r.name for r in rooms)}.",
                "Name it as AssociatedEmptyRoom in the recording's JSON sidecar.",
            )
    raise MissingInputError(
        first.path,
        "It has no empty-room recording.",
        "Add one (sub-emptyroom, or task-noise beside it), or choose another noise.source.",
    )


def _same_session(recording: Recording, task: str) -> Recording | None:
    first = recording.runs[0]
    files = [
        file
        for file in files_of(first.root, recording.subject)
        if file.path.parent == first.path.parent and file.entities.get("task") == task
    ]
    continuous = [file for file in files if is_signal(file) and kind_of(file) == "continuous"]
    return next(group_runs(continuous, recording.tables_root), None)


def _associated(file: BIDSFile, root: Path) -> list[str]:
    named: str | list[str] = []
    for sidecar in file.inherited("meg.json", root):
        named = read_json(sidecar.path).get("AssociatedEmptyRoom", named)
    return [re.split("[/:]", uri)[-1] for uri in ([named] if isinstance(named, str) else named)]


def _session_date(room: Recording) -> datetime | None:
    try:
        return datetime.strptime(room.entities.get("ses", ""), "%Y%m%d")
    except ValueError:
        return None
