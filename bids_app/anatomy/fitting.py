"""Transforms from head coordinates that bring digitised points to a head's scalp."""

import numpy as np
from mne.transforms import apply_trans
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from bids_app.anatomy.head import Head, fit_sphere

_OUTLIER_SCALE = 0.005  # beyond this a point's pull stops growing
_SLOPPIEST_FIDUCIAL = 0.01
_FEWEST_FOR_A_SPHERE = 8


def match_fiducials(ours: np.ndarray, theirs: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """Turn and move `theirs`, once scaled, onto `ours`, by least squares."""
    centre, their_centre = ours.mean(axis=0), theirs.mean(axis=0)
    linear = scale * Rotation.align_vectors(ours - centre, theirs - their_centre)[0].as_matrix()
    return np.r_[np.c_[linear, centre - linear @ their_centre], [[0, 0, 0, 1]]]


def fit_rigid(head: Head, fiducials: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The head-to-MRI transform that brings fiducials to fiducials, and points to the scalp.

    Heads are round, so points alone could slide; each fiducial weighs as much as one point.
    `fiducials` may be empty.
    """
    anchors = fiducials if len(fiducials) else implied_fiducials(head)
    start = match_fiducials(head.fiducials, anchors)
    return _refined(head, anchors, points, start, are_measured=len(fiducials) > 0, scales=False)


def fit_scaled(head: Head, fiducials: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The same, with the points scaled evenly too."""
    anchors = fiducials if len(fiducials) else implied_fiducials(head, points)
    start = match_fiducials(head.fiducials, anchors, 1 / rough_size(head, fiducials, points))
    return _refined(head, anchors, points, start, are_measured=len(fiducials) > 0, scales=True)


def rough_size(head: Head, fiducials: np.ndarray, points: np.ndarray) -> float:
    """Of the digitised head, in lengths of this one."""
    anchors = fiducials if len(fiducials) else implied_fiducials(head, points)
    return float(np.sqrt(anchors.var(axis=0).sum() / head.fiducials.var(axis=0).sum()))


def scale_of(transform: np.ndarray) -> float:
    return float(np.cbrt(np.linalg.det(transform)))


def implied_fiducials(head: Head, points: np.ndarray | None = None) -> np.ndarray:
    """Head coordinates say roughly where they are, and any `points` how large the head is."""
    to_head = np.linalg.inv(head.head_to_mri)
    size = 1.0
    if points is not None and len(points) >= _FEWEST_FOR_A_SPHERE:
        scalp = apply_trans(to_head, head.scalp.points)
        size = fit_sphere(points)[1] / fit_sphere(scalp[scalp[:, 2] > 0])[1]
    return size * apply_trans(to_head, head.fiducials)


def _refined(
    head: Head,
    fiducials: np.ndarray,
    points: np.ndarray,
    start: np.ndarray,
    *,
    are_measured: bool,
    scales: bool,
) -> np.ndarray:
    def transform(change: np.ndarray) -> np.ndarray:
        step = np.eye(4)
        # Angles and scale are in units of 10, so that all numbers move the scalp about equally.
        step[:3, :3], step[:3, 3] = Rotation.from_rotvec(10 * change[:3]).as_matrix(), change[3:6]
        step[:3, :3] *= np.exp(10 * change[6:].sum())
        return step @ start

    def misfit(change: np.ndarray) -> np.ndarray:
        moved = transform(change)
        off_scalp = head.scalp.project(apply_trans(moved, points)).distances
        gaps = np.r_[off_scalp, (apply_trans(moved, fiducials) - head.fiducials).ravel()]
        gaps /= np.exp(10 * change[6:].sum())  # or shrinking would be a gain in itself
        # Measured fiducials set a limit, or a flattened head would be turned to fit.
        beyond = np.maximum(np.abs(gaps[len(points) :]) - _SLOPPIEST_FIDUCIAL, 0) * are_measured
        soft_l1 = gaps * np.sqrt(2 / (1 + np.hypot(1, gaps / _OUTLIER_SCALE)))
        return np.r_[soft_l1, 2 * beyond]

    if not len(points):
        return start
    guess = np.zeros(6 + scales)
    fit = least_squares(misfit, guess, ftol=1e-5)
    return transform(fit.x)
