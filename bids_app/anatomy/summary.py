"""What the step to the head model says of its work."""

from typing import Literal

from bids_app.summary import Summary

FSAVERAGE = "fsaverage"

AnatomySource = Literal["forward", "individual", "template"]
FitMethod = Literal["trans file", "landmarks", "head points", "fiducials", "none"]
Shaping = Literal["rigid", "scale", "warp"]
# What of the skull is the subject's own: both sides, the inner one, or neither.
Skull = Literal["whole", "inner", "none"]


class AnatomySummary(Summary):
    source: AnatomySource = "template"
    subject: str = FSAVERAGE
    is_own: bool = False  # whether the subject is the participant
    is_scaled_copy: bool = False  # whether that is a template that MNE scaled
    skull: Skull = "inner"
    shaping: Shaping = "rigid"
    size: float | None = None  # of the measured head, in lengths of the subject's before shaping
    file: str | None = None  # the name of the input that placed it


class HeadSummary(Summary):
    sources: int  # on the cortex
    anatomy: AnatomySummary = AnatomySummary()
    fit: FitMethod
    median_distance: float | None  # of the digitised points from the scalp, in m
    standard_electrodes: bool
    has_eeg: bool
    has_meg: bool
    electrodes_to_mri: list[list[float]]  # 4 by 4
    device_to_mri: list[list[list[float]]]  # 4 by 4, for each distinct head position
    position_of_run: list[int]  # indices into those
