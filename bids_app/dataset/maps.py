"""Surface maps as GIFTI: one file per hemisphere, one array per time point."""

import os
import re
from pathlib import Path
from xml.parsers.expat import ExpatError

import mne
import numpy as np
from nibabel import gifti

from bids_app.dataset.atomic import replacing
from bids_app.dataset.text import read_json
from bids_app.errors import DataError, MissingInputError

HEMISPHERES = {"L": "CortexLeft", "R": "CortexRight"}
DENSITIES = {1284: "1k", 5124: "3k", 20484: "10k"}  # named by the vertices of a hemisphere
SPACE = "fsaverage"

_SIDE = re.compile("(?<![^_])hemi-[LR]_")


def sidecar_of(path: Path) -> Path:
    return path.with_name(path.name.split(".")[0] + ".json")


def write_hemisphere(path: Path, values: np.ndarray, hemisphere: str) -> None:
    """Write (times, vertices). Only counts are compressed; other maps would barely shrink."""
    encoding = "GIFTI_ENCODING_B64GZ" if values.dtype.kind in "iu" else "GIFTI_ENCODING_B64BIN"
    image = gifti.GiftiImage(
        meta=gifti.GiftiMetaData(AnatomicalStructurePrimary=HEMISPHERES[hemisphere]),
        darrays=[gifti.GiftiDataArray(row, encoding=encoding) for row in values.astype(np.float32)],
    )
    with replacing(path) as draft:
        image.to_filename(draft)


def read_map(path: str | os.PathLike[str]) -> mne.SourceEstimate:
    """Read a surface map written by cortistat.

    Parameters
    ----------
    path : the `.func.gii` file of either hemisphere; the other and the sidecar lie beside it

    Returns
    -------
    An estimate on `fsaverage` with both hemispheres, in the units that the sidecar states.
    """
    path = Path(path)
    if not _SIDE.search(path.name):
        raise DataError(path, "This is no surface map.", "Give a *_hemi-L_*.func.gii file.")
    both = (path.with_name(_SIDE.sub(f"hemi-{side}_", path.name)) for side in HEMISPHERES)
    halves = [*map(_read_hemisphere, both)]
    times = read_json(sidecar_of(path)).get("Times", [])
    if not len(times) == len(halves[0]) == len(halves[1]):
        raise DataError(
            path,
            "Its two hemispheres and its sidecar differ in their number of times.",
            "Run the level that wrote it again.",
        )
    return mne.SourceEstimate(
        np.concatenate(halves, axis=1).T,
        [np.arange(half.shape[1]) for half in halves],
        tmin=times[0],
        tstep=(times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 1.0,
        subject=SPACE,
    )


def _read_hemisphere(path: Path) -> np.ndarray:
    remedy = "Copy it again, or run the level that wrote it again."
    try:
        return np.stack([array.data for array in gifti.GiftiImage.from_filename(path).darrays])
    except FileNotFoundError as error:
        raise MissingInputError(path, "There is no such file.", remedy) from error
    except (ExpatError, ValueError) as error:
        raise DataError(path, f"It is damaged ({error}).", remedy) from error
