"""MEG coils, and the fields of unit dipoles along x, y and z, as (sources, 3, observers)."""

from dataclasses import dataclass
from functools import cache, cached_property

import mne
import numpy as np
from mne.transforms import apply_trans

from bids_app.numerics.compiled import compiled
from bids_app.numerics.triplets import multiply
from bids_app.storage.package_data import wheel_file

_MU0_OVER_4PI = 1e-7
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


def unbounded_potential(sources: np.ndarray, points: np.ndarray) -> np.ndarray:
    """q · (r − r₀) / (4π |r − r₀|³), for unit conductivity, in single precision."""
    return _potential(_rows(sources), _columns(points))


def primary_field(sources: np.ndarray, coils: Coils) -> np.ndarray:
    """What the sensors read of the dipole's own current (Biot-Savart)."""
    points, pickups = _columns(coils.points), _columns(coils.pickups)
    return _biot_savart(_rows(sources), points, pickups, coils.starts)


def sphere_field(sources: np.ndarray, coils: Coils, centre: np.ndarray) -> np.ndarray:
    """What the sensors read outside a spherical conductor (Sarvas 1987, equation 25)."""
    points, pickups = _columns(coils.points - centre), _columns(coils.pickups)
    return _sarvas(_rows(sources - centre), points, pickups, coils.starts)


def _rows(vectors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(vectors, np.float64)


def _columns(vectors: np.ndarray) -> np.ndarray:
    return _rows(vectors.T)


@compiled
def _potential(sources: np.ndarray, points: np.ndarray) -> np.ndarray:
    out = np.empty((len(sources), 3, points.shape[1]), np.float32)
    for s in range(len(sources)):
        sx, sy, sz = sources[s]
        for p in range(points.shape[1]):
            x, y, z = points[0, p] - sx, points[1, p] - sy, points[2, p] - sz
            squared = x * x + y * y + z * z
            scale = 1.0 / (4.0 * np.pi * squared * np.sqrt(squared))
            out[s, 0, p], out[s, 1, p], out[s, 2, p] = scale * x, scale * y, scale * z
    return out


@compiled
def _sum_by_sensor(at_points: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    for axis in range(3):
        for sensor in range(len(starts) - 1):
            total = 0.0
            for p in range(starts[sensor], starts[sensor + 1]):
                total += at_points[axis, p]
            out[axis, sensor] = _MU0_OVER_4PI * total


@compiled
def _biot_savart(
    sources: np.ndarray, points: np.ndarray, pickups: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    out = np.empty((len(sources), 3, len(starts) - 1))
    at_points = np.empty_like(points)
    for s in range(len(sources)):
        sx, sy, sz = sources[s]
        for p in range(points.shape[1]):
            x, y, z = points[0, p] - sx, points[1, p] - sy, points[2, p] - sz
            squared = x * x + y * y + z * z
            scale = 1.0 / (squared * np.sqrt(squared))
            at_points[0, p] = scale * (y * pickups[2, p] - z * pickups[1, p])
            at_points[1, p] = scale * (z * pickups[0, p] - x * pickups[2, p])
            at_points[2, p] = scale * (x * pickups[1, p] - y * pickups[0, p])
        _sum_by_sensor(at_points, starts, out[s])
    return out


@compiled
def _sarvas(
    sources: np.ndarray, points: np.ndarray, pickups: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """B · n = q · (r₀ × w), with w = n / F − r (∇F · n) / F²."""
    out = np.empty((len(sources), 3, len(starts) - 1))
    at_points = np.empty_like(points)
    for s in range(len(sources)):
        sx, sy, sz = sources[s]
        for p in range(points.shape[1]):
            x, y, z = points[0, p], points[1, p], points[2, p]
            nx, ny, nz = pickups[0, p], pickups[1, p], pickups[2, p]
            r = np.sqrt(x * x + y * y + z * z)
            a = np.sqrt((x - sx) ** 2 + (y - sy) ** 2 + (z - sz) ** 2)
            a_dot_r = r * r - (sx * x + sy * y + sz * z)
            f = a * (r * a + a_dot_r)
            shared = a + 2.0 * r + a_dot_r / a
            slope = (a * a / r + a + shared) * (x * nx + y * ny + z * nz)
            slope = (slope - shared * (sx * nx + sy * ny + sz * nz)) / f
            wx, wy, wz = (nx - x * slope) / f, (ny - y * slope) / f, (nz - z * slope) / f
            at_points[0, p] = sy * wz - sz * wy
            at_points[1, p] = sz * wx - sx * wz
            at_points[2, p] = sx * wy - sy * wx
        _sum_by_sensor(at_points, starts, out[s])
    return out
