"""Signs that digitised points have wrong units or axes, or that a head is not in its place."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd
from mne.transforms import apply_trans
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from bids_app.anatomy.head import Head
from bids_app.anatomy.solid_angles import encloses
from bids_app.anatomy.transforms import Warp, scale_of
from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.wording import listing

POOR_FIT = 0.008
_NO_FIT = 0.025
_STRAY = 0.025
_SMALLEST_CAP = 0.02  # a cap shrunk by a wrong unit would fit the scalp perfectly, at one spot
_SIZES = (0.43, 1.4)  # in lengths of fsaverage's head: from 24 cm around to beyond any adult
_MOST_DEGREES = 35
_NECK, _MOST_ON_NECK = 0.045, 0.2  # below the ears
_OTHER_SIZE = 0.15
_MOST_STRETCH = 1.4  # of one axis against another; swapping x and y needs about 1.5
_LANDMARKS_OFF, _LANDMARKS_FAR = 0.01, 0.03
_FIDUCIAL_OFF, _FIDUCIAL_FAR = 0.012, 0.02
_UNITS = "Check their units and axes (coordsystem.json)"


def check_cap(electrodes: np.ndarray, where: str) -> None:
    if len(electrodes) and (spread := np.sqrt(electrodes.var(axis=0).sum())) < _SMALLEST_CAP:
        raise DataError(
            where,
            f"Its electrodes all lie within about {1000 * spread:.2g} mm of one point.",
            f"{_UNITS}.",
        )


def check_size(size: float, where: str, slack: float = 1) -> None:
    if not _SIZES[0] / slack < size < _SIZES[1] * slack:
        raise DataError(
            where,
            f"Its digitised points make a head {size:.2g} times as large as an adult's.",
            f"{_UNITS}.",
        )


def check_axes(head: Head, fitted: np.ndarray, points: np.ndarray, notes: Notes) -> None:
    """Head coordinates leave a fit little to turn, and nobody digitises much of a neck."""
    to_head = np.linalg.inv(head.head_to_mri) @ fitted
    turn = to_head[:3, :3] / scale_of(to_head)
    angle = np.degrees(Rotation.from_matrix(turn).magnitude())
    low = np.sum(apply_trans(to_head, points)[:, 2] < -_NECK * head.size)
    if angle > _MOST_DEGREES:
        notes.warn(
            "points-turned",
            f"The digitised points fit the head only when turned by {angle:.0f}°. {_UNITS}.",
        )
    elif low > _MOST_ON_NECK * len(points):
        notes.warn(
            "points-on-neck",
            f"{low} of the {len(points)} digitised points lie on the jaw or neck. {_UNITS}.",
        )


def report_size(size: float, subject: str, shaping: str, notes: Notes) -> None:
    if abs(np.log(size)) <= np.log(1 + _OTHER_SIZE):
        return
    template = "Choose a --template of the participant's age."
    consequence = {
        "own": "Check that this MRI is the participant's, at this age.",
        "rigid": f"It was fitted rigidly, so sources are displaced. {template}",
        "scale": f"It was scaled, but keeps its proportions. {template}",
        "warp": f"It was warped, but its brain keeps its proportions. {template}",
    }[shaping]
    notes.warn(
        "head-size-differs",
        f"The digitised head is {size:.0%} as large as that of {subject}. {consequence} If the "
        'electrodes have standard positions and not measured ones, set anatomy.fit = "cap".',
    )


def is_plausible(warp: Warp, head: Head, gap: float, notes: Notes) -> bool:
    """`head` is scaled but not warped, and the points lie a median of `gap` from it."""
    stretches = warp.stretches(np.r_[head.inner_skull.points[::4], head.layers[0].points[::4]])
    overall = np.median(stretches[:, 0] / np.abs(stretches[:, 2]))
    if stretches.min() > 0.25 and overall < _MOST_STRETCH and gap < POOR_FIT:
        return True
    notes.warn(
        "implausible-warp",
        "The digitised points are not shaped like a head, so the template is only scaled. "
        f"{_UNITS}.",
    )
    return False


def check_distances(
    points: pd.DataFrame,
    electrodes: Sequence[str],
    subject: str,
    slack: float,
    where: str,
    notes: Notes,
) -> None:
    """`slack` is the distance that a known difference in size explains."""
    for kind in ("head point", "electrode"):
        distances = points.distance[points.kind == kind].abs()
        median = distances.median()
        text = f"{kind}s lie a median of {1000 * median:z.0f} mm from the scalp of {subject}"
        if median > _NO_FIT + slack:
            raise DataError(
                where, f"Its {text}.", f"{_UNITS}, and that this is the participant's head."
            )
        if median > POOR_FIT:
            notes.warn("poor-coregistration", f"The {text}, so sources may be displaced. {_UNITS}.")
        elif kind == "electrode" and (
            stray := [*filter(None, compress(electrodes, distances > _STRAY))]
        ):
            notes.warn(
                "stray-electrodes",
                f"The electrodes {listing(stray)} lie over {1000 * _STRAY:g} mm from the scalp of "
                f"{subject}, and are modelled on it. Correct their positions, or mark them as bad.",
            )


def check_fiducials(head: Head, fiducials: np.ndarray, where: str, notes: Notes) -> None:
    """Digitised ones, where a supplied transform puts them. They may be all there is to check."""
    if not len(fiducials):
        return
    off_scalp = np.abs(head.scalp.project(fiducials).distances).max()
    # Along the scalp, people disagree on where they belong by as much again.
    gap = max(off_scalp, np.linalg.norm(fiducials - head.fiducials, axis=1).max() / 2)
    text = "puts a fiducial far from its place on the head"
    if gap > _FIDUCIAL_FAR:
        raise DataError(where, f"It {text}.", "Check that it is for this recording and this MRI.")
    if gap > _FIDUCIAL_OFF:
        notes.warn(
            "fiducial-misplaced", f"The supplied transform {text}. Check the coregistration."
        )


def check_landmarks(head: Head, digitised: np.ndarray, where: str, notes: Notes) -> None:
    """Those of an MRI, which `head` has as its fiducials."""
    furthest = np.abs(head.scalp.project(head.fiducials).distances).max()
    is_upright = head.head_to_mri[:3, 2] @ (head.sphere_centre - head.head_to_mri[:3, 3]) > 0
    if furthest > _LANDMARKS_FAR or not is_upright:
        fault = (
            f"lie up to {1000 * furthest:.0f} mm from the scalp" if is_upright else "are mirrored"
        )
        raise DataError(
            where,
            f"Its landmarks {fault}.",
            "Give LPA, NAS and RPA as voxels, from 0, of the image that FreeSurfer was run on.",
        )
    gap = np.abs(pdist(digitised) - pdist(head.fiducials)).max() if len(digitised) else 0.0
    if gap > _LANDMARKS_OFF:
        notes.warn(
            "landmarks-differ",
            f"The distances between the MRI's landmarks and between the digitised ones differ by "
            f"up to {1000 * gap:.0f} mm. Check that both mark the same places.",
        )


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
            f"{inside} of its MEG sensors lie inside the head model's skull.",
            "Check its head position (dev_head_t), its fiducials and anatomy.fit.",
        )
    if inside := len(in_scalp):
        notes.warn(
            "sensors-inside-scalp",
            f"{inside} MEG sensors lie inside the head model's scalp. Check the coregistration.",
        )
