"""Carries a raw dataset's onsets over to the derivative made from it."""

import mne
import numpy as np
import pandas as pd

from bids_app.errors import DataError
from bids_app.inputs.files import BIDSFile
from bids_app.notes import Notes
from bids_app.runs import is_join


def cropped_from_start(
    cleaned: mne.io.BaseRaw, original: mne.io.BaseRaw | None, file: BIDSFile, notes: Notes
) -> float:
    """Seconds that cleaning cut off, by which the raw dataset's onsets are late."""
    unchecked = (
        f"Onsets come from the raw dataset's events.tsv. They are right only if {file.path.name} "
        "starts where the raw recording does, which could not be checked."
    )
    if original is None:
        notes.warn("onsets-unchecked", unchecked)
        return 0.0
    slack = 2 / min(cleaned.info["sfreq"], original.info["sfreq"])
    missing = original.times[-1] - cleaned.times[-1]
    if abs(missing) <= slack:
        return 0.0
    offset: float = cleaned.first_time - original.first_time
    if _joins(cleaned) > _joins(original) or not -slack <= offset <= missing + slack:
        raise DataError(
            file.path,
            "It is not one unbroken stretch of the raw recording, so the raw dataset's onsets do "
            "not apply to it.",
            "Give the derivative as BIDS_DIR, with its own events.tsv or annotations.",
        )
    if not cleaned.first_samp:  # cropped at the end, or saved in a way that forgets the start
        notes.warn("onsets-unchecked", unchecked)
    return offset


def compare_onsets(
    listed: pd.DataFrame, annotated: pd.DataFrame, rate: float, notes: Notes
) -> None:
    """Warn if the derivative's own annotations put the same events elsewhere."""
    shared = annotated.onset[annotated.trial_type.isin(listed.trial_type)].to_numpy(float)
    gaps = [np.abs(listed.onset.to_numpy(float) - onset).min() for onset in shared]
    if astray := int(np.sum(np.array(gaps) > 1.5 / rate)):
        notes.warn(
            "annotations-differ",
            f"{astray} of the derivative's {len(gaps)} annotations lie at other times than the raw "
            "dataset's events, which were used.",
        )


def _joins(raw: mne.io.BaseRaw) -> int:
    return sum(map(is_join, raw.annotations.description))
