"""Fields of unit current dipoles along x, y and z. Each result is (sources, 3, observers)."""

import numpy as np

from bids_app.anatomy.forward.coils import Coils
from bids_app.numerics.compiled import compiled

_MU0_OVER_4PI = 1e-7


def unbounded_potential(sources: np.ndarray, points: np.ndarray) -> np.ndarray:
    """q · (r − r₀) / (4π |r − r₀|³), for unit conductivity, in single precision."""
    return _potential(_rows(sources), _columns(points))


def primary_field(sources: np.ndarray, coils: Coils) -> np.ndarray:
    """What the sensors read of the dipole's own current (Biot-Savart)."""
    return _biot_savart(
        _rows(sources), _columns(coils.points), _columns(coils.pickups), coils.starts
    )


def sphere_field(sources: np.ndarray, coils: Coils, centre: np.ndarray) -> np.ndarray:
    """What the sensors read outside a spherical conductor (Sarvas 1987, equation 25)."""
    return _sarvas(
        _rows(sources - centre),
        _columns(coils.points - centre),
        _columns(coils.pickups),
        coils.starts,
    )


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
