"""Where the head was, and its shape, for the MEG systems that keep these in files of their own."""

import re
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.spatial.transform import Rotation

from bids_app.errors import DataError, MissingInputError
from bids_app.inputs.files import BIDSFile
from bids_app.inputs.formats import kit
from bids_app.inputs.layout.associated_files import head_files_of
from bids_app.inputs.layout.sidecars import applying
from bids_app.inputs.sensors import coordsystem
from bids_app.inputs.sensors.coordsystem import CoordinateSystems, read_digitiser_file
from bids_app.notes import Notes
from bids_app.wording import listing

_POOR_FIT, _NO_FIT = 0.005, 0.015  # m between a digitised coil and its marker


def open_kit(file: BIDSFile, notes: Notes) -> mne.io.BaseRaw:
    """With the head placed by the markers beside it, else by those that it holds itself."""
    marked = head_files_of(file, "markers")
    coils, shape = _digitised(file, notes) if marked else (None, np.empty((0, 3)))
    if coils is None:
        raw = kit.open_raw(file.path)
        if not (raw.info["hpi_results"] or file.entities.get("task") == "noise"):
            raise MissingInputError(
                file.path,
                "Nothing says where the head was: it has no "
                f"{'digitised head coils' if marked else 'marker file'}.",
                "Put its _markers.mrk beside it, and the landmarks and coils in "
                "_acq-ELP_headshape.pos or in coordsystem.json (HeadCoilCoordinates).",
            )
        return raw
    measured = np.array([kit.read_markers(other.path) for other in marked])
    names = listing(other.path.name for other in marked)
    if len(marked) > 1:
        moved = np.linalg.norm(measured[:, None] - measured, axis=3).max()
        text = f"The head position is the mean of {names}, up to {1000 * moved:.1f} mm apart."
        if moved > _POOR_FIT:
            notes.warn("mean-of-markers", text)
        else:
            notes.remark("mean-of-markers", text)
    _check_fit(measured.mean(axis=0), coils[3:], marked[0].path, notes)
    return kit.open_raw(file.path, mrk=measured.mean(axis=0), elp=coils, hsp=shape)


def _digitised(file: BIDSFile, notes: Notes) -> tuple[np.ndarray | None, np.ndarray]:
    """The nasion, both ears and the coils; and the head's shape in the same frame."""
    coils, shape = None, np.empty((0, 3))
    for other in head_files_of(file, "headshape"):
        points = read_digitiser_file(other.path)
        named = other.entities.get("acq", "").lower() == "elp" or other.extension == ".elp"
        if named or len(points) == 8:
            coils = np.array([position for _, position in points])
        else:
            shape = np.array([position for label, position in points if label != "%F"])
    frames = applying(file, "coordsystem.json")
    if coils is None and frames:
        systems = CoordinateSystems.read(frames[0].path)
        landmarks, listed = systems.landmarks("HeadCoil"), systems.points("HeadCoil")
        names = [name for name in listed if not coordsystem.is_landmark(name)]
        if all(re.search(r"\d", name) for name in names):
            names.sort(key=lambda name: int(re.findall(r"\d+", name)[-1]))
        if landmarks and names:
            coils = np.array([*landmarks.values(), *(listed[name] for name in names)])
        if len(shape) and systems.system("DigitizedHeadPoints") != systems.system("HeadCoil"):
            notes.warn(
                "head-shape-unused",
                f"The head shape was not used: {frames[0].path.name} does not say that it is in "
                "the coils' system (DigitizedHeadPointsCoordinateSystem).",
            )
            shape = shape[:0]
    return coils, shape


def _check_fit(markers: np.ndarray, coils: np.ndarray, path: Path, notes: Notes) -> None:
    remedy = "List the nasion, the left and right ear, then the coils in the markers' order."
    if len(markers) != len(coils):
        cause = f"It has {len(markers)} coils, but {len(coils)} were digitised."
        raise DataError(path, cause, remedy)
    ours, theirs = markers - markers.mean(axis=0), coils - coils.mean(axis=0)
    turned = Rotation.align_vectors(theirs, ours)[0].apply(ours)
    misfit = np.linalg.norm(turned - theirs, axis=1).max()
    text = f"lie up to {1000 * misfit:.0f} mm from the digitised ones"
    if misfit > _NO_FIT:
        raise DataError(path, f"Its coils {text}, even after the fit.", remedy)
    if misfit > _POOR_FIT:
        notes.warn("poor-coil-fit", f"The coils of {path.name} {text}. One may have come loose.")


def add_ctf_points(info: mne.Info, file: BIDSFile) -> None:
    """From a `_headshape.pos`, if the `.ds` folder held no head points itself."""
    if not info["ctf_head_t"] or any(p["kind"] == FIFF.FIFFV_POINT_EXTRA for p in info["dig"]):
        return
    for other in head_files_of(file, "headshape")[:1]:
        points = read_digitiser_file(other.path)
        # The sensors are placed by the coils, which need not sit on the landmarks.
        coils = {
            name: np.mean(repeats, axis=0)
            for name, wanted in (("nasion", "hpi-n"), ("lpa", "hpi-l"), ("rpa", "hpi-r"))
            if (repeats := [position for label, position in points if label.lower() == wanted])
        }
        to_head = info["ctf_head_t"]["trans"]
        if len(coils) == 3:
            to_head = coordsystem.from_landmarks(coils)
        shape = apply_trans(to_head, [position for _, position in points])
        info["dig"].extend(mne.channels.make_dig_montage(hsp=shape, coord_frame="head").dig)
