"""The template head: fsaverage's scalp and inner skull from MNE's wheel."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import mne
import numpy as np

from bids_app.anatomy.cortex import icosahedral_triangles
from bids_app.anatomy.mesh import Mesh
from bids_app.anatomy.wheels import wheel_file

_THICKEST_SKULL = 0.007


@dataclass(frozen=True)
class Head:
    """Surfaces and landmarks in MRI coordinates (metres)."""

    scalp: Mesh
    inner_skull: Mesh
    fiducials: np.ndarray  # left ear, nasion, right ear
    head_to_mri: np.ndarray

    @cached_property
    def layers(self) -> tuple[Mesh, Mesh, Mesh]:
        """Scalp, outer skull and inner skull, on the same rays from the centre.

        No wheel has an outer skull. It is placed halfway to the scalp, and 7 mm out at most.
        """
        centre = self.inner_skull.points.mean(axis=0)
        offsets = self.inner_skull.points - centre
        inner = np.linalg.norm(offsets, axis=1)
        rays = offsets / inner[:, None]
        scalp = self.scalp.ray_lengths(centre, rays)
        outer = inner + np.minimum((scalp - inner) / 2, _THICKEST_SKULL)
        triangles = self.inner_skull.triangles
        return (
            Mesh(centre + rays * scalp[:, None], triangles),
            Mesh(centre + rays * outer[:, None], triangles),
            self.inner_skull,
        )

    @cached_property
    def sphere_centre(self) -> np.ndarray:
        """Of the sphere that best fits the inner skull, by linear least squares."""
        points = self.inner_skull.points
        design = np.column_stack([2 * points, np.ones(len(points))])
        return np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]


@cache
def template_head(n_vertices: int = 2562) -> Head:
    """fsaverage, with `n_vertices` in each layer of its boundary-element model."""
    (scalp,) = mne.read_bem_surfaces(_file("head"), verbose="error")
    (inner,) = mne.read_bem_surfaces(_file("inner_skull-bem"), verbose="error")
    fiducials, _ = mne.io.read_fiducials(_file("fiducials"), verbose="error")
    return Head(
        scalp=Mesh(scalp["rr"].astype(np.float64), scalp["tris"]),
        inner_skull=Mesh(
            inner["rr"][:n_vertices].astype(np.float64), icosahedral_triangles(n_vertices)
        ),
        fiducials=np.array([p["r"] for p in sorted(fiducials, key=lambda p: p["ident"])], float),
        head_to_mri=mne.read_trans(_file("trans"), verbose="error")["trans"],
    )


def _file(name: str) -> Path:
    return wheel_file("mne", f"data/fsaverage/fsaverage-{name}.fif")
