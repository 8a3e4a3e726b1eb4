"""Puts a step's new files in the place of its old ones, so that no kill leaves a mixture.

The old files all go before the first new one comes. A file's sidecar goes first and comes last,
and so does the step's record. Meanwhile a hidden list names all of them, and whoever finds that
list deletes those that no record vouches for.
"""

import glob
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bids_app.derivatives.dataset import OutputLocation
from bids_app.derivatives.records import StepRecord
from bids_app.errors import CortistatError
from bids_app.storage.atomic import StagedFiles, encoded, remove, write_json
from bids_app.storage.text import read_json

_LIST = ".changing"


def commit_step(
    location: OutputLocation, step: str, staged: StagedFiles | None, record: StepRecord | None
) -> None:
    """Without a new `record` and its `staged`, the old files only go."""
    record_file = location.record_file(step)
    if staged and record:
        with staged.file(record_file) as draft:
            draft.write_bytes(encoded(record.as_json()))
    new = [path for path in staged.waiting if path != record_file] if staged else []
    names = _vouched_for(record_file) | {path.name for path in new}
    listed = record_file.with_name(f".{record_file.name}{_LIST}")
    write_json(listed, {"Files": sorted(names)})
    remove(record_file)
    _delete(location.folder, names)
    if staged:
        for path in [*sorted(new, key=_is_sidecar), record_file]:
            staged.move_out(path)
    remove(listed)


def clear_half_done(location: OutputLocation) -> None:
    """Only for the process that has this location to itself."""
    start = glob.escape(location.record_file("x").name.removesuffix("x_record.json"))
    for listed in location.folder.glob(f".{start}*_record.json{_LIST}"):
        record_file = listed.with_name(listed.name[1:].removesuffix(_LIST))
        names = {Path(name).name for name in read_json(listed).get("Files", [])}
        _delete(location.folder, names - _vouched_for(record_file))
        remove(listed)


def _vouched_for(record_file: Path) -> set[str]:
    """Bare names: a record may come from elsewhere, and a step's files all lie beside it."""
    with suppress(CortistatError):
        return {Path(relative).name for relative in StepRecord.read(record_file).outputs}
    return set()


def _is_sidecar(path: Path) -> bool:
    return path.suffix == ".json"


def _delete(folder: Path, names: Iterable[str]) -> None:
    for path in sorted((folder / name for name in names), key=_is_sidecar, reverse=True):
        if not path.is_dir():
            remove(path)
