"""Finds the row of `events.tsv` that each stored epoch was cut at."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.runs import marks_damage


@dataclass(frozen=True)
class StoredEpochs:
    names: np.ndarray
    samples: np.ndarray  # at the rate and from the origin of the continuous data
    selection: np.ndarray  # each one's index among the events that MNE was given
    n_events: int


def match_rows(
    epochs: StoredEpochs, events: pd.DataFrame, rates: Collection[float], origins: Collection[float]
) -> np.ndarray | None:
    """For each epoch its index in `events` (onset, trial_type, run); None unless that is certain.

    The samples count at one of `rates`, and probably from one of `origins`, in seconds.
    """
    rows = match_by_count(epochs, events)
    if rows is None and events.run.nunique() == 1:
        return _by_time(epochs, events, rates, origins)
    return rows


def match_by_count(epochs: StoredEpochs, events: pd.DataFrame) -> np.ndarray | None:
    """MNE remembers which of the events it kept. Names or times must bear that out."""
    names, onsets = events.trial_type.to_numpy(), events.onset.to_numpy(float)
    for offered in (np.ones(len(names), bool), ~marks_damage(names), np.isin(names, epochs.names)):
        if offered.sum() != epochs.n_events or epochs.selection.max() >= epochs.n_events:
            continue
        rows = np.flatnonzero(offered)[epochs.selection]
        if not _compatible(epochs.names, names[rows], names).all():
            continue
        runs = events.run.to_numpy()[rows]
        in_step = (_in_step(onsets[rows][runs == r], epochs.samples[runs == r]) for r in set(runs))
        if all(in_step) or (len(set(epochs.names)) > 1 and (names[rows] == epochs.names).all()):
            return rows
    return None


def _in_step(onsets: np.ndarray, samples: np.ndarray) -> bool:
    """Whether the samples count the onsets' time, at any rate."""
    if np.ptp(onsets) == 0:
        return bool(np.ptp(samples) == 0)
    rate, origin = np.polyfit(onsets, samples, 1)
    return bool(rate > 10 and np.abs(rate * onsets + origin - samples).max() < 1.5 + 0.001 * rate)


def _by_time(
    epochs: StoredEpochs, events: pd.DataFrame, rates: Collection[float], origins: Collection[float]
) -> np.ndarray | None:
    names, onsets = events.trial_type.to_numpy(), events.onset.to_numpy(float)
    # Of several events on one sample, the one that gave the epoch its name is meant.
    candidates = {
        name: np.flatnonzero(names == name) if name in names else np.arange(len(names))
        for name in set(epochs.names)
    }
    matches: dict[tuple[int, ...], bool] = {}  # each way to match, and whether its origin is known
    for rate in set(rates):
        times, slack = epochs.samples / rate, 1.5 / rate + 0.001
        for origin in times[0] - onsets[candidates[epochs.names[0]]]:
            rows = np.empty(len(times), int)
            for name, among in candidates.items():
                is_named = epochs.names == name
                middles = (onsets[among][1:] + onsets[among][:-1]) / 2
                rows[is_named] = among[np.searchsorted(middles, times[is_named] - origin)]
            if np.abs(times - origin - onsets[rows]).max() <= slack:
                known = any(abs(origin - expected) <= slack for expected in origins)
                matches[tuple(rows)] = known or matches.get(tuple(rows), False)
    likely = [rows for rows, known in matches.items() if known] or list(matches)
    return np.array(likely[0]) if len(likely) == 1 else None


def _compatible(stored: np.ndarray, listed: np.ndarray, vocabulary: np.ndarray) -> np.ndarray:
    """Epochs may have been renamed; but a name that the table uses must mean the same."""
    return (stored == listed) | ~np.isin(stored, vocabulary)
