"""Finds the files that belong with a recording: tables, noise recordings, parts."""

import re
from pathlib import Path

from bids_app.errors import MissingInputError
from bids_app.inputs.files import BIDSFile
from bids_app.inputs.layout.mne_bids_pipeline import (
    JoinedRun,
    lacks_spatial_filter,
    made_by_pipeline,
)
from bids_app.inputs.layout.recordings import (
    NOISE_TASK,
    Recording,
    files_of,
    group_runs,
    kind_of,
    signals_of,
)
from bids_app.inputs.layout.sidecars import applying

_ENDINGS = {
    "markers": ("markers.mrk", "markers.sqd"),
    "headshape": ("headshape.pos", "headshape.txt", "headshape.elp", "headshape.hsp"),
}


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
    folders = [folder for root in recording.roots for folder in reversed(file.folders(root))]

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
    for ending in ("headpos.pos", "headpos.txt", "meg.pos", "raw.pos"):
        for path in sorted(file.path.parent.glob(f"sub-*_{ending}")):
            if file.is_run(BIDSFile(file.root, path).entities):
                return path
    return None


def original_of(file: BIDSFile, raw_root: Path) -> BIDSFile | None:
    """The raw file that a derivative was made from."""
    others = signals_of(raw_root, file.entities["sub"])
    return next((other for other in others if file.is_run(other.entities)), None)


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
        paths += position_files(file, recording.tables_root) + head_files(file)
        paths += file.evidence if isinstance(file, JoinedRun) else ()
    return list(dict.fromkeys(paths))


def supplied_covariance(recording: Recording) -> BIDSFile | None:
    """A `_cov.fif` beside the signals: for their task, else for no task, else for noise or rest."""
    first = recording.runs[0]
    if (
        recording.kind != "averages"
        and lacks_spatial_filter(first)
        and made_by_pipeline(first.root)
    ):
        return None  # its covariance lacks the components that these signals still have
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
    if found := same_session(recording, task):
        return found
    raise MissingInputError(
        recording.runs[0].path.parent,
        f"It has no continuous recording of the task '{task}' to take the noise from.",
        "Set noise.rest_task, or choose another noise.source.",
    )


def same_session(recording: Recording, task: str) -> Recording | None:
    """The continuous recording of another task, beside this one."""
    first = recording.runs[0]
    files = {
        file: parts
        for file, parts in signals_of(first.root, recording.subject).items()
        if file.path.parent == first.path.parent
        and file.entities.get("task") == task
        and kind_of(file) == "continuous"
    }
    found = list(group_runs(files, recording.tables_root))
    alike = [other for other in found if other.entities.get("acq") == recording.entities.get("acq")]
    return next(iter(alike or found), None)


def head_files(file: BIDSFile) -> list[Path]:
    """Every file that `open_kit` or `add_ctf_points` may read."""
    if file.extension not in (".con", ".sqd", ".ds"):
        return []
    frames = applying(file, "coordsystem.json", file.root)
    return [
        f.path
        for f in (*head_files_of(file, "markers"), *head_files_of(file, "headshape"), *frames)
    ]


def head_files_of(file: BIDSFile, suffix: str) -> list[BIDSFile]:
    """Those that say most about which run they belong to."""
    found = [f for ending in _ENDINGS[suffix] for f in applying(file, ending, file.root, "acq")]
    closeness = [len(other.entities.keys() - {"acq"}) for other in found]
    return [other for other, own in zip(found, closeness, strict=True) if own == max(closeness)]
