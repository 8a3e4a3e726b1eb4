"""Which empty-room recording belongs with a recording."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

from bids_app.errors import MissingInputError
from bids_app.inputs.cells import as_day
from bids_app.inputs.files import EMPTY_ROOM, BIDSFile, Dataset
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
    first, in_session = recording.runs[0], same_session(recording, NOISE_TASK)
    if in_session and (first.suffix != first.datatype or first.dataset != recording.tables):
        return in_session
    if named := _associated(recording):
        return _named_room(named, recording)
    if in_session:
        return in_session
    for dataset in recording.datasets:
        for room in _rooms(dataset, NOISE_TASK):
            if _shares_session(room, first):
                return room
        if rooms := _rooms(dataset.rooms[EMPTY_ROOM]):
            return rooms[0] if len(rooms) == 1 else _nearest(recording, rooms, recorded)
    raise MissingInputError(
        first.path,
        "It has no empty-room recording.",
        "Add one (sub-emptyroom, or task-noise beside it), or choose another noise.source.",
    )


def _rooms(dataset: Dataset, task: str | None = None) -> list[Recording]:
    files = {
        file: parts
        for file, parts in signals_of(dataset).items()
        if kind_of(file) == "continuous" and task in (None, file.entities.get("task"))
    }
    return list(group_runs(files, dataset))


def _shares_session(room: Recording, file: BIDSFile) -> bool:
    return (room.entities.get("ses"), room.datatype) == (file.entities.get("ses"), file.datatype)


def _associated(recording: Recording) -> dict[str, Path]:
    """The files that the runs name, each with the sidecar that does."""
    named: dict[str, Path] = {}
    datasets = recording.datasets[::-1]
    for file in recording.runs:
        sidecars = [s.path for dataset in datasets for s in file.inherited("meg.json", dataset)]
        for path in reversed(sidecars):
            if stated := read_json(path).get("AssociatedEmptyRoom"):
                for uri in stated if isinstance(stated, list) else [stated]:
                    if (text := str(uri).strip().rstrip("/\\")) not in ("", "n/a"):
                        named.setdefault(re.split(r"[/\\:]", text)[-1], path)
                break
    return named


def _named_room(named: dict[str, Path], recording: Recording) -> Recording:
    by_run: dict[BIDSFile, Recording] = {}
    for name, sidecar in named.items():
        if not (match := next(_files_named(name, recording), None)):
            raise MissingInputError(
                sidecar,
                f"Its AssociatedEmptyRoom, {name}, is not in the dataset.",
                "Fetch that recording, correct the name, or choose another noise.source.",
            )
        by_run[match[0]] = match[1]
    rooms = list(by_run.values())
    refusal = next(filter(None, (room.refusal for room in rooms)), None)
    return replace(rooms[0], runs=tuple(by_run), refusal=refusal)


def _files_named(name: str, recording: Recording) -> Iterator[tuple[BIDSFile, Recording]]:
    """By entities, since a derivative has the recording under another ending."""
    from bids_app.inputs.layout.pybids_layout import Layout, entities_in

    wanted = entities_in(name)
    if not (subject := wanted.get("sub", "")).isalnum():
        return
    task = None if subject == EMPTY_ROOM else wanted.get("task") or NOISE_TASK
    for dataset in recording.datasets:
        holders = {recording.subject: dataset} | dataset.rooms
        if subject not in holders:  # it is among another participant's files, so in no index yet
            folders = Layout(dataset.root, [subject]).dataset_of(subject).folders
            holders[subject] = dataset.rooms[subject] = Dataset(dataset.root, folders)
        for room in _rooms(holders[subject], task):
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
        measured = _listed_day(first, first.dataset) or _listed_day(first, recording.tables)
        measured = measured or (moment.date() if (moment := recorded()) else None)
        if measured:
            return min(dated, key=lambda pair: abs(pair[0] - measured))[1]
    raise MissingInputError(
        first.path,
        f"Nothing says which empty room is its own: {listing(room.name for room in rooms)}.",
        "Name it as AssociatedEmptyRoom in the recording's JSON sidecar.",
    )


def _day_of_room(room: Recording) -> date | None:
    if re.fullmatch(r"\d{8}", label := room.entities.get("ses", "")):
        with suppress(ValueError):
            return date.fromisoformat(label)
    return _listed_day(room.runs[0], room.runs[0].dataset)


def _listed_day(file: BIDSFile, dataset: Dataset) -> date | None:
    """From scans.tsv, which anonymisation shifts together with the rooms' names."""
    from bids_app.inputs.layout.pybids_layout import entities_in

    for table in file.inherited("scans.tsv", dataset):
        for line, row in read_table(table.path, required=[]).items():
            if file.is_run(entities_in(Path(row.get("filename", "").replace("\\", "/")).name)):
                return as_day(table.path, line, row.get("acq_time", ""))
    return None
