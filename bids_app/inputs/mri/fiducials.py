"""The anatomical landmarks in the sidecars of T1w images."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import nibabel
import numpy as np
from mne.transforms import apply_trans

from bids_app.errors import CortistatError, DataError
from bids_app.inputs.mri.freesurfer import input_affine, reading, scanner_to_surface
from bids_app.notes import Notes
from bids_app.storage.text import is_named, read_json
from bids_app.wording import listing

_KEY = "AnatomicalLandmarkCoordinates"
_NAME = re.compile(r"(lpa|nasion|nas|rpa)(?:[_-](.+))?", re.IGNORECASE)
_ORDER = ("lpa", "nas", "rpa")
_AGREE = 0.001


def image_of(sidecar: Path) -> Path:
    plain, packed = sidecar.with_suffix(".nii"), sidecar.with_suffix(".nii.gz")
    return plain if is_named(plain) else packed


def read_landmarks(
    sidecars: Sequence[Path], session: str | None, subject: Path, notes: Notes
) -> tuple[Path, np.ndarray] | None:
    """Left ear, nasion and right ear among the subject's surfaces, in metres; and their file.

    Voxels mean a place only in the scan that FreeSurfer was run on. Of its copies, the session's
    own goes first. Several are no choice to make if they agree.
    """
    marked = {path: voxels for path in sidecars if (voxels := _voxels(path, session)) is not None}
    if not marked:
        return None
    scans = _freesurfers_scan([*marked], subject)
    chosen = _of_session(scans or [*marked], session) or scans or [*marked]
    to_surface = scanner_to_surface(subject)
    positions = [apply_trans(to_surface @ _affine(path), marked[path]) / 1000 for path in chosen]
    if not scans and len(_alike(_affine(chosen[0]), sidecars)) < len(sidecars):
        notes.warn(
            "landmarks-image-uncertain",
            f"Nothing shows that FreeSurfer was run on {image_of(chosen[0]).name}, whose landmarks "
            "are used, and not on another T1w image. Check the coregistration.",
        )
    if np.ptp(positions, axis=0).max() > _AGREE:
        raise DataError(
            chosen[0],
            f"Its landmarks differ from those of {listing(path.name for path in chosen[1:])}.",
            "Keep them only for the image that FreeSurfer was run on, or add a _trans.fif file.",
        )
    return chosen[0], positions[0]


def _freesurfers_scan(sidecars: Sequence[Path], subject: Path) -> list[Path]:
    """Those whose image lies in the scanner as its input did; none if that is not known."""
    affine = input_affine(subject)
    if affine is None and (named := _of_session(sidecars, subject.name.partition("_ses-")[2])):
        affine = _affine(named[0])
    return [] if affine is None else _alike(affine, sidecars)


def _alike(affine: np.ndarray, sidecars: Sequence[Path]) -> list[Path]:
    alike = []
    for sidecar in sidecars:
        with suppress(CortistatError):  # another session's image need not have been fetched
            if np.allclose(_affine(sidecar), affine, atol=0.01):
                alike.append(sidecar)
    return alike


def _of_session(sidecars: Sequence[Path], session: str | None) -> list[Path]:
    return [path for path in sidecars if path.parents[1].name == f"ses-{session}"]


def _affine(sidecar: Path) -> np.ndarray:
    with reading(image := image_of(sidecar)):
        return nibabel.load(image).affine


def _voxels(sidecar: Path, session: str | None) -> np.ndarray | None:
    stored = read_json(sidecar).get(_KEY)
    if not stored or stored == "n/a":
        return None
    sets: dict[str, dict[str, object]] = {}  # MNE-BIDS tells several apart by an ending
    if isinstance(stored, dict):
        for name, position in stored.items():
            if match := _NAME.fullmatch(name.strip()):
                sets.setdefault(match[2] or "", {})[match[1].lower()[:3]] = position
    named = [kind for kind in sets if re.sub(r"^ses(sion)?[-_]?", "", kind) == session]
    kinds = named or [kind for kind in sets if not kind] or [*sets]
    if len(kinds) > 1:
        raise DataError(
            sidecar,
            f"Nothing says which of its sets of landmarks is this session's: {listing(kinds)}.",
            "End their names with the session, as in NAS_ses-1.",
        )
    try:
        voxels = np.array([sets[kinds[0]][name] for name in _ORDER], float)
        if np.linalg.norm(np.cross(*np.diff(voxels.reshape(3, 3), axis=0))) > 0:
            return voxels
    except (IndexError, KeyError, TypeError, ValueError):
        pass
    raise DataError(
        sidecar, f"Its {_KEY} are not three places.", "Give LPA, NAS and RPA, each as [i, j, k]."
    )
