"""FIF files, and their splits."""

import os
import struct
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import mne
from mne.io.constants import FIFF

from bids_app.inputs.files import BIDSFile
from bids_app.inputs.formats.errors import cut_short, reading
from bids_app.inputs.splits import later_parts, part_is_missing, require_all_read

Signal = TypeVar("Signal")

_TAG = struct.Struct(">iIii")  # kind, type, size, and where the next one is


def open_raw(file: BIDSFile) -> mne.io.BaseRaw:
    def read() -> mne.io.BaseRaw:
        try:
            return mne.io.read_raw_fif(file.path, allow_maxshield="yes")
        except ValueError as error:
            if str(error).startswith("Split raw file detected"):
                raise part_is_missing(file.path, len(later_parts(file)) + 2) from error
            raise

    raw = read_whole(file, read)
    require_all_read(file, raw.filenames)
    return raw


def read_whole(file: BIDSFile, read: Callable[[], Signal]) -> Signal:
    for part in (file.path, *later_parts(file).values()):
        with reading(part):
            _require_end(part)
    with reading(file.path):
        return read()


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
