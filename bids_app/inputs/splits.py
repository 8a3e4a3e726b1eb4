"""FIF files that were written in parts: `_split-02_epo.fif` in BIDS, `_epo-1.fif` in MNE.

The first part opens all the others, while a later one opens without complaint as if it were whole.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from bids_app.errors import CortistatError, DataError, MissingInputError
from bids_app.inputs.files import BIDSFile
from bids_app.wording import listing

_BIDS = re.compile(r"(?<=_split-)\d+(?=[_-])")
_MNE = re.compile(r"(?<=[_-](?:epo|raw|meg|eeg))-(\d+)(?=\.fif)")
_NO_RENAMING = "Parts cannot be renamed: read them with MNE under their old names, and save anew."


def _part(path: Path) -> tuple[Path, int]:
    """The usual name of the first part, and the number of this one from 1."""
    if match := _BIDS.search(path.name):
        return path.with_name(_BIDS.sub("01", path.name)), int(match[0])
    match = _MNE.search(path.name)
    return path.with_name(_MNE.sub("", path.name)), int(match[1]) + 1 if match else 1


def first_parts(files: Iterable[BIDSFile]) -> dict[BIDSFile, list[BIDSFile]]:
    """Each file's parts, under the name of the first, also if that one is missing."""
    by_first: dict[BIDSFile, list[BIDSFile]] = {}
    for file in files:
        by_first.setdefault(BIDSFile(file.root, _part(file.path)[0]), []).append(file)
    return {
        next((part for part in parts if _part(part.path)[1] == 1), usual): parts
        for usual, parts in by_first.items()
    }


def later_parts(first: Path) -> dict[int, Path]:
    """Those that lie beside it, by their numbers."""
    usual = _part(first)[0]
    beside = ((*_part(path), path) for path in first.parent.glob("sub-*.fif*") if path != first)
    return dict(sorted((number, path) for name, number, path in beside if name == usual))


def missing_part(first: Path, parts: Sequence[BIDSFile]) -> CortistatError | None:
    """A gap in the numbers. Only the signals can tell that the last part is missing."""
    numbers = {_part(part.path)[1] for part in parts}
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


def require_all_read(first: Path, read: Iterable[Path]) -> None:
    """Each part names the next, which after a rerun or a renaming need not be its neighbour."""
    if ".fif" not in first.suffixes:
        return
    opened = {path.resolve(): path for path in list(read)[1:]}
    beside = {path.resolve(): path for path in later_parts(first).values()}
    if unread := [path.name for target, path in beside.items() if target not in opened]:
        raise DataError(
            first,
            f"It does not continue in {listing(unread)}, though the names say so.",
            f"Delete what is left from an earlier version. {_NO_RENAMING}",
        )
    # A part may still lie there under the name that the scanner gave it.
    foreign = [p.name for target, p in opened.items() if target not in beside and p.match("sub-*")]
    if foreign:
        cause = f"It continues in {listing(foreign)}, named as part of another recording."
        raise DataError(first, cause, _NO_RENAMING)
