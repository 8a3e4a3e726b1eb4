"""Brings a subject's head and a participant's digitised points together."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from mne.transforms import apply_trans

from bids_app.anatomy.coregistration import checks
from bids_app.anatomy.coregistration.digitised import Digitised, thinned
from bids_app.anatomy.head import Head, fit_sphere, head_frame
from bids_app.anatomy.subjects import Subject
from bids_app.anatomy.summary import FitMethod, Shaping
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.transforms import (
    Warp,
    fit_rigid,
    fit_scaled,
    fit_warp,
    implied_fiducials,
    match_fiducials,
    rough_size,
    scale_of,
)
from bids_app.notes import Notes

FEWEST_FOR_A_WARP = 12
# Within these a template already fits as well as a digitiser measures.
_GOOD_FIT, _SAME_SIZE = 0.002, 0.03
_SAME_SIZE_BY_FIDUCIALS = 0.1  # people do not agree on where the ears' points are
_NESTLES = 0.1

POINT_COLUMNS = {
    "kind": {"Description": "fiducial, head point or electrode"},
    **{axis: {"Description": "MRI coordinate of the head model", "Units": "m"} for axis in "xyz"},
    "distance": {"Description": "From the model's scalp; negative inside", "Units": "m"},
}


@dataclass(frozen=True)
class Coregistration:
    subject: Subject  # after any scaling or warp
    head_to_mri: np.ndarray
    electrodes_to_mri: np.ndarray  # differs only for a nominal cap, which it may also scale
    points: pd.DataFrame  # with POINT_COLUMNS
    method: FitMethod
    shaping: Shaping = "rigid"
    size: float | None = None  # of the measured head, in lengths of the subject's before shaping

    @property
    def median_distance(self) -> float | None:
        off_scalp = self.points.distance[self.points.kind != "fiducial"].abs()
        return float(off_scalp.median()) if len(off_scalp) else None


@dataclass(frozen=True)
class Coregistrar:
    """One recording's points, to be matched with any subject."""

    digitised: Digitised
    cap: Literal["measured", "nominal", "standard"]  # a standard one belongs to fsaverage
    where: str
    notes: Notes

    @property
    def measured(self) -> np.ndarray:
        points = self.digitised
        electrodes = [points.electrodes] if self.cap == "measured" else []
        return thinned(np.concatenate([points.head_points, *electrodes]))

    def given(self, subject: Subject, head_to_mri: np.ndarray) -> Coregistration:
        fit = self._finished(subject, head_to_mri, "trans file")
        fiducials = apply_trans(head_to_mri, self.digitised.fiducials)
        checks.check_fiducials(subject.head, fiducials, self.where, self.notes)
        return fit

    def by_landmarks(self, subject: Subject, landmarks: np.ndarray) -> Coregistration:
        """As MNE-BIDS does. Head points do not refine it: landmarks often encode a finished fit."""
        head = replace(subject.head, fiducials=landmarks, head_to_mri=head_frame(landmarks))
        checks.check_landmarks(head, self.digitised.fiducials, self.where, self.notes)
        subject = replace(subject, head=head)
        if not len(self.digitised.fiducials):
            return self.by_points(subject, "rigid", is_own=True)
        head_to_mri = match_fiducials(landmarks, self.digitised.fiducials)
        return self._finished(subject, head_to_mri, "landmarks")

    def by_points(
        self, subject: Subject, asked: Shaping | Literal["auto"], *, is_own: bool = False
    ) -> Coregistration:
        """Rigidly, and then by scaling or warping the subject."""
        head, fiducials, points = subject.head, self.digitised.fiducials, self.measured
        if self.cap == "measured":
            checks.check_cap(self.digitised.electrodes, self.where)
        if self.digitised.has_meg and not len(points):
            self.notes.warn(
                "no-head-points",
                "No head points were digitised, so the head's place in the helmet is rough.",
            )
        if not (len(points) or (len(fiducials) and self.digitised.has_meg)):
            if asked in ("scale", "warp"):
                self.notes.warn(
                    "nothing-digitised",
                    f'Nothing was digitised, so anatomy.fit = "{asked}" has no effect.',
                )
            return self._finished(subject, head.head_to_mri, "none")
        checks.check_size(rough_size(head, fiducials, points) * head.size, self.where, slack=2)
        scaled = fit_scaled(head, fiducials, points)
        size = 1 / scale_of(scaled)
        method: FitMethod = "head points" if len(points) else "fiducials"
        checks.check_size(size * head.size, self.where)
        checks.check_axes(head, scaled, points, self.notes)
        rigid = fit_rigid(head, fiducials, points)
        shaping = self._shaping(asked, size, _median_gap(head, rigid, points))
        checks.report_size(size, subject.name, "own" if is_own else shaping, self.notes)
        # The points keep their size, and the subject takes it.
        grown = np.diag([size, size, size, 1.0])
        grown[:3, 3] = (1 - size) * head.sphere_centre
        head_to_mri, warp = grown @ scaled, Warp(grown)
        if shaping == "rigid":
            # A head of another size would nestle against one side of the scalp; it stays centred.
            best = head_to_mri if abs(size - 1) > _NESTLES else rigid
            slack = 0.0 if is_own else abs(size - 1) * fit_sphere(head.scalp.points)[1]
            return replace(self._finished(subject, best, method, slack), size=size)
        if shaping == "warp":
            if fitted := self._warp(head.mapped(warp), head_to_mri):
                warp = fitted.after(grown)
            else:
                shaping = "scale"
        done = self._finished(subject.warped(warp), head_to_mri, method)
        return replace(done, shaping=shaping, size=size)

    def _shaping(self, asked: Shaping | Literal["auto"], size: float, gap: float) -> Shaping:
        are_few = len(self.measured) < FEWEST_FOR_A_WARP
        if asked == "warp" and are_few:
            self.notes.warn(
                "too-few-points-to-warp",
                f"A warp needs {FEWEST_FOR_A_WARP} head points or measured electrodes, and there "
                f"are {len(self.measured)}. The template is only scaled.",
            )
            return "scale"
        if asked != "auto":
            return asked
        if are_few:
            return "scale" if abs(size - 1) > _SAME_SIZE_BY_FIDUCIALS else "rigid"
        return "warp" if gap > _GOOD_FIT or abs(size - 1) > _SAME_SIZE else "rigid"

    def _warp(self, head: Head, head_to_mri: np.ndarray) -> Warp | None:
        """None where it would hide a fault of the points."""
        fiducials = apply_trans(head_to_mri, self.digitised.fiducials)
        warp = fit_warp(head, fiducials, apply_trans(head_to_mri, self.measured))
        gap = _median_gap(head, head_to_mri, self.measured)
        return warp if checks.is_plausible(warp, head, gap, self.notes) else None

    def _finished(
        self, subject: Subject, head_to_mri: np.ndarray, method: FitMethod, slack: float = 0.0
    ) -> Coregistration:
        points, head = self.digitised, subject.head
        to_mri = head_to_mri if self.cap == "measured" else self._cap_on(subject)
        groups = {
            "fiducial": apply_trans(head_to_mri, points.fiducials),
            "head point": apply_trans(head_to_mri, points.head_points),
            "electrode": apply_trans(to_mri, points.electrodes),
        }
        table = pd.DataFrame(np.concatenate(list(groups.values())), columns=list("xyz"))
        table.insert(0, "kind", np.repeat(list(groups), [len(group) for group in groups.values()]))
        table["distance"] = head.scalp.project(table[list("xyz")].to_numpy()).distances
        checks.check_distances(table, points.names, subject.name, slack, self.where, self.notes)
        return Coregistration(subject, head_to_mri, to_mri, table, method)

    def _cap_on(self, subject: Subject) -> np.ndarray:
        """A cap that was not measured stretches to the head."""
        points = self.digitised
        if not len(points.electrodes) or (self.cap == "standard" and subject.is_fsaverage):
            return subject.head.head_to_mri
        if self.cap == "standard":
            adult, to_head = template_head(), np.linalg.inv(template_head().head_to_mri)
            on_scalp = adult.scalp.project(apply_trans(adult.head_to_mri, points.electrodes))
            seated = apply_trans(to_head, on_scalp.of(adult.scalp.corners))
            return fit_scaled(subject.head, implied_fiducials(adult), seated)
        fiducials = points.fiducials[: 0 if points.has_meg else 3]  # an MEG's are not the cap's
        return fit_scaled(subject.head, fiducials, points.electrodes)


def _median_gap(head: Head, head_to_mri: np.ndarray, points: np.ndarray) -> float:
    if not len(points):
        return 0.0
    return float(np.median(np.abs(head.scalp.project(apply_trans(head_to_mri, points)).distances)))
