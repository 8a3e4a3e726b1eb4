"""A rigid fit of the template to a participant's digitised points."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from bids_app.anatomy.bem import encloses
from bids_app.anatomy.template import Head
from bids_app.errors import DataError
from bids_app.notes import Notes

_OUTLIER_SCALE = 0.005  # beyond this a point's pull stops growing
_POOR_FIT = 0.008
_NO_FIT = 0.025
_SMALLEST_CAP = 0.02  # a cap shrunk by a wrong unit would fit the scalp perfectly, at one spot

POINT_COLUMNS = {
    "kind": {"Description": "fiducial, head point or electrode"},
    **{axis: {"Description": "Template (MNI305) coordinate", "Units": "m"} for axis in "xyz"},
    "distance": {"Description": "From the template's scalp; negative inside", "Units": "m"},
}


@dataclass(frozen=True)
class Coregistration:
    head_to_mri: np.ndarray
    electrodes_to_mri: np.ndarray  # differs only for standard positions beside real head points
    points: pd.DataFrame  # with POINT_COLUMNS
    method: str
    median_distance: float | None


def channel_positions(info: mne.Info, picks: np.ndarray) -> np.ndarray:
    return np.array([info["chs"][index]["loc"][:3] for index in picks]).reshape(-1, 3)


def fit_rigid(head: Head, fiducials: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The head-to-MRI transform that brings fiducials to fiducials, and points to the scalp.

    Heads are round, so points alone could slide; each fiducial weighs as much as one point.
    """
    ours, theirs = head.fiducials.mean(axis=0), fiducials.mean(axis=0)
    rotation = Rotation.align_vectors(head.fiducials - ours, fiducials - theirs)[0]
    start = np.eye(4)
    start[:3, :3], start[:3, 3] = rotation.as_matrix(), ours - rotation.apply(theirs)

    def transform(change: np.ndarray) -> np.ndarray:
        step = np.eye(4)
        # Angles are in units of 10 rad, so that all six numbers move the scalp about equally.
        step[:3, :3], step[:3, 3] = Rotation.from_rotvec(10 * change[:3]).as_matrix(), change[3:]
        return step @ start

    def misfit(change: np.ndarray) -> np.ndarray:
        moved = transform(change)
        off_scalp = head.scalp.project(apply_trans(moved, points)).distances
        return np.r_[off_scalp, (apply_trans(moved, fiducials) - head.fiducials).ravel()]

    if not len(points):
        return start
    fit = least_squares(misfit, np.zeros(6), loss="soft_l1", f_scale=_OUTLIER_SCALE, ftol=1e-5)
    return transform(fit.x)


def coregister(
    head: Head, info: mne.Info, standard_electrodes: bool, where: str, notes: Notes
) -> Coregistration:
    """Fit the template to whatever was digitised. Standard positions belong to it already."""
    fiducials = _digitised(info, FIFF.FIFFV_POINT_CARDINAL)
    radii = np.linalg.norm(fiducials, axis=1)
    # Where none were read, as from BIDS EEG, MNE makes up three at one distance from the origin.
    if len(fiducials) != 3 or np.ptp(radii) < 1e-6:
        fiducials = fiducials[:0]
    shape = _digitised(info, FIFF.FIFFV_POINT_EXTRA)
    shape = shape[(shape[:, 2] > 0) | (shape[:, 1] < 0)]  # a template's face fits nobody
    electrodes = channel_positions(info, mne.pick_types(info, eeg=True, exclude=[]))
    if len(electrodes) and (spread := np.sqrt(electrodes.var(axis=0).sum())) < _SMALLEST_CAP:
        raise DataError(
            where,
            f"Its electrodes all lie within about {1000 * spread:.2g} mm of one point.",
            "Check their units and axes (coordsystem.json).",
        )
    coils = _digitised(info, FIFF.FIFFV_POINT_HPI)
    measured = np.concatenate([shape, coils, *([] if standard_electrodes else [electrodes])])
    has_meg = len(mne.pick_types(info, meg=True, ref_meg=False)) > 0
    if len(measured):
        anchors = fiducials
        if not len(fiducials):  # head coordinates imply where they roughly are
            anchors = apply_trans(np.linalg.inv(head.head_to_mri), head.fiducials)
        head_to_mri, method = fit_rigid(head, anchors, _thinned(measured)), "head points"
    elif len(fiducials) and has_meg:
        head_to_mri, method = fit_rigid(head, fiducials, measured), "fiducials"
    else:
        head_to_mri, method = head.head_to_mri, "none"
    if has_meg and method != "head points":
        notes.warn("No head points were digitised, so the template's place in the helmet is rough.")
    electrodes_to_mri = head.head_to_mri if standard_electrodes else head_to_mri
    groups = {
        "fiducial": apply_trans(head_to_mri, fiducials),
        "head point": apply_trans(head_to_mri, np.concatenate([shape, coils])),
        "electrode": apply_trans(electrodes_to_mri, electrodes),
    }
    points = pd.DataFrame(np.concatenate(list(groups.values())), columns=list("xyz"))
    points.insert(0, "kind", np.repeat(list(groups), [len(group) for group in groups.values()]))
    points["distance"] = head.scalp.project(points[list("xyz")].to_numpy()).distances
    for kind in ("head point", "electrode"):
        _check_distances(kind, points.distance[points.kind == kind].abs(), where, notes)
    off_scalp = points.distance[points.kind != "fiducial"].abs()
    median = float(off_scalp.median()) if len(off_scalp) else None
    return Coregistration(head_to_mri, electrodes_to_mri, points, method, median)


def _digitised(info: mne.Info, kind: int) -> np.ndarray:
    points = [
        point
        for point in info["dig"] or []
        if point["kind"] == kind
        and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
        and np.isfinite(point["r"]).all()
    ]
    ordered = [point["r"] for point in sorted(points, key=lambda point: point["ident"])]
    return np.array(ordered, np.float64).reshape(-1, 3)


def _thinned(points: np.ndarray, most: int = 500) -> np.ndarray:
    """A traced head shape has thousands of points, which add time but no accuracy."""
    return points[:: -(-len(points) // most)]


def _check_distances(kind: str, distances: pd.Series, where: str, notes: Notes) -> None:
    median = distances.median()
    text = f"{kind}s lie a median of {1000 * median:z.0f} mm from the template's scalp"
    if median > _NO_FIT:
        raise DataError(
            where,
            f"Its {text}, even after the fit.",
            "Check their units and axes (coordsystem.json); the template is an adult's head.",
        )
    if median > _POOR_FIT:
        notes.warn(f"The {text}. The head or cap differs from it; sources may be displaced.")


def group_head_positions(
    device_to_mri: Sequence[np.ndarray], sources: np.ndarray, tolerance: float
) -> tuple[list[int], float]:
    """For each run, the first run from whose position no source moved more than `tolerance`.

    Also returns the furthest that any source moved between any two runs.
    """
    seen = [apply_trans(np.linalg.inv(transform), sources) for transform in device_to_mri]
    apart = np.array([[np.linalg.norm(a - b, axis=1).max() for b in seen] for a in seen])
    leaders: list[int] = []
    for run in range(len(seen)):
        leaders.append(next((first for first in leaders if apart[run, first] <= tolerance), run))
    return leaders, float(apart.max())


def check_helmet(head: Head, sensors: np.ndarray, where: str, notes: Notes) -> None:
    """`sensors` are MEG positions in MRI coordinates."""
    in_scalp = sensors[head.scalp.project(sensors).distances < 0]
    if inside := int(encloses(head.inner_skull, in_scalp).sum()):
        raise DataError(
            where,
            f"{inside} of its MEG sensors lie inside the template's skull.",
            "Check its head position (dev_head_t) and fiducials; the template is an adult's head.",
        )
    if inside := len(in_scalp):
        notes.warn(
            f"{inside} MEG sensors lie inside the template's scalp. Check the coregistration."
        )
