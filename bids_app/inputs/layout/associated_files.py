"""Finds the files that belong with a recording: tables, noise recordings, parts."""

from pathlib import Path

from bids_app.entities import Entities
from bids_app.errors import MissingInputError
from bids_app.inputs.files import BIDSFile, Dataset
from bids_app.inputs.layout.mne_bids_pipeline import (
    JoinedRun,
    lacks_spatial_filter,
    made_by_pipeline,
)
from bids_app.inputs.layout.recordings import (
    NOISE_TASK,
    Recording,
    group_runs,
    kind_of,
    signals_of,
)
from bids_app.inputs.layout.sidecars import applying

_ENDINGS = {
    "markers": ("markers.mrk", "markers.sqd"),
    "headshape": ("headshape.pos", "headshape.txt", "headshape.elp", "headshape.hsp"),
}


def events_table(file: BIDSFile, tables: Dataset) -> BIDSFile | None:
    inherited = file.inherited("events.tsv", tables) or file.inherited("events.tsv")
    return inherited[-1] if inherited and kind_of(file) == "continuous" else None


def tables_of_epochs(file: BIDSFile, tables: Dataset) -> list[BIDSFile]:
    """The events.tsv that stored epochs were cut by, or one for each run joined in them."""
    for dataset in dict.fromkeys([tables, file.dataset]):
        if inherited := file.inherited("events.tsv", dataset):
            return inherited[-1:]
        runs = [
            table
            for table in file.beside("events.tsv", dataset=dataset)
            if "run" in table.entities.keys() - file.entities.keys()
            and table.entities.items() - file.entities.items() == {("run", table.entities["run"])}
        ]
        if runs:
            return sorted(runs, key=lambda table: table.entities["run"].zfill(9))
    return []


def variables_read(recording: Recording) -> list[Path]:
    """The tables that trial variables can come from, beyond those of `files_read`."""
    if recording.kind == "continuous":
        return []
    return [t.path for file in recording.runs for t in tables_of_epochs(file, recording.tables)]


def channels_table(file: BIDSFile) -> BIDSFile | None:
    """Only the signal's own dataset counts: cleaning may have repaired the raw data's channels."""
    inherited = file.inherited("channels.tsv")
    return inherited[-1] if inherited else None


def position_files(file: BIDSFile, tables: Dataset) -> list[Path]:
    """Any electrodes.tsv on the way to the file, whatever its space, and the frames beside it."""
    datasets = dict.fromkeys([file.dataset, tables])
    electrodes, frames = (
        [f.path for dataset in datasets for level in file.levels(ending, dataset) for f in level]
        for ending in ("electrodes.tsv", "coordsystem.json")
    )
    return electrodes + frames if electrodes else []


def site_files(recording: Recording) -> tuple[Path | None, Path | None]:
    """The fine calibration and the cross-talk matrix: beside the signals, or in a folder above."""
    file = recording.runs[0]

    def nearest(acq: str, ending: str) -> Path | None:
        wanted = (file.entities | {"acq": acq}).items()
        for dataset in recording.datasets:
            for level in reversed(file.levels(ending, dataset)):
                for other in level:
                    if "acq" in other.entities and other.entities.items() <= wanted:
                        return other.path
        return None

    return nearest("calibration", "meg.dat"), nearest("crosstalk", "meg.fif")


def head_position_file(file: BIDSFile) -> Path | None:
    """Of this very run. A `_headshape.pos` holds digitised points, and is something else."""
    for ending in ("headpos.pos", "headpos.txt", "meg.pos", "raw.pos"):
        for other in file.beside(ending):
            if file.is_run(other.entities):
                return other.path
    return None


def original_of(file: BIDSFile, raw: Dataset) -> BIDSFile | None:
    """The raw file that a derivative was made from."""
    return next((other for other in signals_of(raw) if file.is_run(other.entities)), None)


def files_read(recording: Recording) -> list[Path]:
    """Every file whose content can change the recording's trials."""
    paths: list[Path] = []
    for file in recording.runs:
        for part in (other.path for other in file.beside() if _stem(other) == _stem(file)):
            paths += sorted(p for p in part.rglob("*") if p.is_file()) if part.is_dir() else [part]
        tables = [events_table(file, recording.tables), channels_table(file)]
        tables += file.inherited(f"{file.datatype}.json")
        if file.dataset != recording.tables:
            tables.append(original_of(file, recording.tables))
        paths += [table.path for table in tables if table]
        paths += position_files(file, recording.tables) + head_files(file)
        paths += file.evidence if isinstance(file, JoinedRun) else ()
    return list(dict.fromkeys(paths))


def _stem(file: BIDSFile) -> tuple[Entities, str]:
    """What the parts of a signal file share, as do its header, data and markers."""
    return file.parsed.entities | {"split": ""}, file.suffix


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
        for file in first.beside("cov.fif", "cov.fif.gz")
        if file.entities.get("acq") in (None, recording.entities.get("acq"))
    ]
    for task in (first.entities["task"], None, NOISE_TASK, "rest"):
        if alike := [file for file in beside if file.entities.get("task") == task]:
            return max(alike, key=lambda file: len(file.entities.items() & first.entities.items()))
    return None


def rest_recording(recording: Recording, task: str) -> Recording:
    if rest := same_session(recording, task):
        return rest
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
        for file, parts in signals_of(first.dataset).items()
        if file.folder == first.folder
        and file.entities.get("task") == task
        and kind_of(file) == "continuous"
    }
    others = list(group_runs(files, recording.tables))
    alike = [
        other for other in others if other.entities.get("acq") == recording.entities.get("acq")
    ]
    return next(iter(alike or others), None)


def head_files(file: BIDSFile) -> list[Path]:
    """Every file that `open_kit` or `add_ctf_points` may read."""
    if file.extension not in (".con", ".sqd", ".ds"):
        return []
    frames = applying(file, "coordsystem.json")
    return [
        f.path
        for f in (*head_files_of(file, "markers"), *head_files_of(file, "headshape"), *frames)
    ]


def head_files_of(file: BIDSFile, suffix: str) -> list[BIDSFile]:
    """Those that say most about which run they belong to."""
    files = [f for ending in _ENDINGS[suffix] for f in applying(file, ending, free="acq")]
    closeness = [len(other.entities.keys() - {"acq"}) for other in files]
    return [other for other, keys in zip(files, closeness, strict=True) if keys == max(closeness)]
