"""FIF files, and their splits."""

import glob
import os
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import mne
from mne.io.constants import FIFF

from bids_app.dataset.formats.faults import cut_short, reading
from bids_app.errors import DataError, MissingInputError

Signal = TypeVar("Signal")

_TAG = struct.Struct(">iIii")  # kind, type, size, and where the next one is


def open_raw(path: Path) -> mne.io.BaseRaw:
    raw = read_whole(path, lambda: mne.io.read_raw_fif(path, allow_maxshield="yes"))
    if len(raw.filenames) < len(parts := _parts(path)):
        raise DataError(
            parts[len(raw.filenames)],
            "It is named as a split, but the one before it does not lead to it.",
            "Remove it if it is left from an earlier version, or else name it as a run.",
        )
    return raw


def read_whole(path: Path, read: Callable[[], Signal]) -> Signal:
    for part in _parts(path):
        with reading(part):
            _require_end(part)
    with reading(path):
        try:
            return read()
        except (ValueError, FileNotFoundError) as error:
            if not (named := re.search(r'([^/\\"]+\.fif(\.gz)?)"?( does not exist|$)', str(error))):
                raise
            if "does not exist" not in str(error):
                raise
            raise MissingInputError(
                path,
                f"It continues in {named[1]}, which is missing.",
                "Fetch that split. Splits name each other, so they can be renamed only by saving "
                "them again.",
            ) from error


def _parts(path: Path) -> list[Path]:
    """It and the splits beside it, named as BIDS or as Neuromag does."""
    stem, _, extension = glob.escape(path.name).partition(".")
    pattern = re.sub(r"_split-\d+", "_split-*", stem) if "_split-" in stem else f"{stem}-[0-9]*"
    others = set(path.parent.glob(f"{pattern}.{extension}")) - {path}
    return [path, *sorted(others, key=lambda part: (len(part.name), part.name))]


def _require_end(path: Path) -> None:
    """MNE reads as many buffers as there are. In a whole file, every block is closed."""
    if path.suffix == ".gz":  # its reader checks that itself
        return
    with path.open("rb") as file:
        size, position, depth = file.seek(0, os.SEEK_END), 0, 0
        file.seek(0)
        if file.read(4) != struct.pack(">i", FIFF.FIFF_FILE_ID):
            raise ValueError("it is no FIF file")
        file.seek(max(size - _TAG.size, 0))
        if file.read() == _TAG.pack(FIFF.FIFF_NOP, FIFF.FIFFT_VOID, 0, FIFF.FIFFV_NEXT_NONE):
            return
        while position + _TAG.size <= size:
            file.seek(position)
            kind, _, length, following = _TAG.unpack(file.read(_TAG.size))
            depth += (kind == FIFF.FIFF_BLOCK_START) - (kind == FIFF.FIFF_BLOCK_END)
            end = position + _TAG.size + max(length, 0)
            if end > size or not kind:
                break
            if following and following <= position:  # the last, or edited in place
                return
            position = following or end
    if depth or position != size:
        raise cut_short(path, f"it ends within its data, after {size:,} bytes")
