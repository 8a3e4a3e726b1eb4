"""Whitened, low-passed averages, each with the lead field that belongs to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import mne
import numpy as np

from bids_app.anatomy.forward.conductor import LeadField, gain_in_blocks
from bids_app.anatomy.subjects import Subject, fsaverage
from bids_app.anatomy.templates.volume import brain_grid
from bids_app.first_level.head_model import HeadModel
from bids_app.inverse.dipoles.search import FROM_SKULL, SearchSpace
from bids_app.notes import Notes
from bids_app.preprocessing.epochs.epochs import Epochs

GRID_SPACING = 0.01


@dataclass(frozen=True)
class WhitenedAverage:
    data: np.ndarray  # (rank, times)
    space: SearchSpace
    n_trials: int


def search_space(
    lead_field: LeadField, n_jobs: int = 1, subject: Subject | None = None
) -> SearchSpace:
    grid, depths = brain_grid(GRID_SPACING).positions, (subject or fsaverage()).depths
    grid = grid[depths(grid) >= FROM_SKULL]
    return SearchSpace(lead_field, depths, grid, gain_in_blocks(lead_field, grid, n_jobs))


def lowpass_edge(epochs: Epochs, asked: float, notes: Notes) -> float | None:
    """None if the signals hold nothing above it anyway."""
    rate = epochs.info["sfreq"]
    if not asked or asked >= min(epochs.info["lowpass"], rate / 2):
        return None
    if len(mne.filter.create_filter(None, rate, None, asked, verbose="error")) > len(epochs.times):
        notes.warn(
            "filter-longer-than-epoch",
            f"The {asked:g} Hz filter of dipoles.lowpass is longer than the epoch, and may distort "
            "the averages. For continuous data, set filter.lowpass instead.",
        )
    return asked


def averager(
    epochs: Epochs, head: HeadModel, whitener: np.ndarray, lowpass: float | None, n_jobs: int
) -> Callable[[np.ndarray], WhitenedAverage]:
    """From the indices of trials to their average.

    Each head position has its own lead field. That of an average is their mean, weighted as its
    trials are, which is exact because fields add.
    """
    position_of_trial, counts = head.position_of(epochs.column("run")), epochs.column("n_averaged")

    @cache
    def at_position(position: int) -> SearchSpace:
        return search_space(head.lead_field(position, whitener), n_jobs, head.subject)

    def average(epoch_indices: np.ndarray) -> WhitenedAverage:
        data = whitener @ epochs.average(epoch_indices)
        if lowpass:
            rate = epochs.info["sfreq"]
            data = mne.filter.filter_data(data, rate, None, lowpass, pad="edge", verbose="error")
        n_trials = epochs.count(epoch_indices)
        shares = np.bincount(position_of_trial[epoch_indices], counts[epoch_indices]) / n_trials
        parts = [(float(share), at_position(index)) for index, share in enumerate(shares) if share]
        return WhitenedAverage(data, _mean_space(parts), n_trials)

    return average


def _mean_space(parts: list[tuple[float, SearchSpace]]) -> SearchSpace:
    if len(parts) == 1:
        return parts[0][1]

    def lead_field(positions: np.ndarray) -> np.ndarray:
        return np.sum([share * space.lead_field(positions) for share, space in parts], axis=0)

    grid_gain = np.sum([share * space.grid_gain for share, space in parts], axis=0)
    return replace(parts[0][1], lead_field=lead_field, grid_gain=grid_gain)
