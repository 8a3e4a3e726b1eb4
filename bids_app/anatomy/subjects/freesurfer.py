"""A subject from the surfaces of a FreeSurfer folder."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from bids_app.anatomy.head import NEAREST_SOURCE, Head, depths_below, head_frame
from bids_app.anatomy.mesh import Mesh
from bids_app.anatomy.subjects.subject import Subject, fit_affine
from bids_app.anatomy.summary import Skull
from bids_app.anatomy.templates.cortex import (
    FULL,
    cortex_through,
    icosahedral_triangles,
    template_cortex,
    unit_spheres,
)
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.transforms.fitting import scale_of
from bids_app.errors import DataError
from bids_app.notes import Notes

Surface = tuple[np.ndarray, np.ndarray]  # points in metres, and triangles

_LAYER = 2562
_FINEST_LAYER = 3000
_WORST_REGISTRATION = 0.015  # rms from an affine copy of fsaverage, in a head of its size
_THINNEST_LAYER = 0.0003
_MANY_MOVED, _TOO_MANY_OUTSIDE = 0.05, 0.2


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
    white = np.concatenate(
        [
            points[nearest_on_sphere(sphere, side)]
            for points, sphere, side in zip(whites, spheres, unit_spheres(), strict=True)
        ]
    )
    from_mni = _registration(white, where)
    if not all(
        mesh.vertex_normals.any(axis=1).all() for mesh in cortex_through(white, FULL).hemispheres
    ):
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
    moved = np.mean(depths < margin)
    text = (
        f"{moved:.1%} of the cortex of {name} lies outside its inner skull or within "
        f"{1000 * margin:.1f} mm of it. Those sources are modelled that far inside."
    )
    if moved > _MANY_MOVED:
        notes.warn("sources-moved-inside", text)
    elif moved:
        notes.remark("sources-moved-inside", text)
