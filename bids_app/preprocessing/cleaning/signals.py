"""Cleaned signals, which stand in for a run's raw ones and are computed as they are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy.ndimage import binary_opening

_LONGEST_TIE = 0.1  # s that a live channel may keep one value


@dataclass(frozen=True)
class _Derived:
    source: mne.io.BaseRaw
    info: mne.Info

    @property
    def times(self) -> np.ndarray:
        return self.source.times

    @property
    def n_times(self) -> int:
        return self.source.n_times

    def _rows(self, names: Sequence[str]) -> np.ndarray:
        return mne.pick_channels(self.info["ch_names"], names, ordered=True)


@dataclass(frozen=True)
class StoredSignal(_Derived):
    """`channels` are `mixing` times what `read` gives from start to stop; others are unchanged."""

    channels: Sequence[str]  # in the file's order
    mixing: np.ndarray
    read: Callable[[int, int], np.ndarray]

    def get_data(self, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
        rows = self._rows(self.channels)
        stored = np.isin(picks, rows)
        data = np.empty((len(picks), stop - start))
        if stored.any():
            mixing = self.mixing[np.searchsorted(rows, picks[stored])]
            data[stored] = mixing @ self.read(start, stop)
        if not stored.all():
            data[~stored] = self.source.get_data(picks=picks[~stored], start=start, stop=stop)
        return data


@dataclass(frozen=True)
class Removal:
    """Components to subtract: x − patterns · filters · x."""

    channels: Sequence[str]
    patterns: np.ndarray  # (channels, components)
    filters: np.ndarray  # (components, channels)


@dataclass(frozen=True)
class CorrectedSignal(_Derived):
    removal: Removal

    def get_data(self, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
        rows = self._rows(self.removal.channels)
        needed = np.union1d(picks, rows) if np.isin(picks, rows).any() else np.unique(picks)
        data = self.source.get_data(picks=needed, start=start, stop=stop)
        if np.isin(picks, rows).any():
            indices = np.searchsorted(needed, rows)
            courses = self.removal.filters @ data[indices]
            tie = np.ones(max(round(_LONGEST_TIE * self.info["sfreq"]), 2), bool)
            for index, pattern in zip(indices, self.removal.patterns, strict=True):
                # A channel that drops out has to stay flat, for its trials to be rejected.
                held = np.diff(data[index], prepend=data[index, 0]) == 0
                live = ~binary_opening(held, tie) if held.sum() >= len(tie) else True
                data[index] -= live * (pattern @ courses)
        return data[np.searchsorted(needed, picks)]
