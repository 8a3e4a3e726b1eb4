"""The surfaces that bound a head's conductors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mne.transforms import get_ras_to_neuromag_trans

from bids_app.anatomy.mesh import Mesh
from bids_app.anatomy.solid_angles import encloses

# In metres, for a head of fsaverage's size.
_THICKEST_SKULL = 0.007
_THINNEST_COVER = 0.002  # skull and scalp together
_USUAL_COVER = 0.014
NEAREST_SOURCE = 0.003  # to the inner skull, where a boundary-element model breaks down


@dataclass(frozen=True)
class Head:
    """Surfaces and landmarks in MRI coordinates (metres)."""

    scalp: Mesh
    inner_skull: Mesh
    fiducials: np.ndarray  # left ear, nasion, right ear
    head_to_mri: np.ndarray  # as they define it
    outer_layers: tuple[Mesh, Mesh] | None = None  # scalp and outer skull, where both are known
    size: float = 1.0  # of the inner skull, in lengths of fsaverage's

    @cached_property
    def layers(self) -> tuple[Mesh, Mesh, Mesh]:
        """Scalp, outer skull and inner skull.

        An unknown outer skull is placed on rays from the centre: halfway to the scalp, and 7 mm
        out at most.
        """
        if self.outer_layers:
            return (*self.outer_layers, self.inner_skull)
        centre = self.inner_skull.points.mean(axis=0)
        offsets = self.inner_skull.points - centre
        inner = np.linalg.norm(offsets, axis=1)
        rays = offsets / inner[:, None]
        scalp = self.scalp.ray_lengths(centre, rays)
        scalp = np.where(np.isnan(scalp), inner + _USUAL_COVER * self.size, scalp)  # an open neck
        scalp = np.maximum(scalp, inner + _THINNEST_COVER * self.size)
        outer = inner + np.minimum((scalp - inner) / 2, _THICKEST_SKULL * self.size)
        triangles = self.inner_skull.triangles
        return (
            Mesh(centre + rays * scalp[:, None], triangles),
            Mesh(centre + rays * outer[:, None], triangles),
            self.inner_skull,
        )

    @cached_property
    def sphere_centre(self) -> np.ndarray:
        """Of the sphere that best fits the inner skull."""
        return fit_sphere(self.inner_skull.points)[0]

    def depths(self, points: np.ndarray) -> np.ndarray:
        """Below the inner skull, in metres; negative outside it."""
        return depths_below(self.inner_skull, points)

    def kept_inside(self, points: np.ndarray) -> np.ndarray:
        """Those outside the inner skull, or too near it, move to the nearest place that will do."""
        skull, margin = self.inner_skull, NEAREST_SOURCE * self.size
        moved, shallow = points.copy(), self.depths(points) < margin
        if shallow.any():
            nearest = skull.project(points[shallow])
            outward = nearest.of(skull.vertex_normals[skull.triangles])
            outward /= np.linalg.norm(outward, axis=1, keepdims=True)
            moved[shallow] = nearest.of(skull.corners) - margin * outward
        return moved

    def mapped(self, move: Callable[[np.ndarray], np.ndarray]) -> "Head":
        def moved(mesh: Mesh) -> Mesh:
            return Mesh(move(mesh.points), mesh.triangles)

        inner, fiducials, outer = moved(self.inner_skull), move(self.fiducials), self.outer_layers
        return Head(
            moved(self.scalp),
            inner,
            fiducials,
            head_frame(fiducials),
            outer and (moved(outer[0]), moved(outer[1])),
            self.size * float(np.cbrt(inner.volume / self.inner_skull.volume)),
        )


def depths_below(surface: Mesh, points: np.ndarray) -> np.ndarray:
    """Negative outside the closed surface."""
    parts = np.array_split(points, -(-len(points) // 4096))
    depths = -np.concatenate([surface.project(part).distances for part in parts])
    if len(doubted := np.flatnonzero(depths < 0)):  # a crease can face the wrong way
        depths[doubted[encloses(surface, points[doubted])]] *= -1
    return depths


def head_frame(fiducials: np.ndarray) -> np.ndarray:
    """From head coordinates to those of the fiducials: x through both ears, y through the nose."""
    left, nose, right = fiducials
    return np.linalg.inv(get_ras_to_neuromag_trans(nose, left, right))


def fit_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The centre and the radius, by linear least squares."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())
