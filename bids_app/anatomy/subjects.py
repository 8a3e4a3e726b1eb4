"""A head with its brain, fsaverage's or a FreeSurfer folder's, and where the sources lie in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from mne.transforms import apply_trans
from scipy import linalg
from scipy.spatial import KDTree

from bids_app.anatomy.head import NEAREST_SOURCE, Head, depths_below, head_frame
from bids_app.anatomy.mesh import Mesh
from bids_app.anatomy.summary import FSAVERAGE, Skull
from bids_app.anatomy.templates.cortex import (
    FULL,
    Cortex,
    cortex_through,
    icosahedral_triangles,
    template_cortex,
    unit_spheres,
)
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.spaces import Space
from bids_app.anatomy.transforms import Warp, scale_of
from bids_app.errors import DataError
from bids_app.notes import Notes

Surface = tuple[np.ndarray, np.ndarray]  # points in metres, and triangles

_LAYER = 2562
_FINEST_LAYER = 3000
_WORST_REGISTRATION = 0.015  # rms from an affine copy of fsaverage, in a head of its size
_THINNEST_LAYER = 0.0003
_MANY_MOVED, _TOO_MANY_OUTSIDE = 0.05, 0.2


@dataclass(frozen=True)
class Subject:
    """A template or an individual, in its MRI coordinates (metres).

    Sources are carried from fsaverage into it, so maps need no morphing on their way back.
    """

    name: str
    head: Head
    skull: Skull
    white: np.ndarray  # (20484, 3): the position of each of fsaverage5's vertices
    from_mni: np.ndarray  # affine, from MNI305 to the subject before any warp
    warp: Warp | None = None  # already applied to `head` and `white`

    @property
    def is_fsaverage(self) -> bool:
        """Untouched, so that its own coordinates are MNI305."""
        return self is fsaverage()

    def warped(self, warp: Warp) -> "Subject":
        assert self.warp is None
        return replace(self, head=self.head.mapped(warp), white=warp(self.white), warp=warp)

    def cortex(self, n_sources: int) -> Cortex:
        if self.is_fsaverage:
            return template_cortex(n_sources)
        return cortex_through(self.white, n_sources)

    def sources(self, space: Space) -> np.ndarray:
        if self.is_fsaverage:
            return space.positions
        cortex = self.cortex(space.cortical).positions if space.cortical else np.empty((0, 3))
        return self.head.kept_inside(np.r_[cortex, self.carried(space.positions[len(cortex) :])])

    def modelled(self, mni: np.ndarray) -> np.ndarray:
        """Where sources at these MNI305 coordinates are modelled."""
        return mni if self.is_fsaverage else self.head.kept_inside(self.carried(mni))

    def carried(self, mni: np.ndarray) -> np.ndarray:
        points = apply_trans(self.from_mni, mni)
        return self.warp(points) if self.warp else points

    def depths(self, mni: np.ndarray) -> np.ndarray:
        """Below the inner skull, in metres of a head as large as fsaverage's."""
        return self.head.depths(self.carried(mni)) / self.head.size

    @cached_property
    def axes(self) -> np.ndarray:
        """The rotation whose columns are MNI305's axes in this head, over the whole brain."""
        if self.is_fsaverage:
            return np.eye(3)
        mni = template_cortex(1284).positions
        return linalg.polar(fit_affine(mni, self.carried(mni))[:3, :3])[0]


@cache
def fsaverage() -> Subject:
    return Subject(FSAVERAGE, template_head(), "inner", template_cortex(FULL).positions, np.eye(4))


def fit_affine(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """By least squares."""
    rows = np.linalg.lstsq(np.c_[start, np.ones(len(start))], end)[0].T
    return np.r_[rows, [[0, 0, 0, 1]]]


def build_subject(
    name: str,
    whites: Sequence[np.ndarray],
    spheres: Sequence[np.ndarray],
    shells: Mapping[str, Surface],
    fiducials: np.ndarray | None,
    where: str,
    notes: Notes,
) -> Subject:
    """`spheres` are registered. `shells` has any of scalp, outer skull and inner skull."""
    sides = zip(whites, spheres, unit_spheres(), strict=True)
    white = np.concatenate([points[nearest_on_sphere(sphere, to)] for points, sphere, to in sides])
    from_mni = _registration(white, where)
    hemispheres = cortex_through(white, FULL).hemispheres
    if not all(mesh.vertex_normals.any(axis=1).all() for mesh in hemispheres):
        raise DataError(where, "Its white surfaces are too coarse.", "Give recon-all's own.")
    carried = template_head().mapped(partial(apply_trans, from_mni))
    meshes = {key: _outward(Mesh(*surface)) for key, surface in shells.items()}
    inner = _as_layer(meshes["inner skull"]) if "inner skull" in meshes else carried.inner_skull
    if inner is None:
        raise DataError(where, "Its inner skull has holes.", "Make its BEM surfaces again.")
    scalp = meshes.get("scalp", carried.scalp)
    if fiducials is None:
        fiducials = scalp.project(carried.fiducials).of(scalp.corners)
    outer = _outer_layers(meshes, inner, name, notes)
    size = float(np.cbrt(inner.volume / template_head().inner_skull.volume))
    head = Head(scalp, inner, fiducials, head_frame(fiducials), outer, size)
    skull: Skull = "whole" if outer else "inner" if "inner skull" in meshes else "none"
    if lacking := [key for key in ("inner skull", "scalp") if key not in meshes]:
        notes.warn(
            "head-surfaces-missing",
            f"The FreeSurfer subject {name} has no {' and no '.join(lacking)}, so fsaverage's was "
            "stretched to its cortex. `mne watershed_bem` makes its own.",
        )
    _check_cortex(head, white, name, where, notes)
    return Subject(name, head, skull, white, from_mni)


def nearest_on_sphere(sphere: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return KDTree(sphere / np.linalg.norm(sphere, axis=1, keepdims=True)).query(directions)[1]


def _registration(white: np.ndarray, where: str) -> np.ndarray:
    """From the surfaces rather than talairach.xfm: grids then agree with the cortex's maps."""
    mni = template_cortex(FULL).positions
    affine = fit_affine(mni, white)
    size = scale_of(affine)
    misfit = np.sqrt(np.mean(np.sum((apply_trans(affine, mni) - white) ** 2, axis=1)))
    if not 0.3 < size < 1.5 or misfit > _WORST_REGISTRATION * size:
        raise DataError(
            where,
            "Its white surfaces, matched by sphere.reg, look nothing like fsaverage's.",
            "Check that they belong together, and that recon-all finished.",
        )
    return affine


def _outward(mesh: Mesh) -> Mesh:
    return mesh if mesh.volume > 0 else Mesh(mesh.points, mesh.triangles[:, ::-1])


def _as_layer(mesh: Mesh) -> Mesh | None:
    """Closed, and coarse enough for a boundary-element model; None if it has holes."""
    count = len(mesh.points)
    if count <= _FINEST_LAYER and mesh.is_closed:
        return mesh
    if count == FULL // 2:  # watershed's and FLASH's are icosahedra, whose coarser vertices lead
        ordered = Mesh(mesh.points, icosahedral_triangles(count))
        if not (ordered.adjacency != mesh.adjacency).nnz:
            return _outward(Mesh(mesh.points[:_LAYER], icosahedral_triangles(_LAYER)))
    centre, rays = mesh.points.mean(axis=0), unit_spheres()[0][:_LAYER]
    lengths = mesh.ray_lengths(centre, rays)
    if np.isnan(lengths).any():
        return None
    return Mesh(centre + rays * lengths[:, None], icosahedral_triangles(_LAYER))


def _outer_layers(
    meshes: Mapping[str, Mesh], inner: Mesh, name: str, notes: Notes
) -> tuple[Mesh, Mesh] | None:
    if len(meshes) < 3:
        return None
    scalp, outer = _as_layer(meshes["scalp"]), _as_layer(meshes["outer skull"])
    if scalp and outer:
        gaps = depths_below(scalp, outer.points), depths_below(outer, inner.points)
        if min(gap.min() for gap in gaps) > _THINNEST_LAYER:
            return scalp, outer
    notes.warn(
        "outer-skull-unusable",
        f"The BEM surfaces of {name} touch, cross or have holes, so its outer skull is not used. "
        "This matters for EEG only.",
    )
    return None


def _check_cortex(head: Head, white: np.ndarray, name: str, where: str, notes: Notes) -> None:
    depths = head.depths(white[::8])
    if (outside := np.mean(depths < 0)) > _TOO_MANY_OUTSIDE:
        raise DataError(
            where,
            f"{outside:.0%} of its cortex lies outside its inner skull.",
            "Check that its BEM surfaces are its own, in surface RAS, or remove them.",
        )
    margin = NEAREST_SOURCE * head.size
    if moved := np.mean(depths < margin):
        tell = notes.warn if moved > _MANY_MOVED else notes.remark
        tell(
            "sources-moved-inside",
            f"{moved:.1%} of the cortex of {name} lies outside its inner skull or within "
            f"{1000 * margin:.1f} mm of it. Those sources are modelled that far inside.",
        )
