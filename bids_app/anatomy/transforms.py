"""Brings digitised points and a head's scalp together: rigidly, by scaling, or by a warp.

The warp (Meltzoff et al. 2018, supplement 2.1) is an affine map plus a Gaussian process. It moves
all of space, and so scalp, skull and sources together; where nothing was digitised it fades to the
affine map.
"""

from dataclasses import dataclass, field

import numpy as np
from mne.transforms import apply_trans
from scipy import linalg
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from bids_app.anatomy.head import Head, fit_sphere
from bids_app.anatomy.mesh import Mesh
from bids_app.anatomy.templates.cortex import unit_spheres

_OUTLIER_SCALE = 0.005  # beyond this a point's pull stops growing
_SLOPPIEST_FIDUCIAL = 0.01
# Without fiducials, a turn of 1° or a slide of 3 cm costs as much as a point 3 mm off the scalp.
_AGAINST_TURNING, _AGAINST_SLIDING = 1.7, 0.1
_FEWEST_FOR_A_SPHERE = 8

# Standard deviations. Of the measurements, in metres:
POINT_ERROR = 0.002
FIDUCIAL_ERROR = 0.005  # people do not agree on where the ears' points are
# And of what is expected before measuring, as shares of the head's radius:
_STRAIN = 0.07  # one axis against the others
_BUMP = 0.03
_FREE = 1.0  # moving, turning and scaling
_UNSEEN_TURN = 0.02  # without fiducials
_BUMP_WIDTH = 0.7
_CENTRES = 42
_STEPS = 30
_SETTLED = 2e-5


def match_fiducials(ours: np.ndarray, theirs: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """Turn and move `theirs`, once scaled, onto `ours`, by least squares."""
    centre, their_centre = ours.mean(axis=0), theirs.mean(axis=0)
    linear = scale * Rotation.align_vectors(ours - centre, theirs - their_centre)[0].as_matrix()
    return np.r_[np.c_[linear, centre - linear @ their_centre], [[0, 0, 0, 1]]]


def fit_rigid(head: Head, fiducials: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The head-to-MRI transform that brings fiducials to fiducials, and points to the scalp.

    Heads are round, so points alone could slide; each fiducial weighs as much as one point.
    Without fiducials the points' axes are trusted, but not their origin.
    """
    return _fitted(head, fiducials, points, scales=False)


def fit_scaled(head: Head, fiducials: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The same, with the points scaled evenly too."""
    return _fitted(head, fiducials, points, scales=True)


def rough_size(head: Head, fiducials: np.ndarray, points: np.ndarray) -> float:
    """Of the digitised head, in lengths of this one."""
    if len(fiducials):
        return float(np.sqrt(fiducials.var(axis=0).sum() / head.fiducials.var(axis=0).sum()))
    return fit_sphere(points)[1] / _crown(head)[1] if len(points) >= _FEWEST_FOR_A_SPHERE else 1.0


def scale_of(transform: np.ndarray) -> float:
    return float(np.cbrt(np.linalg.det(transform)))


def implied_fiducials(head: Head) -> np.ndarray:
    """Its own, in head coordinates."""
    return apply_trans(np.linalg.inv(head.head_to_mri), head.fiducials)


def _crown(head: Head) -> tuple[np.ndarray, float]:
    """The sphere of the scalp above the ears and nose."""
    heights = apply_trans(np.linalg.inv(head.head_to_mri), head.scalp.points)[:, 2]
    return fit_sphere(head.scalp.points[heights > 0])


def _fitted(head: Head, fiducials: np.ndarray, points: np.ndarray, *, scales: bool) -> np.ndarray:
    scale, centre = 1 / rough_size(head, fiducials, points) if scales else 1.0, _crown(head)[0]
    if not len(fiducials) and len(points) < _FEWEST_FOR_A_SPHERE:
        fiducials = implied_fiducials(head)
    if len(fiducials):
        start = match_fiducials(head.fiducials, fiducials, scale)
    else:  # makers put the origin at the centre of their cap, and MNI elsewhere again
        start = head.head_to_mri @ np.diag([scale, scale, scale, 1])
        start[:3, 3] += centre - apply_trans(start, fit_sphere(points)[0])

    def transform(change: np.ndarray) -> np.ndarray:
        # Angles and scale are in units of 10, so that all numbers move the scalp about equally.
        linear = np.exp(10 * change[6:].sum()) * Rotation.from_rotvec(10 * change[:3]).as_matrix()
        return np.r_[np.c_[linear, centre + change[3:6] - linear @ centre], [[0, 0, 0, 1]]] @ start

    def misfit(change: np.ndarray) -> np.ndarray:
        moved = transform(change)
        gaps = head.scalp.project(apply_trans(moved, points)).distances
        offsets = apply_trans(moved, fiducials) - head.fiducials[: len(fiducials)]
        gaps = np.r_[gaps, offsets.ravel()]
        gaps /= np.exp(10 * change[6:].sum())  # or shrinking would be a gain in itself
        soft_l1 = gaps * np.sqrt(2 / (1 + np.hypot(1, gaps / _OUTLIER_SCALE)))
        if not len(fiducials):
            return np.r_[soft_l1, _AGAINST_TURNING * change[:3], _AGAINST_SLIDING * change[3:]]
        # Fiducials also set a limit, or a flattened head would be turned to fit.
        return np.r_[soft_l1, 2 * np.maximum(np.abs(gaps[len(points) :]) - _SLOPPIEST_FIDUCIAL, 0)]

    if not len(points):
        return start
    return transform(least_squares(misfit, np.zeros(6 + scales), ftol=1e-5).x)


@dataclass(frozen=True)
class Warp:
    """p ↦ A p + t + Σ_k w_k exp(−‖p − c_k‖² / 2σ²)."""

    affine: np.ndarray = field(default_factory=lambda: np.eye(4))
    centres: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    weights: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    width: float = 1.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        linear = apply_trans(self.affine, points)
        return linear + _bumps(points, self.centres, self.width) @ self.weights

    def after(self, first: np.ndarray) -> "Warp":
        """Of points that `first` has scaled evenly, turned or moved."""
        back = np.linalg.inv(first)
        centres = apply_trans(back, self.centres)
        width = self.width * scale_of(back)
        return Warp(self.affine @ first, centres, self.weights, width)

    def stretches(self, points: np.ndarray) -> np.ndarray:
        """(points, 3): the scale along each principal axis; the least is negative at folds."""
        changes = [self(points + step) - self(points) for step in 1e-5 * np.eye(3)]
        slopes = np.stack(changes, 2) / 1e-5
        values = np.linalg.svd(slopes, compute_uv=False)
        values[:, 2] *= np.sign(np.linalg.det(slopes))
        return values


def fit_warp(head: Head, fiducials: np.ndarray, points: np.ndarray) -> Warp:
    """The most probable warp that brings the scalp to `points`, which should be near it already.

    Each step matches the points to the warped scalp and solves for the distances along its
    normals, so the scalp may slide beneath them. Stray points lose their pull (Cauchy weights).
    `fiducials` may be empty.
    """
    origin = head.sphere_centre
    radius = float(np.median(np.linalg.norm(head.scalp.points - origin, axis=1)))
    centres = origin + radius * unit_spheres()[0][:_CENTRES]
    width = _BUMP_WIDTH * radius
    # Weights of covariance K⁻¹ give the displacements at the centres the covariance K.
    to_weights = linalg.inv(linalg.cholesky(_bumps(centres, centres, width)))
    to_affine = _affine_basis(origin, radius, _FREE if len(fiducials) else _UNSEEN_TURN)

    def effects(at: np.ndarray) -> np.ndarray:
        """(points, 3, parameters): the displacement by each parameter, whose prior is N(0, 1)."""
        linear = np.einsum("kab,pb->pak", to_affine, np.c_[at, np.ones(len(at))])
        bumps = _BUMP * radius * _bumps(at, centres, width) @ to_weights
        return np.concatenate([linear, np.kron(bumps[:, None], np.eye(3))], axis=2)

    def warp_of(parameters: np.ndarray) -> Warp:
        linear, bumps = np.split(parameters, [len(to_affine)])
        affine = np.eye(4)
        affine[:3] += np.tensordot(linear, to_affine, 1)
        return Warp(affine, centres, _BUMP * radius * to_weights @ bumps.reshape(-1, 3), width)

    landmarks = head.fiducials[: len(fiducials)]
    fixed = effects(landmarks).reshape(-1, len(to_affine) + 3 * _CENTRES) / FIDUCIAL_ERROR
    gaps = (fiducials - landmarks).ravel() / FIDUCIAL_ERROR
    warp, scalp = Warp(), head.scalp
    for step in range(_STEPS):
        nearest = scalp.project(points)
        matched = nearest.of(head.scalp.corners)
        normals = nearest.of(scalp.vertex_normals[scalp.triangles])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        # At first a far point may be a bump, so the weights tighten step by step.
        stray = nearest.distances / (2 * POINT_ERROR * max(4 - step, 1))
        normals /= POINT_ERROR * np.sqrt(1 + stray**2)[:, None]
        design = np.r_[np.einsum("pa,pak->pk", normals, effects(matched)), fixed]
        wanted = np.r_[np.sum(normals * (points - matched), axis=1), gaps]
        precision = design.T @ design + np.eye(design.shape[1])
        warp = warp_of(linalg.solve(precision, design.T @ wanted, assume_a="pos"))
        earlier, scalp = scalp, Mesh(warp(head.scalp.points), scalp.triangles)
        if step > 3 and np.abs(scalp.points - earlier.points).max() < _SETTLED:
            break
    return warp


def _affine_basis(origin: np.ndarray, radius: float, turn: float) -> np.ndarray:
    """(12, 3, 4): shifts, turns, an even scale and five strains, each one prior SD large."""
    axes = np.eye(3)
    pairs = [np.outer(axes[a], axes[b]) for a, b in ((0, 1), (0, 2), (1, 2))]
    strains = [(pair + pair.T) / np.sqrt(8) for pair in pairs]
    strains += [np.diag([1, -1, 0]) / np.sqrt(2), np.diag([1, 1, -2]) / np.sqrt(6)]
    linear = [*(turn * (pair - pair.T) for pair in pairs), _FREE * axes]
    linear += [_STRAIN * strain for strain in strains]
    shifts = [np.c_[np.zeros((3, 3)), _FREE * radius * axis] for axis in axes]
    return np.array([*shifts, *(np.c_[part, -part @ origin] for part in linear)])


def _bumps(points: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-cdist(points, centres, "sqeuclidean") / (2 * width**2))
