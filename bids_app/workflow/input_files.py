"""What a recording's results were made from, and whether the dataset still holds just that."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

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

_UNCHECKED = (
    "The dataset holds none of the recordings that these results were made from, so changes to "
    "those cannot be noticed. Check that BIDS_DIR is the right one."
)


def fingerprints(job: Job, read: Mapping[Path, Fingerprint]) -> dict[str, Fingerprint]:
    """By URI, of those that lie in the input datasets."""
    return {uri: value for path, value in read.items() if (uri := job.output.uri(path))}


def files_beside(runs: Sequence[Path], tasks: Sequence[str]) -> list[str]:
    """The names of these tasks' files, read or not, so that one added later shows."""
    names = {path.name for folder in {run.parent for run in runs} for path in folder.glob("sub-*")}
    return sorted(name for name in names if any(f"_task-{task}_" in name for task in tasks))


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
    gone, foreign, changes = [], [], []
    for recording in chosen:
        status = recording.status
        runs = [*_paths(status.inputs, roots).values()]
        raw = _paths(_raw_files(status), roots).values()
        if not all(map(os.path.lexists, runs)) or (raw and not any(map(os.path.lexists, raw))):
            gone.append(recording)
            continue
        paths = _paths(status.fingerprints, roots)
        changed = [path for uri, path in paths.items() if _differs(path, status.fingerprints[uri])]
        if status.dataset != dataset and any(_is_signal(path, runs) for path in changed):
            foreign.append(recording)
        elif names := [*(path.name for path in changed), *_added(status, runs)]:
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
    uris = [uri for r in recordings for uri in (*r.status.inputs, *_raw_files(r.status))]
    return {
        name: root
        for name, root in (job.output.stored_links() | dict(job.output.links)).items()
        if any(map(os.path.lexists, _paths(uris, {name: root}).values()))
    }


def _paths(uris: Iterable[str], roots: Mapping[str, Path]) -> dict[str, Path]:
    paths = {}
    for uri in uris:
        name, _, relative = uri.removeprefix("bids:").partition(":")
        with suppress(KeyError, CortistatError):
            paths[uri] = inside(roots[name], relative)
    return paths


def _raw_files(status: RecordingStatus) -> list[str]:
    """Where the runs came from --derivatives, the participant's files that BIDS_DIR gave."""
    start = f"bids:{SOURCE}:sub-"
    if any(uri.startswith(start) for uri in status.inputs):
        return []
    return [uri for uri in status.fingerprints if uri.startswith(start)]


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


def _added(status: RecordingStatus, runs: Sequence[Path]) -> list[str]:
    if not status.beside:  # nothing is known of them
        return []
    return [name for name in files_beside(runs, status.tasks) if name not in status.beside]
