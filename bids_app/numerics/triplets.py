"""Algebra on the three rows that each freely oriented source has in a gain or kernel.

NumPy's batched routines spend their time on call overhead at this size.
"""

import numpy as np

from bids_app.numerics.compiled import compiled

# Eigenvalues this far below a source's largest count as zero: the radial direction of MEG in a
# sphere. It is MNE's limit in eLORETA, and far above the rounding of single precision (1e-14).
_SILENT = 1e-7


def multiply(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """X A for each source, (sources, 3, n) by (n, m), as one product rather than many."""
    return (rows.reshape(-1, rows.shape[2]) @ matrix).reshape(len(rows), 3, -1)


@compiled
def gram(rows: np.ndarray) -> np.ndarray:
    """X Xᵀ for each source: (sources, 3, n) to (sources, 3, 3)."""
    out = np.empty((rows.shape[0], 3, 3))
    for source in range(rows.shape[0]):
        xx = xy = xz = yy = yz = zz = 0.0
        for k in range(rows.shape[2]):
            x = np.float64(rows[source, 0, k])
            y = np.float64(rows[source, 1, k])
            z = np.float64(rows[source, 2, k])
            xx += x * x
            xy += x * y
            xz += x * z
            yy += y * y
            yz += y * z
            zz += z * z
        out[source, 0, 0], out[source, 1, 1], out[source, 2, 2] = xx, yy, zz
        out[source, 0, 1] = out[source, 1, 0] = xy
        out[source, 0, 2] = out[source, 2, 0] = xz
        out[source, 1, 2] = out[source, 2, 1] = yz
    return out


@compiled
def mix(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A X for each source: (sources, 3, 3) and (sources, 3, n)."""
    out = np.empty_like(rows)
    for source in range(rows.shape[0]):
        for axis in range(3):
            a, b, c = (
                matrices[source, axis, 0],
                matrices[source, axis, 1],
                matrices[source, axis, 2],
            )
            for k in range(rows.shape[2]):
                out[source, axis, k] = (
                    a * rows[source, 0, k] + b * rows[source, 1, k] + c * rows[source, 2, k]
                )
    return out


@compiled
def _eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, and eigenvectors as rows, by cyclic Jacobi rotations."""
    values = np.empty((matrices.shape[0], 3))
    vectors = np.zeros_like(matrices)
    off = np.empty(3)  # off[r] is the element outside row and column r
    for i in range(matrices.shape[0]):
        for r in range(3):
            values[i, r] = matrices[i, r, r]
            vectors[i, r, r] = 1.0
            off[r] = matrices[i, (r + 1) % 3, (r + 2) % 3]
        negligible = 1e-15 * (abs(values[i, 0]) + abs(values[i, 1]) + abs(values[i, 2]))
        for _ in range(20):
            if max(abs(off[0]), abs(off[1]), abs(off[2])) <= negligible:
                break
            for r in range(3):
                if abs(off[r]) <= negligible:
                    continue
                p, q = (r + 1) % 3, (r + 2) % 3
                theta = (values[i, q] - values[i, p]) / (2.0 * off[r])
                tan = np.copysign(1.0, theta) / (abs(theta) + np.sqrt(theta * theta + 1.0))
                cos = 1.0 / np.sqrt(tan * tan + 1.0)
                sin = tan * cos
                values[i, p] -= tan * off[r]
                values[i, q] += tan * off[r]
                off[r] = 0.0
                off[q], off[p] = cos * off[q] - sin * off[p], sin * off[q] + cos * off[p]
                for k in range(3):
                    first, second = vectors[i, p, k], vectors[i, q, k]
                    vectors[i, p, k] = cos * first - sin * second
                    vectors[i, q, k] = sin * first + cos * second
    return values, vectors


def principal_scaling(grams: np.ndarray, power: float) -> np.ndarray:
    """Λ^power Uᵀ for each Gram matrix U Λ Uᵀ, with a row of zeros for each silent direction."""
    values, vectors = _eigh(grams)
    audible = values > _SILENT * values.max(axis=1, keepdims=True)
    scales = np.power(values, power, out=np.zeros_like(values), where=audible)
    return scales[:, :, None] * vectors
