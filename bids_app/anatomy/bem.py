"""Boundary-element models by linear collocation.

They equal MNE's (the tests hold them to it), but take a fraction of its time and memory:
only the potentials that sensors need are solved for.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bids_app.anatomy.mesh import Mesh
from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.compiled import compiled


def isolated_transfer(inner_skull: Mesh, n_jobs: int = 1) -> np.ndarray:
    """T with V = T v: potentials on an insulated surface of unit conductivity.

    v is the source's potential at the vertices in an unbounded medium of unit conductivity.
    """
    system = _system([inner_skull], np.array([1.0]), n_jobs)
    with threadpool_limits(1, user_api="blas"):  # threads would change the rounding
        return 2 * linalg.inv(system, overwrite_a=True, check_finite=False)


def scalp_transfer(
    layers: Sequence[Mesh],
    conductivity: Sequence[float],
    n_jobs: int = 1,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """T with V = T v: potentials on the scalp, from v at the vertices of all three layers.

    Both arguments run from the scalp inwards. The poorly conducting skull would amplify errors,
    so the source terms are those of the isolated-skull approach (Hämäläinen & Sarvas 1989).
    With `weights` (points, scalp vertices), V is wanted only at those points.
    """
    inside = np.asarray(conductivity, np.float64)
    sizes = [len(layer.points) for layer in layers]
    # The transpose is in the order LAPACK wants, and solving with it gives rows of the inverse.
    system = _system(layers, inside, n_jobs).T
    with threadpool_limits(1, user_api="blas"):
        factors, pivots = linalg.lu_factor(system, overwrite_a=True, check_finite=False)
    isolated = isolated_transfer(layers[2], n_jobs)

    def solve(block: slice) -> np.ndarray:
        unit = np.eye(block.stop - block.start, len(factors), block.start, factors.dtype).T
        if weights is not None:
            unit[: sizes[0]] = weights[block].T
        # LAPACK's wrapper shifts the pivots in place, so each thread needs its own.
        rows = linalg.lu_solve((factors, pivots.copy()), unit, check_finite=False).T
        rows[:, -sizes[2] :] -= rows[:, -sizes[2] :] @ isolated
        return rows

    rows = np.concatenate(
        map_blocks(solve, sizes[0] if weights is None else len(weights), 650, n_jobs)
    )
    rows *= np.repeat(2 / (inside + _outside(inside)), sizes) * inside[1] / inside[2]
    return rows


def encloses(surface: Mesh, points: np.ndarray) -> np.ndarray:
    """A closed surface fills the whole view (4π) from inside, and sums to nothing from outside."""
    return _solid_angles(points, surface, 1).sum(axis=1) > 2 * np.pi


def _outside(inside: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], inside[:-1]])


def _system(layers: Sequence[Mesh], inside: np.ndarray, n_jobs: int) -> np.ndarray:
    """I − Γ Ω / 2π, with Γ_ij = (σ_j⁻ − σ_j⁺) / (σ_i⁻ + σ_i⁺).

    A constant is added to every element, since potentials are defined only up to one.
    """
    outside = _outside(inside)
    ends = np.cumsum([len(layer.points) for layer in layers])
    spans = [slice(end - len(layer.points), end) for end, layer in zip(ends, layers, strict=True)]
    system = np.empty((ends[-1], ends[-1]), np.float32)
    for i, observer in enumerate(layers):
        for j, surface in enumerate(layers):
            angles = _solid_angles(observer.points, surface, n_jobs)
            if i == j:
                _close_own_surface(angles, surface)
            angles *= (outside[j] - inside[j]) / (inside[i] + outside[i]) / (2 * np.pi)
            system[spans[i], spans[j]] = angles + 1 / ends[-1]
    system[np.diag_indices_from(system)] += 1
    return system


def _close_own_surface(angles: np.ndarray, surface: Mesh) -> None:
    """A vertex sees its flat neighbourhood edge-on, but must see 2π of a smooth surface.

    Half of what is missing goes to the vertex, and half evenly to its neighbours.
    """
    half = (2 * np.pi - angles.sum(axis=1)) / 2
    vertex, neighbour = surface.adjacency.nonzero()
    angles[vertex, neighbour] += (half / np.bincount(vertex))[vertex]
    angles[np.diag_indices_from(angles)] = half


def _solid_angles(points: np.ndarray, surface: Mesh, n_jobs: int) -> np.ndarray:
    """(points, vertices): the solid angle of the surface, weighted by each hat function.

    Over a triangle at height h, ∫ φ dΩ = φ(p) Ω − h Σ_e (∇φ · m_e) ∫_e dl / R, with p the foot of
    the observer and m_e the outward normal of side e in the plane (de Munck 1992).
    """
    edges, edge_of_side = np.unique(
        np.sort(surface.sides, axis=2).reshape(-1, 2), axis=0, return_inverse=True
    )
    edge_of_side = edge_of_side.reshape(-1, 3)
    lengths = np.linalg.norm(np.subtract(*surface.points[edges.T]), axis=1)
    double_areas = 2 * np.linalg.norm(surface.triangle_normals, axis=1)
    normals = 2 * surface.triangle_normals / double_areas[:, None]
    sides = np.roll(surface.corners, -1, axis=1) - surface.corners
    outward = np.cross(sides, normals[:, None]) / lengths[edge_of_side, None]
    slopes = surface.gradients @ outward.transpose(0, 2, 1)
    out = np.zeros((len(points), len(surface.points)))

    def fill(block: slice) -> None:
        # Observers run along the last axis, so that the loops, logarithms and angles vectorise.
        offsets = surface.points[:, :, None] - points[block].T
        offsets = np.ascontiguousarray(offsets)
        distances = np.sqrt(np.einsum("vkp,vkp->vp", offsets, offsets))
        reach = distances[edges[:, 0]] + distances[edges[:, 1]]
        # The floor matters only at the edge's own ends, where h = 0 cancels the term.
        line = np.log((reach + lengths[:, None]) / np.maximum(reach - lengths[:, None], 1e-30))
        heights, spread = _triangle_views(offsets, distances, surface.triangles, normals)
        whole = 2 * np.arctan2(heights * double_areas[:, None], spread)
        out[block] = _share_angles(
            offsets,
            whole,
            heights,
            line,
            surface.triangles,
            edge_of_side,
            surface.gradients,
            slopes,
        ).T

    map_blocks(fill, len(points), 32, n_jobs)
    return out


@compiled
def _triangle_views(
    offsets: np.ndarray, distances: np.ndarray, triangles: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """h, and the denominator of tan(Ω/2) (van Oosterom & Strackee 1983), for each triangle."""
    heights = np.empty((len(triangles), offsets.shape[2]))
    spread = np.empty_like(heights)
    for t in range(len(triangles)):
        i, j, k = triangles[t]
        nx, ny, nz = normals[t]
        for p in range(offsets.shape[2]):
            ax, ay, az = offsets[i, 0, p], offsets[i, 1, p], offsets[i, 2, p]
            bx, by, bz = offsets[j, 0, p], offsets[j, 1, p], offsets[j, 2, p]
            cx, cy, cz = offsets[k, 0, p], offsets[k, 1, p], offsets[k, 2, p]
            a, b, c = distances[i, p], distances[j, p], distances[k, p]
            at_corner = a * b * c == 0.0
            heights[t, p] = 0.0 if at_corner else nx * ax + ny * ay + nz * az
            total = a * b * c + (ax * bx + ay * by + az * bz) * c
            total += (ax * cx + ay * cy + az * cz) * b + (bx * cx + by * cy + bz * cz) * a
            spread[t, p] = 1.0 if at_corner else total
    return heights, spread


@compiled
def _share_angles(
    offsets: np.ndarray,
    whole: np.ndarray,
    heights: np.ndarray,
    line: np.ndarray,
    triangles: np.ndarray,
    edge_of_side: np.ndarray,
    gradients: np.ndarray,
    slopes: np.ndarray,
) -> np.ndarray:
    out = np.zeros((offsets.shape[0], offsets.shape[2]))
    for t in range(len(triangles)):
        e, f, g = edge_of_side[t]
        for corner in range(3):
            v = triangles[t, corner]
            gx, gy, gz = gradients[t, corner]
            se, sf, sg = slopes[t, corner]
            for p in range(offsets.shape[2]):
                foot = 1.0 - (gx * offsets[v, 0, p] + gy * offsets[v, 1, p] + gz * offsets[v, 2, p])
                tilt = se * line[e, p] + sf * line[f, p] + sg * line[g, p]
                out[v, p] += foot * whole[t, p] - heights[t, p] * tilt
    return out
