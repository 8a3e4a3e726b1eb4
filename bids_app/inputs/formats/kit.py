"""KIT, Yokogawa and Ricoh files."""

import struct
from pathlib import Path

import mne
import numpy as np
from mne.io.kit import read_mrk

from bids_app.inputs.formats.errors import reading, require_size

_DIRECTORY = struct.Struct("<16xI124xI")  # where the system's description and the samples start


def open_raw(path: Path, **head: np.ndarray) -> mne.io.BaseRaw:
    """`head` is MNE's mrk, elp and hsp; without them the file's own are used."""
    with reading(path):
        raw = mne.io.read_raw_kit(path, stim=None, **head)
        with path.open("rb") as file:  # MNE would fill what is missing with zeros
            system, samples = _DIRECTORY.unpack(file.read(_DIRECTORY.size))
            file.seek(system)
            version = struct.unpack("<2i", file.read(8))
            file.seek(system + (724 if version <= (2, 3) else 728))
            (bits,) = struct.unpack("<i", file.read(4))
        require_size(path, samples + int(raw.n_times) * raw.info["nchan"] * bits // 8)
    return raw


def read_markers(path: Path) -> np.ndarray:
    """The head coils among the sensors."""
    with reading(path):
        return read_mrk(path)
