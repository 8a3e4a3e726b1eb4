"""Where a head lay among the MEG sensors."""

from collections.abc import Sequence

import numpy as np
from mne.transforms import apply_trans

from bids_app.anatomy.head import Head
from bids_app.anatomy.solid_angles import encloses
from bids_app.errors import DataError
from bids_app.notes import Notes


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
