"""MEG sensors as weighted integration points, from the coil definitions in MNE's wheel."""

from dataclasses import dataclass
from functools import cache, cached_property

import mne
import numpy as np
from mne.transforms import apply_trans

from bids_app.numerics.triplets import multiply
from bids_app.storage.package_data import wheel_file

_ACCURATE = 2


@dataclass(frozen=True)
class Coils:
    """A sensor reads Σ B(point) · pickup over its points."""

    points: np.ndarray  # (points, 3)
    pickups: np.ndarray  # (points, 3): the coil's normal times the point's weight
    readout: np.ndarray  # (sensors, channels): sensors to channels, reference sensors subtracted
    starts: np.ndarray  # (sensors + 1,): each sensor's first point

    def read(self, fields: np.ndarray) -> np.ndarray:
        """From (sources, 3, sensors) to (sources, 3, channels)."""
        return fields if self._are_channels else multiply(fields, self.readout)

    @cached_property
    def _are_channels(self) -> bool:
        return np.array_equal(self.readout, np.eye(len(self.readout)))


def meg_coils(info: mne.Info, device_to_mri: np.ndarray) -> Coils:
    """The coils of all MEG channels, bad ones too, in MRI coordinates."""
    channels = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    sensors, readout = channels, np.eye(len(channels))
    if info.compensation_grade:
        sensors = mne.pick_types(info, meg=True, ref_meg=True, exclude=[])
        readout = _compensation(info)[np.ix_(channels, sensors)].T
    points, pickups = [], []
    for index in sensors:
        channel = info["chs"][index]
        # The upper bits of the type hold the compensation grade.
        definition = _definitions()[int(channel["coil_type"]) & 0xFFFF]
        origin, axes = channel["loc"][:3], channel["loc"][3:].reshape(3, 3)
        points.append(origin + definition[:, 1:4] @ axes)
        pickups.append(definition[:, :1] * definition[:, 4:] @ axes)
    return Coils(
        points=apply_trans(device_to_mri, np.concatenate(points)),
        pickups=apply_trans(device_to_mri, np.concatenate(pickups), move=False),
        readout=readout,
        starts=np.cumsum([0, *map(len, points)]),
    )


def _compensation(info: mne.Info) -> np.ndarray:
    """The matrix that takes uncompensated signals to the recording's gradient grade."""
    identity = mne.io.RawArray(np.eye(info["nchan"]), info, verbose="error")
    return np.linalg.inv(identity.apply_gradient_compensation(0, verbose="error").get_data())


@cache
def _definitions() -> dict[int, np.ndarray]:
    """For each coil type, rows of weight, position and unit normal."""
    text = wheel_file("mne", "data/coil_def.dat").read_text("utf-8")
    lines = (line.split() for line in text.splitlines() if line.strip() and line[0] != "#")
    definitions = {}
    for header in lines:
        _, coil_type, accuracy, n_points = map(int, header[:4])
        rows = np.array([next(lines) for _ in range(n_points)], np.float64)
        rows[:, 4:] /= np.linalg.norm(rows[:, 4:], axis=1, keepdims=True)
        if accuracy == _ACCURATE:
            definitions[coil_type] = rows
    return definitions
