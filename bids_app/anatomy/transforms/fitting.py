"""Transforms from head coordinates that bring digitised points to a head's scalp."""

import numpy as np
from mne.transforms import apply_trans
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from bids_app.anatomy.head import Head, fit_sphere

_OUTLIER_SCALE = 0.005  # beyond this a point's pull stops growing
_SLOPPIEST_FIDUCIAL = 0.01
# Without fiducials, a turn of 1° or a slide of 3 cm costs as much as a point 3 mm off the scalp.
_AGAINST_TURNING, _AGAINST_SLIDING = 1.7, 0.1
_FEWEST_FOR_A_SPHERE = 8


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
        gaps = np.r_[
            gaps, (apply_trans(moved, fiducials) - head.fiducials[: len(fiducials)]).ravel()
        ]
        gaps /= np.exp(10 * change[6:].sum())  # or shrinking would be a gain in itself
        soft_l1 = gaps * np.sqrt(2 / (1 + np.hypot(1, gaps / _OUTLIER_SCALE)))
        if not len(fiducials):
            return np.r_[soft_l1, _AGAINST_TURNING * change[:3], _AGAINST_SLIDING * change[3:]]
        # Fiducials also set a limit, or a flattened head would be turned to fit.
        return np.r_[soft_l1, 2 * np.maximum(np.abs(gaps[len(points) :]) - _SLOPPIEST_FIDUCIAL, 0)]

    if not len(points):
        return start
    return transform(least_squares(misfit, np.zeros(6 + scales), ftol=1e-5).x)
