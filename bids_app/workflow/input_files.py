"""What a recording's results were made from, and whether the dataset still holds just that."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from bids_app.derivatives.dataset import SOURCE, inside
from bids_app.derivatives.records import RecordingStatus
from bids_app.errors import CortistatError
from bids_app.inputs.layout.index import participants_in
from bids_app.notes import Note
from bids_app.storage.hashing import Fingerprint
from bids_app.storage.text import read_json, require_content
from bids_app.wording import listing
from bids_app.workflow.job import Job
from bids_app.workflow.results import RecordingResults

_TABLES = (
    "_events.tsv",
    "_channels.tsv",
    "_electrodes.tsv",
    "_coordsystem.json",
    "_eeg.json",
    "_meg.json",
    "_cov.fif",
    "_fwd.fif",
    "_trans.fif",
)
_UNCHECKED = (
    "The dataset holds none of the recordings that these results were made from, so changes to "
    "those cannot be noticed. Check that BIDS_DIR is the right one."
)


def files_beside(status: RecordingStatus, roots: Mapping[str, Path]) -> list[str]:
    """The URIs of what could be its inputs, read or not, so that one added later shows."""
    runs = [*map(_parts_of, status.inputs)]
    folders = {
        f"bids:{n}:{PurePosixPath(run).parent}" for name, run in runs for n in (name, SOURCE)
    }
    endings = (*_TABLES, *(f"_{run.rpartition('_')[2]}" for _, run in runs))
    labels = {"task": status.tasks, "acq": [status.entities.get("acq", "")]}

    def may_apply(name: str) -> bool:
        named = re.findall("_(task|acq)-([^_]*)", name)
        return name.endswith(endings) and all(label in labels[key] for key, label in named)

    return sorted(
        f"{uri}/{path.name}"
        for uri, folder in _paths(folders, roots).items()
        for path in folder.glob("sub-*")
        if may_apply(path.name)
    )


def dataset_of(job: Job) -> str:
    """Its name and its folder. Neither alone tells datasets apart: a container has all in /data."""
    name = ""
    with suppress(CortistatError):
        name = read_json(job.bids_dir / "dataset_description.json").get("Name", "")
    return f"{name} ({job.bids_dir.as_uri()})"


def outdated_by_dataset(
    job: Job, chosen: Sequence[RecordingResults], everything: Sequence[RecordingResults]
) -> tuple[list[RecordingResults], list[Note]]:
    """Those of `chosen` to leave out, and warnings that name them and any with changed inputs."""
    roots, dataset = _datasets_at_hand(job, everything), dataset_of(job)
    gone, foreign, changes, unknown = [], [], [], []
    for recording in chosen:
        status = recording.status
        runs = [*_paths(status.inputs, roots).values()]
        raw = _paths(_raw_files(recording), roots).values()
        if not all(map(os.path.lexists, runs)) or (raw and not any(map(os.path.lexists, raw))):
            gone.append(recording)
            continue
        reads = [read for step in recording.results.values() for read in step.record.reads.items()]
        if runs and recording.analyses and not reads:
            unknown.append(status.name)
        paths = _paths(dict(reads), roots)
        changed = [
            paths[uri]
            for uri, as_read in dict.fromkeys(reads)
            if uri in paths and _differs(paths[uri], as_read)
        ]
        added = set(files_beside(status, roots)) - set(status.beside) if status.beside else ()
        if status.dataset != dataset and any(_is_signal(path, runs) for path in changed):
            foreign.append(recording)
        elif names := sorted({Path(file).name for file in (*map(str, changed), *added)}):
            text = f"The results of {status.name} are out of date, as these inputs have changed"
            text += f" since: {listing(names)}. Run the participant level again."
            changes.append(Note("inputs-changed", text))
    notes = []
    if gone:
        notes.append(
            Note("inputs-gone", _left_out(gone, "their recordings are no longer in the dataset"))
        )
    if foreign:
        notes.append(
            Note("inputs-foreign", _left_out(foreign, "they were made from another dataset"))
        )
    if unknown:
        text = f"The results of {listing(unknown)} do not record their inputs' content, so changes"
        text += " to it cannot be noticed."
        notes.append(
            Note("inputs-unchecked", f"{text} Running the participant level again records it.")
        )
    if not roots and participants_in(job.bids_dir):
        notes.append(Note("inputs-unchecked", _UNCHECKED))
    return gone + foreign, notes + changes


def _left_out(recordings: Sequence[RecordingResults], reason: str) -> str:
    return (
        f"Left out, as {reason}: {listing([r.status.name for r in recordings], len(recordings))}. "
        "Delete those results from the output folder, or set check_inputs = false to pool them."
    )


def _datasets_at_hand(job: Job, recordings: Sequence[RecordingResults]) -> dict[str, Path]:
    """One that has none of the recordings says nothing about any, as beside copied outputs."""
    uris = [uri for r in recordings for uri in (*r.status.inputs, *_raw_files(r))]
    return {
        name: root
        for name, root in (job.output.stored_links() | dict(job.output.links)).items()
        if any(map(os.path.lexists, _paths(uris, {name: root}).values()))
    }


def _parts_of(uri: str) -> tuple[str, str]:
    """The name of its dataset, and its path there."""
    name, _, relative = uri.removeprefix("bids:").partition(":")
    return name, relative


def _paths(uris: Iterable[str], roots: Mapping[str, Path]) -> dict[str, Path]:
    paths = {}
    for uri in uris:
        name, relative = _parts_of(uri)
        with suppress(KeyError, CortistatError):
            paths[uri] = inside(roots[name], relative)
    return paths


def _raw_files(recording: RecordingResults) -> list[str]:
    """Where the runs came from --derivatives, what was read from their folder in BIDS_DIR."""
    name, run = _parts_of(recording.status.inputs[0])
    folder = f"bids:{SOURCE}:{PurePosixPath(run).parent}/"
    reads = (uri for step in recording.results.values() for uri in step.record.reads)
    return [] if name == SOURCE else [uri for uri in reads if uri.startswith(folder)]


def _differs(path: Path, earlier: Fingerprint) -> bool:
    try:
        require_content(path)
    except CortistatError:  # DataLad has dropped it, which changes nothing, or else it is gone
        return not os.path.lexists(path)
    return not earlier.fits(path)


def _is_signal(path: Path, runs: Sequence[Path]) -> bool:
    """A run's file, one that holds its samples, or one in its folder."""
    parts = [part for run in runs for part in (run, *map(run.with_suffix, (".eeg", ".fdt")))]
    return any(map(path.is_relative_to, parts))
