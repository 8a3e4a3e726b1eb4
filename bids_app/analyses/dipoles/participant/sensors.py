"""The channels that dipoles are fitted to, and their whitener."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import mne
import numpy as np

from bids_app.errors import SettingsError
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import good_channels, projector
from bids_app.wording import counted, listing, suggest

_LOBES = ("temporal", "parietal", "occipital", "frontal")
_SELECTIONS = ("Vertex", *(f"{side}-{lobe}" for side in ("Left", "Right") for lobe in _LOBES))
# After a Maxwell filter any large subset holds faint traces of all that the other channels see,
# and whitening would restore them. Patterns with less of their amplitude in the subset are dropped.
_FAINTEST = 0.1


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
