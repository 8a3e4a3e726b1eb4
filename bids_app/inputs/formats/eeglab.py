"""EEGLAB's `.set` files, continuous or of epochs, with their data inside or in a `.fdt`."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from bids_app.errors import CortistatError, DataError
from bids_app.inputs.formats.errors import reading, require_size
from bids_app.storage.text import is_named

_FIELDS = ("nbchan", "pnts", "trials", "srate", "xmin", "event", "chanlocs", "chaninfo")
_NOSE_TURNS = {"+X": 0, "+Y": 1, "-X": 2, "-Y": 3}  # quarter turns from EEGLAB's usual axes
_NOT_VARIABLES = ("type", "latency", "epoch", "urevent", "duration")

Struct = dict[str, Any]


@dataclass(frozen=True)
class _EEGLABHeader:
    shape: tuple[int, int, int]  # channels, times, trials
    zero: float  # the sample of an epoch, from 0, on which its event lies
    events: list[Struct]
    points: dict[str, np.ndarray]


def holds_epochs(path: Path) -> bool:
    """False also if it cannot be read, which is reported when it is opened."""
    try:
        with reading(path):
            return _has_trials(path, _version(path))
    except CortistatError:
        return False


@cache  # asked again and again of every file of a study
def _has_trials(path: Path, version: tuple[int, int]) -> bool:
    return _read_header(path, version).shape[2] > 1


def _version(path: Path) -> tuple[int, int]:
    return path.stat().st_size, path.stat().st_mtime_ns


def digitised(path: Path) -> dict[str, np.ndarray]:
    """Electrodes and landmarks in the file's unit: x to the nose, y to the left ear.

    MNE ignores the direction of the nose, and leaves the landmarks unturned and unscaled.
    """
    return _header(path).points


def open_raw(path: Path) -> mne.io.BaseRaw:
    _require_data(path)
    with reading(path):
        return mne.io.read_raw_eeglab(path).set_montage(None)


def open_epochs(path: Path) -> mne.BaseEpochs:
    """Named by their own events. MNE would add the name of any other that falls within them."""
    _require_data(path)
    header = _header(path)
    with reading(path):
        at_zero = _events_at_zero(path, header)
        names = [
            "/".join(dict.fromkeys(_text(event["type"]) for event in each)) for each in at_zero
        ]
        kinds, codes = np.unique(names, return_inverse=True)
        samples = np.arange(len(at_zero)) * header.shape[1] + max(round(header.zero), 0)
        events = np.column_stack([samples, 0 * codes, codes + 1])
        event_id = {str(name): code for code, name in enumerate(kinds, start=1)}
        epochs = mne.read_epochs_eeglab(path, events, event_id).set_montage(None)
    variables = pd.DataFrame(
        {key: _text(value) for key, value in each[0].items() if key not in _NOT_VARIABLES}
        for each in at_zero
    )
    epochs.metadata = variables if len(variables.columns) else None
    return epochs


def _events_at_zero(path: Path, header: _EEGLABHeader) -> list[list[Struct]]:
    _, length, trials = header.shape
    if not header.events:
        return [[{"type": "epoch"}]] * trials
    within: list[list[Struct]] = [[] for _ in range(trials)]
    for event in header.events:
        within[int(event["epoch"]) - 1].append(event)
    at_zero = []
    for index, events in enumerate(within):
        away = [abs(event["latency"] - 1 - index * length - header.zero) for event in events]
        # Resampling leaves an event up to a sample from zero; cropping may leave it outside.
        if not events or (min(away) > 1 and len(events) > 1):
            raise DataError(
                path,
                f"Its epoch {index + 1} has no event at time 0, so it has no name.",
                "Remove that epoch, or give the continuous data.",
            )
        at_zero.append([e for e, gap in zip(events, away, strict=True) if gap < min(away) + 0.5])
    return at_zero


def _require_data(path: Path) -> None:
    shape = _header(path).shape
    if is_named(data := path.with_suffix(".fdt")):
        with reading(data):
            require_size(data, 4 * int(np.prod(shape)))


def _header(path: Path) -> _EEGLABHeader:
    with reading(path):
        return _read_header(path, _version(path))


@lru_cache(maxsize=16)
def _read_header(path: Path, version: tuple[int, int]) -> _EEGLABHeader:
    from pymatreader import read_mat  # slow to import, and few datasets need it

    content = read_mat(path, variable_names=[*_FIELDS, "EEG"])
    content = content.get("EEG", content)
    chaninfo = content["chaninfo"] if isinstance(content.get("chaninfo"), dict) else {}
    turn = np.linalg.matrix_power(
        [[0, 1, 0], [-1, 0, 0], [0, 0, 1]], _NOSE_TURNS.get(_text(chaninfo.get("nosedir", "")), 0)
    )
    points = {
        _text(location["labels"]): turn @ [location[axis] for axis in "XYZ"]
        for locations in (chaninfo.get("nodatchans"), content.get("chanlocs"))
        for location in _structs(locations, "labels")
        if all(np.size(location.get(axis, [])) == 1 for axis in "XYZ")
    }
    return _EEGLABHeader(
        (int(content["nbchan"]), int(content["pnts"]), int(content.get("trials", 1))),
        -float(content.get("xmin", 0)) * float(content["srate"]),
        _structs(content.get("event"), "type"),
        points,
    )


def _structs(array: object, key: str) -> list[Struct]:
    """MATLAB's array of structures, which is read as one structure of lists."""
    if isinstance(array, list):
        return array
    if not isinstance(array, dict) or key not in array:
        return []
    if np.isscalar(array[key]):
        return [array]
    return [dict(zip(array, row, strict=True)) for row in zip(*array.values(), strict=True)]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return f"{value:.15g}" if isinstance(value, int | float | np.number) else "n/a"
