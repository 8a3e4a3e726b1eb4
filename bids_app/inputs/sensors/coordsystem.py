"""Digitised points in any unit and axes, brought into head coordinates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import permutations, product
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bids_app.errors import DataError
from bids_app.inputs.sensors.channels import match_names
from bids_app.storage.text import read_json, read_text

Points = dict[str, np.ndarray]

FROM_ALS = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_RAS = ("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab")
_ALS = ("ctf", "4dbti", "kityokogawa", "eeglab", "eeglab-hj")
_LANDMARKS = {
    "nasion": ("nas", "nasion", "fidnz", "nz"),
    "lpa": ("lpa", "lhj", "fidt9", "left"),
    "rpa": ("rpa", "rhj", "fidt10", "right"),
}
_HEAD_RADII = (0.025, 0.2)  # m; less than tenfold, so that a size has one unit
_MOST_DEGREES_OFF = 25
_FARTHEST_ORIGIN = 0.03  # m


@dataclass(frozen=True)
class CoordinateSystems:
    """A `coordsystem.json`. A `subject` is what its keys start with, such as EEG or HeadCoil."""

    content: dict[str, Any] = field(default_factory=dict)  # under lower-case keys

    @classmethod
    def read(cls, path: Path | None) -> "CoordinateSystems":
        content = read_json(path) if path else {}
        return cls({key.strip().lower(): value for key, value in content.items()})

    def _word(self, subject: str, key: str) -> str:
        return str(self.content.get(f"{subject}Coordinate{key}".lower(), "")).strip().lower()

    def system(self, subject: str) -> str:
        return self._word(subject, "System")

    def unit(self, subject: str) -> float | None:
        return _METRES.get(self._word(subject, "Units"))

    def to_head(self, subject: str) -> np.ndarray | None:
        """As far as the system's name or description tells."""
        system = self.system(subject)
        if system.startswith(("mni", "fsaverage")):
            return from_landmarks(landmarks_among(_standard()[1]))
        axes = set(re.findall(r"\b(als|ras)\b", self._word(subject, "SystemDescription")))
        if system in _RAS or (system not in _ALS and axes == {"ras"}):
            return np.eye(4)
        return FROM_ALS if system in _ALS or axes == {"als"} else None

    def points(self, subject: str) -> Points:
        """In metres."""
        given = self.content.get(f"{subject}Coordinates".lower())
        if not isinstance(given, dict):
            return {}
        points = {}
        for name, position in given.items():
            try:
                points[name] = np.array(position, float).reshape(3)
            except (TypeError, ValueError):  # n/a, or empty
                continue
        unit = self.unit(subject) or unit_by_size(np.array([*points.values()])) or 1.0
        return {name: unit * position for name, position in points.items()}

    def landmarks(self, subject: str) -> Points:
        """Those that are given in the subject's system."""
        for source in ("AnatomicalLandmark", "Fiducials", "HeadCoil"):
            landmarks = landmarks_among(self.points(source))
            if self.system(source) in ("", self.system(subject)) and are_landmarks(landmarks):
                return landmarks
        return {}


def landmarks_among(points: Mapping[str, np.ndarray]) -> Points:
    """All three, or none."""
    lower = {name.strip().lower(): position for name, position in points.items()}
    landmarks = {k: lower[n] for k, names in _LANDMARKS.items() for n in names[::-1] if n in lower}
    return landmarks if len(landmarks) == 3 else {}


def is_landmark(name: str) -> bool:
    return any(name.strip().lower() in names for names in _LANDMARKS.values())


def are_landmarks(points: Points) -> bool:
    """Whether they are as far apart as a head's, in metres."""
    positions = np.array([*points.values()]).reshape(-1, 3)
    sides = np.linalg.norm(positions - np.roll(positions, 1, axis=0), axis=1)
    return bool(points) and bool(((sides > 0.03) & (sides < 0.25)).all())


def from_landmarks(points: Points) -> np.ndarray:
    return mne.transforms.get_ras_to_neuromag_trans(points["nasion"], points["lpa"], points["rpa"])


def unit_by_size(positions: np.ndarray) -> float | None:
    """The unit, in metres, in which the points span a head."""
    if len(positions) < 3:
        return None
    radius = np.median(np.linalg.norm(positions - positions.mean(axis=0), axis=1))
    return next((u for u in _METRES.values() if _HEAD_RADII[0] < u * radius < _HEAD_RADII[1]), None)


def from_names(electrodes: Points) -> np.ndarray | None:
    """The order and signs of the axes that put standard names where they belong."""
    standard = _standard()[0]
    pairs = [
        (electrodes[a], standard[b]) for a, b in match_names([*electrodes], [*standard]).items()
    ]
    if len(pairs) < max(0.75 * len(electrodes), 8):
        return None
    middles = np.mean(pairs, axis=0)
    offsets = pairs - middles
    offsets /= np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-12)
    turns = [
        np.eye(3)[list(order)] * signs
        for order, signs in product(permutations(range(3)), product((1, -1), repeat=3))
    ]
    # No mirror images: those are channels with wrong names as often as they are left-handed axes.
    turns = [turn for turn in turns if np.linalg.det(turn) > 0]
    cosines = [np.median(np.sum(offsets[:, 0] @ turn.T * offsets[:, 1], axis=1)) for turn in turns]
    if max(cosines) < np.cos(np.radians(_MOST_DEGREES_OFF)):
        return None
    transform = np.eye(4)
    transform[:3, :3] = turns[np.argmax(cosines)]
    if np.linalg.norm(shift := middles[1] - transform[:3, :3] @ middles[0]) > _FARTHEST_ORIGIN:
        transform[:3, 3] = shift
    return transform


@cache
def _standard() -> tuple[Points, Points]:
    """Electrodes in head coordinates, and landmarks in MNI coordinates."""
    given = mne.channels.make_standard_montage("fsaverage_1005").get_positions()
    landmarks = {name: given[name] for name in _LANDMARKS}
    to_head = from_landmarks(landmarks)
    positions = {n: mne.transforms.apply_trans(to_head, at) for n, at in given["ch_pos"].items()}
    return positions, landmarks


def read_digitiser_file(path: Path) -> list[tuple[str, np.ndarray]]:
    """The labelled points of a Polhemus file (.pos, .elp, .hsp, .txt), in metres.

    Its content decides, since MNE-BIDS names them all .pos.
    """
    points = []
    for line in read_text(path, DataError).split("\n"):
        words = line.replace(",", ".").split()
        if 3 <= len(words) <= 5 and (words[0] == "%F" or words[0][0] not in "%/#"):
            try:
                points.append((["", *words][-4], np.array(words[-3:], float)))
            except ValueError:
                continue
    if not (unit := unit_by_size(np.array([position for _, position in points]))):
        raise DataError(
            path,
            "It holds no points that span a head in m, cm or mm.",
            "Give x, y and z of one point on each line, or remove the file.",
        )
    return [(label, unit * position) for label, position in points]
