"""FIF files that were written in parts: `_split-02_epo.fif` in BIDS, `_epo-1.fif` in MNE.

The first part opens all the others, while a later one opens without complaint as if it were whole.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from bids_app.errors import CortistatError, DataError, MissingInputError
from bids_app.inputs.files import BIDSFile
from bids_app.wording import listing

_NO_RENAMING = "Parts cannot be renamed: read them with MNE under their old names, and save anew."


def _part(file: BIDSFile) -> tuple[str, int]:
    """The usual name of the first part, and the number of this one from 1."""
    name, split, part = file.path.name, file.entities.get("split", ""), file.parsed.part
    if split.isdecimal():
        return name.replace(f"_split-{split}", "_split-01"), int(split)
    return (name.replace(f"-{part}.fif", ".fif"), int(part) + 1) if part else (name, 1)


def first_parts(files: Iterable[BIDSFile]) -> dict[BIDSFile, list[BIDSFile]]:
    """Each file's parts, under the name of the first, also if that one is missing."""
    by_first: dict[Path, list[BIDSFile]] = {}
    for file in files:
        by_first.setdefault(file.path.with_name(_part(file)[0]), []).append(file)
    return {
        next((part for part in parts if _part(part)[1] == 1), replace(parts[0], path=usual)): parts
        for usual, parts in by_first.items()
    }


def later_parts(first: BIDSFile) -> dict[int, Path]:
    """Those that lie beside it, by their numbers."""
    alike = first.beside(first.suffix + first.parsed.extension)
    parts = [(*_part(file), file.path) for file in alike if file.path != first.path]
    return dict(sorted((number, path) for name, number, path in parts if name == _part(first)[0]))


def missing_part(first: Path, parts: Sequence[BIDSFile]) -> CortistatError | None:
    """A gap in the numbers. Only the signals can tell that the last part is missing."""
    numbers = {_part(part)[1] for part in parts}
    if 0 in numbers:
        return DataError(first, "Its parts are numbered from 0.", "Save it again with MNE.")
    gap = min(set(range(1, len(numbers) + 2)) - numbers)
    return part_is_missing(first, gap) if gap <= len(numbers) else None


def part_is_missing(first: Path, number: int) -> MissingInputError:
    return MissingInputError(
        first,
        f"It is split into parts, and part {number} is missing or has been renamed.",
        "Fetch all the parts, under the names that they were saved with.",
    )


def require_all_read(first: BIDSFile, read: Iterable[Path]) -> None:
    """Each part names the next, which after a rerun or a renaming need not be its neighbour."""
    opened = {path.resolve(): path for path in list(read)[1:]}
    beside = {path.resolve(): path for path in later_parts(first).values()}
    if unread := [path.name for target, path in beside.items() if target not in opened]:
        raise DataError(
            first.path,
            f"It does not continue in {listing(unread)}, though the names say so.",
            f"Delete what is left from an earlier version. {_NO_RENAMING}",
        )
    # A part may still lie there under the name that the scanner gave it.
    foreign = [p.name for target, p in opened.items() if target not in beside and p.match("sub-*")]
    if foreign:
        cause = f"It continues in {listing(foreign)}, named as part of another recording."
        raise DataError(first.path, cause, _NO_RENAMING)
