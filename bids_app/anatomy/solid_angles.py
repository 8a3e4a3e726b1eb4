"""The solid angles of a surface's triangles, and what it encloses."""

import numpy as np

from bids_app.anatomy.mesh import Mesh
from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.compiled import compiled


def encloses(surface: Mesh, points: np.ndarray) -> np.ndarray:
    """A closed surface fills the whole view (4π) from inside, and sums to nothing from outside."""
    return solid_angles(points, surface, 1).sum(axis=1) > 2 * np.pi


def solid_angles(points: np.ndarray, surface: Mesh, n_jobs: int) -> np.ndarray:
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
    triangles, gradients = surface.triangles, surface.gradients
    slopes = gradients @ outward.transpose(0, 2, 1)
    out = np.zeros((len(points), len(surface.points)))

    def fill(block: slice) -> None:
        # Observers run along the last axis, so that the loops, logarithms and angles vectorise.
        offsets = np.ascontiguousarray(surface.points[:, :, None] - points[block].T)
        distances = np.sqrt(np.einsum("vkp,vkp->vp", offsets, offsets))
        reach = distances[edges[:, 0]] + distances[edges[:, 1]]
        # The floor matters only at the edge's own ends, where h = 0 cancels the term.
        line = np.log((reach + lengths[:, None]) / np.maximum(reach - lengths[:, None], 1e-30))
        heights, spread = _triangle_views(offsets, distances, triangles, normals)
        whole = 2 * np.arctan2(heights * double_areas[:, None], spread)
        out[block] = _share_angles(
            offsets, whole, heights, line, triangles, edge_of_side, gradients, slopes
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
