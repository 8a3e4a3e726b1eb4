"""BrainVision's header, data and marker files."""

import re
from pathlib import Path

import mne

from bids_app.errors import DataError, MissingInputError
from bids_app.inputs.formats.errors import cut_short, reading, require_size
from bids_app.storage.text import is_named, require_content

_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def open_raw(path: Path) -> mne.io.BaseRaw:
    with reading(path):
        text = path.read_bytes().decode(errors="replace").partition("[Comment]")[0]
        header = {k.lower(): v.strip() for k, v in re.findall(r"(?m)^(\w+) *=(.*)$", text)}
        data = _part(path, header.get("datafile", ""), ".eeg")
        if data is None:
            raise MissingInputError(
                path.with_suffix(".eeg"), f"It is missing, and {path.name} needs it.", "Fetch it."
            )
        markers = _part(path, header.get("markerfile", ""), ".vmrk")
        if header.get("dataformat", "").upper() == "BINARY":
            frame = int(header["numberofchannels"]) * _BYTES[header["binaryformat"]]
            with reading(data):
                require_size(data, frame * int(header.get("datapoints", 0)))
                if data.stat().st_size % frame:
                    raise cut_short(data, "it ends within a sample")
        parts = {"data_fname": data.name, "marker_fname": markers.name if markers else False}
        raw = mne.io.read_raw_brainvision(path, overrides=parts)
        if markers:  # the header seldom has the length, but a marker after the end gives it away
            samples = re.findall(rb"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", markers.read_bytes())
            if (last := max(map(int, samples), default=0)) > raw.n_times + raw.info["sfreq"]:
                raise cut_short(
                    data,
                    f"it has {raw.n_times:,} samples, and {markers.name} marks sample {last:,}",
                    "If it is whole, remove the markers that lie after its end.",
                )
    return raw


def _part(header: Path, stated: str, extension: str) -> Path | None:
    """Files are often renamed for BIDS without a change to the names inside them."""
    alike, named = header.with_suffix(extension), header.parent / re.split(r"[/\\]", stated)[-1]
    parts = [part for part in dict.fromkeys([alike, named]) if is_named(part) and not part.is_dir()]
    if len(parts) > 1:
        raise DataError(
            header,
            f"It names {named.name}, although there is {alike.name}.",
            "Correct the name in it, or remove the file that is not its own.",
        )
    for part in parts:
        require_content(part)
    return parts[0] if parts else None
