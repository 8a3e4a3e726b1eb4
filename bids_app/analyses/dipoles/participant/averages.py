"""What dipoles are fitted to: the chosen channels, and their whitened averages and lead fields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cache

import mne
import numpy as np

from bids_app.anatomy.forward.conductor import LeadField, gain_in_blocks
from bids_app.anatomy.subjects import Subject, fsaverage
from bids_app.anatomy.templates.volume import brain_grid
from bids_app.errors import SettingsError
from bids_app.first_level.head_model import HeadModel
from bids_app.inverse.dipoles.search import FROM_SKULL, SearchSpace
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import good_channels, projector
from bids_app.preprocessing.epochs.epochs import Epochs
from bids_app.wording import counted, listing, suggest

GRID_SPACING = 0.01
_LOBES = ("temporal", "parietal", "occipital", "frontal")
_SELECTIONS = ("Vertex", *(f"{side}-{lobe}" for side in ("Left", "Right") for lobe in _LOBES))
# After a Maxwell filter any large subset holds faint traces of all that the other channels see,
# and whitening would restore them. Patterns with less of their amplitude in the subset are dropped.
_FAINTEST = 0.1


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


@dataclass(frozen=True)
class Sensors:
    info: mne.Info  # with all other channels marked bad
    whitener: np.ndarray  # (rank, channels)
    colourer: np.ndarray  # (channels, rank): from whitened signals back to the channels


def choose_sensors(
    info: mne.Info,
    whitener: np.ndarray,
    covariance: mne.Covariance,
    wanted: Sequence[str],
    notes: Notes,
) -> Sensors:
    """A subset's whitener is a few combinations of the rows of the whole one.

    So a field that goes through it has met the same projections as the signals.
    """
    rows = mne.pick_channels(info["ch_names"], covariance.ch_names, ordered=True)
    colourer = np.zeros(whitener.shape[::-1])
    colourer[rows] = covariance.data @ whitener[:, rows].T
    if not wanted:
        return Sensors(info, whitener, colourer)
    chosen, subset = _named(info, wanted), info.copy()
    subset["bads"] = [n for n in info["ch_names"] if n not in chosen or n in info["bads"]]
    sizes = np.ones((info["nchan"], 1))
    for kind in ("mag", "grad", "eeg"):
        if len(alike := good_channels(info, [kind])):
            sizes[alike] = np.sqrt(np.mean(colourer[alike] ** 2)) or 1.0
    keep = projector(subset) * sizes.T / sizes
    patterns, shares, _ = np.linalg.svd(keep @ np.linalg.qr(colourer / sizes)[0], False)
    seen = keep @ (colourer / sizes)
    mixing = np.linalg.qr(seen.T @ patterns[:, shares > _FAINTEST])[0]
    notes.remark(
        "dipole-sensor-subset",
        f"Dipoles were fitted to {counted(len(good_channels(subset)), 'channel')} of "
        f"{len(good_channels(info))}, whitened by themselves in {mixing.shape[1]} dimensions.",
    )
    return Sensors(subset, mixing.T @ whitener, sizes * seen @ mixing)


def _named(info: mne.Info, wanted: Sequence[str]) -> set[str]:
    names, chosen = info["ch_names"], set()
    for entry in wanted:
        patterns = [entry]
        if _plain(entry) in map(_plain, _SELECTIONS):
            patterns = mne.read_vectorview_selection(entry.capitalize(), verbose="error")
        plain = [*map(_plain, patterns)]
        matching = {
            n for n in names if any(_plain(n) == p or fnmatchcase(_plain(n), p) for p in plain)
        }
        if not matching:
            raise SettingsError(
                "dipoles.sensors",
                f"'{entry}' matches none of the channels in use.",
                f"{suggest(entry, {*names, *_SELECTIONS} - {entry})}They are {listing(names, 8)}.",
            )
        chosen |= matching
    return chosen


def _plain(name: str) -> str:
    """Neuromag writes its names with and without a space."""
    return name.replace(" ", "").lower()
