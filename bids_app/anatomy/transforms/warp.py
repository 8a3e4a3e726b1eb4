"""A smooth warp of a head to digitised points (Meltzoff et al. 2018, supplement 2.1).

The displacement is an affine map plus a Gaussian process. It moves all of space, and so scalp,
skull and sources together; where nothing was digitised it fades to the affine map.
"""

from dataclasses import dataclass, field

import numpy as np
from mne.transforms import apply_trans
from scipy import linalg
from scipy.spatial.distance import cdist

from bids_app.anatomy.head import Head
from bids_app.anatomy.mesh import Mesh
from bids_app.anatomy.templates.cortex import unit_spheres
from bids_app.anatomy.transforms.fitting import scale_of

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
        slopes = (
            np.stack([self(points + step) - self(points) for step in 1e-5 * np.eye(3)], 2) / 1e-5
        )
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
