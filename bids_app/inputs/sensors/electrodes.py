"""Gives EEG channels their positions from `electrodes.tsv` and `coordsystem.json`."""

from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from bids_app.errors import DataError
from bids_app.inputs.cells import as_number, is_given
from bids_app.inputs.files import BIDSFile, Dataset
from bids_app.inputs.formats import eeglab
from bids_app.inputs.layout.sidecars import applying
from bids_app.inputs.sensors import coordsystem
from bids_app.inputs.sensors.channels import match_names
from bids_app.inputs.sensors.coordsystem import CoordinateSystems, Points
from bids_app.inputs.tsv import read_table
from bids_app.notes import Notes
from bids_app.runs import on_ideal_sphere

_SPHERE = 0.095  # m: the radius given to positions that are only directions, as in MNE


@dataclass(frozen=True)
class _PositionsFile:
    path: Path
    points: Points
    systems: CoordinateSystems = field(default_factory=CoordinateSystems)


def place_from_sidecars(info: mne.Info, file: BIDSFile, tables: Dataset, notes: Notes) -> None:
    """From the first that has any: the table of an `_eeg` file, the file itself, another table."""
    channels = [info["chs"][index] for index in mne.pick_types(info, eeg=True, exclude=[])]
    if not channels:
        return
    is_placed = np.nan_to_num([channel["loc"][:3] for channel in channels]).any()
    if is_placed and file.suffix != "eeg":
        return
    if _place_from_tables(info, file, file.dataset, notes) or is_placed:
        return
    if file.extension == ".set":
        systems = CoordinateSystems({"eegcoordinatesystem": "EEGLAB"})
        if _place(info, _PositionsFile(file.path, eeglab.digitised(file.path), systems), Notes()):
            return
    if tables != file.dataset:
        _place_from_tables(info, file, tables, notes)


def _place_from_tables(info: mne.Info, file: BIDSFile, dataset: Dataset, notes: Notes) -> bool:
    sources, frames = [], applying(file, "coordsystem.json", dataset)
    for table in applying(file, "electrodes.tsv", dataset):
        space = table.entities.get("space")
        alike = [frame for frame in frames if frame.entities.get("space") == space]
        alike = alike or [frame for frame in frames if not (space and "space" in frame.entities)]
        systems = CoordinateSystems.read(alike[0].path if alike else None)
        sources.append(_PositionsFile(table.path, read_electrodes(table.path), systems))
    # A template's space has lost the head's true size.
    sources.sort(key=lambda source: source.systems.system("EEG").startswith(("mni", "fsaverage")))
    return any(_place(info, source, notes) for source in sources)


def read_electrodes(path: Path) -> Points:
    """Those that have a position, in the table's own unit."""
    points: Points = {}
    for line, row in read_table(path, required=["name", "x", "y", "z"]).items():
        cells = [row[axis] for axis in "xyz"]
        if not all(map(is_given, cells)):
            continue
        numbers = [as_number(cell) for cell in cells]
        if None in numbers:
            raise DataError(
                path,
                f"Line {line} has the position '{cells[numbers.index(None)]}', which is no number.",
                "Give numbers with a point before the decimals, and n/a where there is none.",
            )
        position = np.array(numbers)
        if not np.array_equal(points.setdefault(row["name"], position), position):
            raise DataError(
                path, f"Line {line} gives {row['name']} a second position.", "Keep one row for it."
            )
    return points


def _place(info: mne.Info, source: _PositionsFile, notes: Notes) -> bool:
    points = {name: at for name, at in source.points.items() if np.isfinite(at).all() and at.any()}
    channels = [info["ch_names"][index] for index in mne.pick_types(info, eeg=True, exclude=[])]
    matched = match_names([*points], channels)
    if not matched:
        if points:
            notes.warn(
                "electrodes-unmatched",
                f"{source.path.name} was not used: it names none of the EEG channels.",
            )
        return False
    unit = _unit(source, np.array([points[name] for name in matched]), notes)
    electrodes = {channel: unit * points[name] for name, channel in matched.items()}
    listed = coordsystem.landmarks_among({name: unit * at for name, at in points.items()})
    landmarks = source.systems.landmarks("EEG") or (
        listed if coordsystem.are_landmarks(listed) else {}
    )
    if source.systems.system("EEG") == "ctf" and info["ctf_head_t"]:
        to_head = info["ctf_head_t"]["trans"]
    elif landmarks:
        to_head = coordsystem.from_landmarks(landmarks)
    elif (to_head := source.systems.to_head("EEG")) is None:
        if (to_head := coordsystem.from_names(electrodes)) is None:
            notes.warn(
                "electrode-axes-unknown",
                f"{source.path.name} was not used: neither a coordsystem.json, nor landmarks, nor "
                "the electrodes' names tell its axes.",
            )
            return False
        notes.warn(
            "electrode-axes-from-names",
            f"No coordsystem.json tells the axes of {source.path.name}; they were taken from the "
            "electrodes' names.",
        )
    _set_positions(
        info,
        *(
            {n: apply_trans(to_head, at) for n, at in unturned.items()}
            for unturned in (electrodes, landmarks)
        ),
    )
    return True


def _unit(source: _PositionsFile, positions: np.ndarray, notes: Notes) -> float:
    stated, unit = source.systems.unit("EEG"), coordsystem.unit_by_size(positions)
    if on_ideal_sphere(positions) and not unit:  # EEGLAB calls even a unit sphere millimetres
        return float(_SPHERE / np.linalg.norm(positions, axis=1).mean())
    if stated:
        return stated
    if not unit:
        raise DataError(
            source.path,
            "Its positions have no stated unit, and span a head in none of m, cm and mm.",
            "Check them, and give EEGCoordinateUnits in a coordsystem.json.",
        )
    notes.remark(
        "electrode-unit-from-size",
        f"The positions in {source.path.name} have no stated unit. By the size of a head, they "
        f"are in units of {1000 * unit:g} mm.",
    )
    return unit


def _set_positions(info: mne.Info, electrodes: Points, landmarks: Points) -> None:
    """Whatever else was digitised stays, unless the electrodes show it to be in another frame."""
    earlier = [
        ch["loc"][:3] - electrodes[n] for ch in info["chs"] if (n := ch["ch_name"]) in electrodes
    ]
    has_meg = len(mne.pick_types(info, meg=True, exclude=[])) > 0
    kept = [point for point in info["dig"] or [] if point["kind"] != FIFF.FIFFV_POINT_EEG]
    if not (has_meg or np.allclose(earlier, 0, atol=1e-3)):
        kept = []
    montage = mne.channels.make_dig_montage(electrodes, **landmarks, coord_frame="head")
    info.set_montage(montage, on_missing="ignore")
    if kept:
        info["dig"][:] = [*kept, *(p for p in info["dig"] if p["kind"] == FIFF.FIFFV_POINT_EEG)]
