"""CTF's `.ds` folders."""

import struct
from pathlib import Path

import mne

from bids_app.inputs.formats.errors import cut_short, reading
from bids_app.storage.text import require_content

_READ = ("meg4", ".res4", ".hc", ".eeg", ".pos", "MarkerFile.mrk", "BadChannels", "bad.segments")
_SIZES = struct.Struct(">1288xih18xh")  # in .res4: samples of a trial, channels, trials
_MEG4_HEADER = 8


def open_raw(path: Path) -> mne.io.BaseRaw:
    with reading(path):
        for part in sorted(path.iterdir()):  # MNE passes over a part that links to nothing
            if part.name.endswith(_READ):
                require_content(part)
        resources = path / f"{path.stem}.res4"
        with reading(resources), resources.open("rb") as file:
            samples, channels, trials = _SIZES.unpack(file.read(_SIZES.size))
        held = sum(part.stat().st_size - _MEG4_HEADER for part in path.glob("[!.]*meg4"))
        if held < (promised := 4 * samples * channels * trials):
            raise cut_short(path, f"its .meg4 files have {max(held, 0):,} of {promised:,} bytes")
        return mne.io.read_raw_ctf(path)
