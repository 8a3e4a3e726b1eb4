"""Geometry of closed triangle meshes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

_CANDIDATES = 16  # triangles examined for each nearest point


@dataclass(frozen=True)
class Projection:
    """The nearest points on a mesh."""

    triangles: np.ndarray  # (points,)
    weights: np.ndarray  # (points, 3), barycentric
    distances: np.ndarray  # (points,), negative inside; near creases only `encloses` is sure

    def of(self, at_corners: np.ndarray) -> np.ndarray:
        """Interpolate (triangles, 3, values) at these points."""
        return np.einsum("pc,pck->pk", self.weights, at_corners[self.triangles])


@dataclass(frozen=True)
class Mesh:
    """Points in metres, and triangles that run anticlockwise seen from outside."""

    points: np.ndarray
    triangles: np.ndarray

    @cached_property
    def corners(self) -> np.ndarray:
        return self.points[self.triangles]

    @cached_property
    def triangle_normals(self) -> np.ndarray:
        """Outward, each as long as its triangle's area."""
        first, second, third = self.corners.transpose(1, 0, 2)
        return np.cross(second - first, third - first) / 2

    @cached_property
    def vertex_normals(self) -> np.ndarray:
        """Outward: a third of each adjoining triangle's normal, summed."""
        normals = np.zeros_like(self.points)
        np.add.at(normals, self.triangles, self.triangle_normals[:, None] / 3)
        return normals

    @cached_property
    def sides(self) -> np.ndarray:
        """(triangles, 3, 2): side k runs from corner k to the next."""
        return np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)], axis=2)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        start, end = self.sides.reshape(-1, 2).T
        return sparse.csr_array((np.ones(len(start)), (start, end)), (len(self.points),) * 2)

    @property
    def volume(self) -> float:
        """Negative if the triangles run the wrong way."""
        return float(np.linalg.det(self.corners - self.points.mean(axis=0)).sum() / 6)

    @property
    def is_closed(self) -> bool:
        """Whether every vertex is used, and every side is run along once in each direction."""
        sides = self.adjacency
        return bool(sides.max() == 1 and not (sides != sides.T).nnz and sides.sum(axis=1).all())

    @cached_property
    def gradients(self) -> np.ndarray:
        """(triangles, 3, 3): the gradient of the hat function that is 1 at each corner."""
        normals = self.triangle_normals[:, None]
        opposite = np.roll(self.corners, -2, axis=1) - np.roll(self.corners, -1, axis=1)
        return np.cross(normals, opposite) / (2 * np.sum(normals**2, axis=2, keepdims=True))

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.corners.mean(axis=1))

    def project(self, points: np.ndarray) -> Projection:
        """Find the nearest point of the mesh to each of `points`."""
        near = self._centres.query(points, _CANDIDATES)[1]
        corners = self.corners[near]
        offsets = points[:, None, None] - corners
        sides = np.roll(corners, -1, axis=2) - corners
        along = np.clip(np.sum(offsets * sides, axis=3) / np.sum(sides**2, axis=3), 0, 1)[..., None]
        on_sides = (1 - along) * np.eye(3) + along * np.roll(np.eye(3), 1, axis=1)
        in_plane = 1 + np.sum(self.gradients[near] * offsets, axis=3)
        weights = np.concatenate([in_plane[:, :, None], on_sides], axis=2)
        gaps = points[:, None, None] - weights @ corners
        lengths = np.where((weights >= 0).all(axis=3), np.linalg.norm(gaps, axis=3), np.inf)
        rows = np.arange(len(points))
        which, how = np.divmod(lengths.reshape(len(points), -1).argmin(axis=1), 4)
        triangles = near[rows, which]
        # At a sharp edge one triangle's normal can point either way; the vertices' do so less.
        outward = (
            weights[rows, which, how, :, None] * self.vertex_normals[self.triangles[triangles]]
        )
        side = np.sum(gaps[rows, which, how] * outward.sum(axis=1), axis=1)
        distances = np.copysign(lengths[rows, which, how], side)
        return Projection(triangles, weights[rows, which, how], distances)

    def ray_lengths(self, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """How far unit rays from a point inside run until they first meet the mesh, or NaN."""
        cones = (self.corners - origin).transpose(0, 2, 1)
        inverses = np.linalg.inv(cones[np.linalg.det(cones) != 0]).reshape(-1, 3)
        lengths = np.empty(len(directions))
        for index, direction in enumerate(directions):
            a, b, c = (inverses @ direction).reshape(-1, 3).T
            hit = np.minimum(np.minimum(a, b), c) >= -1e-9
            lengths[index] = 1 / np.max((a + b + c)[hit]) if hit.any() else np.nan
        return lengths
