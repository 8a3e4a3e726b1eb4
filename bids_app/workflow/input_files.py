"""What a recording's results were made from, and whether the dataset still holds just that."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bids_app.derivatives.dataset import SOURCE, inside
from bids_app.derivatives.records import RecordingStatus
from bids_app.errors import CortistatError
from bids_app.storage.hashing import Fingerprint
from bids_app.storage.text import read_json, require_content
from bids_app.workflow.job import Job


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


@dataclass
class InputCheck:
    """Recordings go by their places in the statuses that were checked."""

    gone: list[int] = field(default_factory=list)
    foreign: list[int] = field(default_factory=list)  # another dataset's, under the same names
    changed: dict[int, list[str]] = field(default_factory=dict)  # with the names of the files


def datasets_at_hand(job: Job, statuses: Sequence[RecordingStatus]) -> dict[str, Path]:
    """One that has none of the recordings says nothing about any, as beside copied outputs."""
    roots = job.output.stored_links() | dict(job.output.links)
    uris = [uri for status in statuses for uri in (*status.inputs, *_raw_files(status))]
    names = {
        uri.removeprefix("bids:").partition(":")[0]
        for uri, p in _paths(uris, roots).items()
        if os.path.lexists(p)
    }
    return {name: roots[name] for name in names}


def check_inputs(
    job: Job, statuses: Sequence[RecordingStatus], roots: Mapping[str, Path]
) -> InputCheck:
    check, dataset = InputCheck(), dataset_of(job)
    for index, status in enumerate(statuses):
        runs, raw = (
            [*_paths(uris, roots).values()] for uris in (status.inputs, _raw_files(status))
        )
        if not all(map(os.path.lexists, runs)) or (raw and not any(map(os.path.lexists, raw))):
            check.gone.append(index)
            continue
        paths = _paths(status.fingerprints, roots)
        changed = [path for uri, path in paths.items() if _differs(path, status.fingerprints[uri])]
        if status.dataset != dataset and any(_is_signal(path, runs) for path in changed):
            check.foreign.append(index)
        elif names := [*(path.name for path in changed), *_added(status, runs)]:
            check.changed[index] = names
    return check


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
