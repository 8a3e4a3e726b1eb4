"""Which empty-room recording belongs with a recording."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

from bids_app.errors import MissingInputError
from bids_app.inputs.cells import as_day
from bids_app.inputs.files import BIDSFile
from bids_app.inputs.layout.associated_files import same_session
from bids_app.inputs.layout.recordings import NOISE_TASK, Recording, group_runs, kind_of, signals_of
from bids_app.inputs.tsv import read_table
from bids_app.storage.text import read_json
from bids_app.wording import listing


def empty_room(recording: Recording, recorded: Callable[[], datetime | None]) -> Recording:
    """The one that the sidecars name, else the session's own, else the nearest in date.

    A derivative's own goes before all these, having been cleaned as its signals were. `recorded`
    gives the date in the header, and is called only if nothing else decides.
    """
    first, own = recording.runs[0], same_session(recording, NOISE_TASK)
    if own and (first.suffix != first.datatype or first.root != recording.tables_root):
        return own
    if named := _associated(recording):
        return _named_room(named, recording.roots)
    if own:
        return own
    for root in recording.roots:
        beside = (room for room in _rooms(root, recording.subject) if _shares_session(room, first))
        if found := next(beside, None):
            return found
        if rooms := _rooms(root, "emptyroom"):
            return rooms[0] if len(rooms) == 1 else _nearest(recording, rooms, recorded)
    raise MissingInputError(
        first.path,
        "It has no empty-room recording.",
        "Add one (sub-emptyroom, or task-noise beside it), or choose another noise.source.",
    )


def _rooms(root: Path, subject: str, task: str | None = None) -> list[Recording]:
    """`task` is what it is called among a participant's files."""
    files = {
        file: parts
        for file, parts in signals_of(root, subject).items()
        if kind_of(file) == "continuous"
        and (subject == "emptyroom" or file.entities.get("task") == (task or NOISE_TASK))
    }
    return list(group_runs(files, root))


def _shares_session(room: Recording, file: BIDSFile) -> bool:
    return (room.entities.get("ses"), room.datatype) == (file.entities.get("ses"), file.datatype)


def _associated(recording: Recording) -> dict[str, Path]:
    """The files that the runs name, each with the sidecar that does."""
    named: dict[str, Path] = {}
    roots = recording.roots[::-1]
    for file in recording.runs:
        sidecars = [s.path for root in roots for s in file.inherited("meg.json", root)]
        for path in reversed(sidecars):
            if stated := read_json(path).get("AssociatedEmptyRoom"):
                for uri in stated if isinstance(stated, list) else [stated]:
                    if (text := str(uri).strip().rstrip("/\\")) not in ("", "n/a"):
                        named.setdefault(re.split(r"[/\\:]", text)[-1], path)
                break
    return named


def _named_room(named: dict[str, Path], roots: Sequence[Path]) -> Recording:
    found: dict[BIDSFile, Recording] = {}
    for name, sidecar in named.items():
        if not (match := next(_files_named(name, roots), None)):
            raise MissingInputError(
                sidecar,
                f"Its AssociatedEmptyRoom, {name}, is not in the dataset.",
                "Fetch that recording, correct the name, or choose another noise.source.",
            )
        found[match[0]] = match[1]
    rooms = list(found.values())
    refusal = next(filter(None, (room.refusal for room in rooms)), None)
    return replace(rooms[0], runs=tuple(found), refusal=refusal)


def _files_named(name: str, roots: Sequence[Path]) -> Iterator[tuple[BIDSFile, Recording]]:
    """By entities, since a derivative has the recording under another ending."""
    wanted = BIDSFile(Path(), Path(name)).entities
    for root in roots if wanted.get("sub", "").isalnum() else ():
        for room in _rooms(root, wanted["sub"], wanted.get("task")):
            for file in room.runs:
                if file.is_run(wanted):
                    yield file, room


def _nearest(
    recording: Recording, rooms: Sequence[Recording], recorded: Callable[[], datetime | None]
) -> Recording:
    """By calendar days: a room named for its day would otherwise lose to the next by noon."""
    first = recording.runs[0]
    dated = [(day, room) for room in rooms if (day := _day_of_room(room))]
    if dated:
        own = _listed_day(first, first.root) or _listed_day(first, recording.tables_root)
        own = own or (moment.date() if (moment := recorded()) else None)
        if own:
            return min(dated, key=lambda pair: abs(pair[0] - own))[1]
    raise MissingInputError(
        first.path,
        f"Nothing says which empty room is its own: {listing(room.name for room in rooms)}.",
        "Name it as AssociatedEmptyRoom in the recording's JSON sidecar.",
    )


def _day_of_room(room: Recording) -> date | None:
    if re.fullmatch(r"\d{8}", label := room.entities.get("ses", "")):
        with suppress(ValueError):
            return date.fromisoformat(label)
    return _listed_day(room.runs[0], room.runs[0].root)


def _listed_day(file: BIDSFile, root: Path) -> date | None:
    """From scans.tsv, which anonymisation shifts together with the rooms' names."""
    for table in file.inherited("scans.tsv", root):
        for line, row in read_table(table.path, required=[]).items():
            listed = BIDSFile(root, Path(row.get("filename", "").replace("\\", "/"))).entities
            if file.is_run(listed):
                return as_day(table.path, line, row.get("acq_time", ""))
    return None
