"""The points that were measured on a head."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from bids_app.anatomy.head import fit_sphere

_ROUNDEST_HEAD = 0.01  # the SD of a cap's radii over their mean; real heads have about 0.05
_MOST_POINTS = 500  # a traced head shape has thousands, which add time but no accuracy


@dataclass(frozen=True)
class Digitised:
    """In head coordinates (metres)."""

    fiducials: np.ndarray  # all three, or none
    head_points: np.ndarray  # with the head coils, and without the face
    electrodes: np.ndarray
    names: list[str]  # of the electrodes; empty for a bad one
    has_meg: bool

    @classmethod
    def of(cls, info: mne.Info) -> "Digitised":
        fiducials = _points(info, FIFF.FIFFV_POINT_CARDINAL)
        # Where none were read, as from BIDS EEG, MNE makes up three, equally far from the origin.
        if len(fiducials) != 3 or np.ptp(np.linalg.norm(fiducials, axis=1)) < 1e-6:
            fiducials = fiducials[:0]
        shape = _points(info, FIFF.FIFFV_POINT_EXTRA)
        shape = shape[(shape[:, 2] > 0) | (shape[:, 1] < 0)]  # a template's face fits nobody
        eeg = mne.pick_types(info, eeg=True, exclude=[])
        names = [info["ch_names"][index] for index in eeg]
        return cls(
            fiducials,
            np.r_[shape, _points(info, FIFF.FIFFV_POINT_HPI)],
            channel_positions(info, eeg),
            ["" if name in info["bads"] else name for name in names],
            len(mne.pick_types(info, meg=True, ref_meg=False)) > 0,
        )

    @property
    def cap_is_a_sphere(self) -> bool:
        """If so, its positions are a maker's angles, and say nothing of this head."""
        if len(self.electrodes) < 8:
            return False
        points = self.electrodes
        for _ in range(2):  # once more without the furthest, which may be misplaced
            centre, radius = fit_sphere(points)
            gaps = np.abs(np.linalg.norm(points - centre, axis=1) - radius)
            points = points[gaps <= np.quantile(gaps, 0.9)]
        return bool(np.sqrt(np.mean(gaps**2)) < _ROUNDEST_HEAD * radius)


def channel_positions(info: mne.Info, picks: np.ndarray) -> np.ndarray:
    return np.array([info["chs"][index]["loc"][:3] for index in picks]).reshape(-1, 3)


def thinned(points: np.ndarray) -> np.ndarray:
    return points[:: max(-(-len(points) // _MOST_POINTS), 1)]


def _points(info: mne.Info, kind: int) -> np.ndarray:
    points = [
        point
        for point in info["dig"] or []
        if point["kind"] == kind
        and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
        and np.isfinite(point["r"]).all()
    ]
    ordered = [point["r"] for point in sorted(points, key=lambda point: point["ident"])]
    return np.array(ordered, np.float64).reshape(-1, 3)
