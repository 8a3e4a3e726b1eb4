"""FreeSurfer annotations of the template."""

import re
from pathlib import Path

import nibabel
import numpy as np

from bids_app.errors import DataError, MissingInputError, SettingsError
from bids_app.storage.text import is_named, require_content

_SIZES = (10242, 40962, 163842)  # fsaverage5, 6 and 7, which all start with fsaverage5's vertices
_NO_PARCEL = re.compile(r"unknown|\?\?\?|medial.?wall|corpus.?callosum", re.IGNORECASE)


def annotation_files(given: str) -> list[Path]:
    """The left hemisphere's and the right's, from the path of either."""
    path = Path(given).expanduser()
    if not path.name.startswith(("lh.", "rh.")):
        raise SettingsError(
            path, "Its name does not say which hemisphere it is.", "Name it lh.<name>.annot."
        )
    return [path.with_name(side + path.name[2:]) for side in ("lh", "rh")]


def read_annotation(given: str) -> np.ndarray:
    """The parcel's name at each vertex of fsaverage5, left first; '' where there is none."""
    return np.concatenate([_read_hemisphere(path) for path in annotation_files(given)])


def _read_hemisphere(path: Path) -> np.ndarray:
    if not is_named(path):
        raise MissingInputError(
            path, "There is no such file.", "Check networks.parcels; it needs both hemispheres."
        )
    require_content(path)
    try:
        labels, _, stored = nibabel.freesurfer.read_annot(path)
        names = [name.decode(errors="replace") for name in stored]
        of_vertex = np.array([*("" if _NO_PARCEL.search(n) else n for n in names), ""])[labels]
    except Exception as error:  # the reader raises all kinds of things on a damaged file
        raise DataError(
            path, f"It cannot be read ({error}).", "Give a whole FreeSurfer annotation."
        ) from error
    if len(labels) not in _SIZES:
        raise DataError(
            path,
            f"It has {len(labels):,} vertices, so it is not of fsaverage, fsaverage5 or "
            "fsaverage6.",
            "Map it to fsaverage, as FreeSurfer's mri_surf2surf does.",
        )
    return of_vertex[: _SIZES[0]]
