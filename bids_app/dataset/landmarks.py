"""The anatomical landmarks in the sidecars of T1w images."""

import re
from collections.abc import Sequence
from pathlib import Path

import nibabel
import numpy as np
from mne.transforms import apply_trans

from bids_app.dataset.freesurfer import reading, scanner_to_surface
from bids_app.dataset.presence import is_named
from bids_app.dataset.text import read_json
from bids_app.errors import DataError
from bids_app.wording import listing

_KEY = "AnatomicalLandmarkCoordinates"
_NAME = re.compile(r"(lpa|nasion|nas|rpa)(?:[_-](.+))?", re.IGNORECASE)
_ORDER = ("lpa", "nas", "rpa")
_AGREE = 0.001


def image_of(sidecar: Path) -> Path:
    plain, packed = sidecar.with_suffix(".nii"), sidecar.with_suffix(".nii.gz")
    return plain if is_named(plain) else packed


def read_landmarks(
    sidecars: Sequence[Path], session: str | None, subject: Path
) -> tuple[Path, np.ndarray] | None:
    """Left ear, nasion and right ear among the subject's surfaces, in metres; and their file.

    The session's own image goes first. Several are no choice to make if they agree.
    """
    found = {path: voxels for path in sidecars if (voxels := _voxels(path, session)) is not None}
    own = [path for path in found if path.parents[1].name == f"ses-{session}"] or [*found]
    if not own:
        return None
    to_surface, places = scanner_to_surface(subject), []
    for sidecar in own:
        with reading(image := image_of(sidecar)):
            places.append(
                apply_trans(to_surface @ nibabel.load(image).affine, found[sidecar]) / 1000
            )
    if np.ptp(places, axis=0).max() > _AGREE:
        raise DataError(
            own[0],
            f"Its landmarks differ from those of {listing(path.name for path in own[1:])}.",
            "Keep them only for the image that FreeSurfer was run on, or add a _trans.fif file.",
        )
    return own[0], places[0]


def _voxels(sidecar: Path, session: str | None) -> np.ndarray | None:
    stored = read_json(sidecar).get(_KEY)
    if not stored or stored == "n/a":
        return None
    sets: dict[str, dict[str, object]] = {}  # MNE-BIDS tells several apart by an ending
    for name, place in stored.items() if isinstance(stored, dict) else ():
        if match := _NAME.fullmatch(name.strip()):
            sets.setdefault(match[2] or "", {})[match[1].lower()[:3]] = place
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
