"""Reads maps of any source space, and writes surfaces as GIFTI, with an array per time point."""

import os
import re
from pathlib import Path
from xml.parsers.expat import ExpatError

import mne
import numpy as np
from nibabel import gifti

from bids_app.derivatives.volumes import read_volume
from bids_app.errors import DataError, MissingInputError
from bids_app.storage.text import read_json

HEMISPHERES = {"L": "CortexLeft", "R": "CortexRight"}
DENSITIES = {1284: "1k", 5124: "3k", 20484: "10k"}  # named by the vertices of a hemisphere
SPACE = "fsaverage"
PARTS = "Parts"  # in the sidecars of a mixed space: its left hemisphere and its volume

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
    image.to_filename(path)


def read_map(
    path: str | os.PathLike[str],
) -> mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate:
    """Read a source map written by cortistat.

    Parameters
    ----------
    path : any of its `.func.gii` and `.nii.gz` files; the others and the sidecars lie beside it

    Returns
    -------
    An estimate on `fsaverage` with both hemispheres, the volume, or all three, in the units that
    the sidecar states. A volume's vertices index the voxels of its file, with x running fastest.
    """
    path = Path(path)
    if not (_SIDE.search(path.name) or _is_volume(path)):
        raise DataError(
            path, "This is no source map.", "Give a *_hemi-L_*.func.gii or a *.nii.gz file."
        )
    values, vertices = zip(*map(_read_part, parts_of(path)), strict=True)
    times = read_json(sidecar_of(path)).get("Times", [])
    if {len(part) for part in values} != {len(times)}:
        raise DataError(
            path,
            "Its files and its sidecar differ in their number of times.",
            "Run the level that wrote it again.",
        )
    kind = (mne.VolSourceEstimate, mne.SourceEstimate, mne.MixedSourceEstimate)[len(values) - 1]
    return kind(
        np.concatenate(values, axis=1).T,
        list(vertices),
        tmin=times[0],
        tstep=(times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 1.0,
        subject=SPACE,
    )


def parts_of(path: Path) -> list[Path]:
    """The files of one map, from any of them: left, right, volume."""
    # Without its file, the error should name that rather than the sidecar.
    sidecar = read_json(sidecar_of(path)) if path.exists() else {}
    parts = []
    for name in (Path(name).name for name in sidecar.get(PARTS, [path])):
        names = dict.fromkeys(_SIDE.sub(f"hemi-{side}_", name) for side in HEMISPHERES)
        parts += [path.with_name(part) for part in names]
    return parts


def _is_volume(path: Path) -> bool:
    return path.name.endswith(".nii.gz")


def _read_part(path: Path) -> tuple[np.ndarray, np.ndarray]:
    if _is_volume(path):
        return read_volume(path)
    values = _read_hemisphere(path)
    return values, np.arange(values.shape[1])


def _read_hemisphere(path: Path) -> np.ndarray:
    remedy = "Copy it again, or run the level that wrote it again."
    try:
        return np.stack([array.data for array in gifti.GiftiImage.from_filename(path).darrays])
    except FileNotFoundError as error:
        raise MissingInputError(path, "There is no such file.", remedy) from error
    except (ExpatError, ValueError) as error:
        raise DataError(path, f"It is damaged ({error}).", remedy) from error
