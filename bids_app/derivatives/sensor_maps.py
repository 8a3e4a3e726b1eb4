"""Statistics at the sensors, in MNE's files: FIF over time, HDF5 over frequency and time."""

from __future__ import annotations  # or naming its classes would load all of that part of MNE

import io
import pickle
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import h5io  # type: ignore[import-untyped]
import h5py  # type: ignore[import-untyped]
import mne
import numpy as np


@dataclass(frozen=True)
class SensorMap:
    values: np.ndarray  # (frequencies, times, channels); the first axis is 1 if there are none
    info: mne.Info
    times: np.ndarray
    frequencies: np.ndarray | None


def write(path: Path, sensor_map: SensorMap, comment: str) -> None:
    # MNE would apply any projection on reading, which makes no sense for a statistic.
    fields = sensor_map.info.to_json_dict() | {"projs": [], "comps": []}
    if len(sensor_map.times) > 1:
        fields["sfreq"] = round(1 / np.mean(np.diff(sensor_map.times)), 6)
        fields["lowpass"] = min(fields["lowpass"], fields["sfreq"] / 2)
    info, values = mne.Info.from_json_dict(fields), sensor_map.values.transpose(2, 0, 1)
    if sensor_map.frequencies is None:
        evoked = mne.EvokedArray(values[:, 0], info, comment=comment)
        evoked.shift_time(sensor_map.times[0], relative=False).save(path)
    else:
        spectra = mne.time_frequency.AverageTFRArray(
            info,
            values.astype(np.float32),
            sensor_map.times,
            sensor_map.frequencies,
            comment=comment,
        )
        path.write_bytes(_as_hdf5(spectra))


def _as_hdf5(spectra: mne.time_frequency.AverageTFR) -> bytes:
    """What its `save` writes. HDF5 must not meet a full disk itself: it crashes the process."""
    state = spectra.__getstate__()
    buffer = io.BytesIO(_with_info(pickle.dumps(state.pop("info"))))
    with h5py.File(buffer, "r+") as file:
        for key, value in state.items():
            h5io.write_hdf5(file, value, title=f"mnepython/key_{key}", slash="replace")
    return buffer.getvalue()


@lru_cache(maxsize=1)
def _with_info(pickled: bytes) -> bytes:
    """A file of the info alone. A step's maps share it, and it takes most of their time."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        h5io.write_hdf5(file, {"info": pickle.loads(pickled)}, title="mnepython", slash="replace")
    return buffer.getvalue()


def read_values(path: Path) -> np.ndarray:
    """Those of `read`. In HDF5 the channels' thousand small fields would take most of the time."""
    if path.suffix == ".fif":
        return read(path).values
    with h5py.File(path) as file:
        return np.transpose(file["mnepython/key_data"][()], (1, 2, 0))


def read(path: Path) -> SensorMap:
    if path.suffix == ".fif":
        (evoked,) = mne.read_evokeds(path)
        return SensorMap(evoked.data.T[None], evoked.info, evoked.times, None)
    spectra = mne.time_frequency.read_tfrs(path)
    return SensorMap(spectra.data.transpose(1, 2, 0), spectra.info, spectra.times, spectra.freqs)
