"""Where sensors lie relative to each other."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

_HEAD_CENTRE = np.array([0.0, 0.01, 0.03])
_LONGEST_LINK = 2.0  # times the median; longer ones cross the opening of the helmet


def directions(info: mne.Info) -> np.ndarray:
    """(channels, 3): unit vectors from the middle of the head, or of the helmet."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    positions[np.array(info.get_channel_types()) == "eeg"] -= _HEAD_CENTRE
    if info.get("dev_head_t") is not None:  # some helmets' axes are turned by 45° or 90°
        meg = np.array(info.get_channel_types()) != "eeg"
        positions[meg] = positions[meg] @ info["dev_head_t"]["trans"][:3, :3].T
    return positions / np.linalg.norm(positions, axis=1, keepdims=True)


def flat_positions(info: mne.Info) -> np.ndarray:
    """(channels, 2), seen from above with the nose up; the distance from 0 is the polar angle."""
    x, y, z = directions(info).T
    return np.column_stack([x, y]) * (np.arccos(z) / np.maximum(np.hypot(x, y), 1e-9))[:, None]


def sensor_adjacency(info: mne.Info) -> sparse.csr_array:
    """A triangulation for each type of sensor; different types are never neighbours."""
    kinds, linked = np.array(info.get_channel_types()), np.zeros((info["nchan"],) * 2, bool)
    for kind in set(kinds):
        picks = np.flatnonzero(kinds == kind)
        sensors = mne.pick_info(info, picks)
        links = (
            mne.channels.find_ch_adjacency(sensors, "eeg")[0]
            if kind == "eeg"
            else _coil_links(sensors)
        )
        linked[np.ix_(picks, picks)] = links.toarray() != 0
    return sparse.csr_array(linked)


def _coil_links(info: mne.Info) -> sparse.csr_array:
    """MNE's tables for MEG go by channel names, which files spell in many ways."""
    sites, site_of_coil = np.unique(flat_positions(info).round(3), axis=0, return_inverse=True)
    if len(sites) < 4:
        return sparse.csr_array(np.ones((info["nchan"],) * 2))
    towards = np.empty((len(sites), 3))
    towards[site_of_coil] = directions(info)
    triangles = Delaunay(sites).simplices
    first, second = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    lengths = np.linalg.norm(towards[first] - towards[second], axis=1)
    short = lengths <= _LONGEST_LINK * np.median(lengths)
    linked = np.eye(len(sites), dtype=bool)
    linked[first[short], second[short]] = linked[second[short], first[short]] = True
    return sparse.csr_array(linked[np.ix_(site_of_coil, site_of_coil)])


def nearest_to(info: mne.Info, targets: Sequence[Sequence[float]], share: float) -> np.ndarray:
    """For each direction, this share of the channels that lie most nearly in it; one at least."""
    nearness = np.array(targets) @ directions(info).T
    return np.unique(np.argsort(-nearness, axis=1)[:, : max(round(share * info["nchan"]), 1)])
