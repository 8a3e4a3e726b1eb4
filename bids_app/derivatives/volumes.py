"""Maps on a grid as NIfTI: one volume per time point, NaN where there is no source."""

import zlib
from pathlib import Path
from typing import Protocol

import nibabel
import numpy as np
from nibabel.filebasedimages import ImageFileError

from bids_app.errors import DataError, MissingInputError

SPACE = "MNI305"


class Voxels(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def affine(self) -> np.ndarray: ...

    @property
    def indices(self) -> np.ndarray:
        """Of the sources, with x running fastest."""


def resolution(voxels: Voxels) -> str:
    return f"{voxels.affine[0, 0]:g}mm"


def write_volume(path: Path, values: np.ndarray, times: np.ndarray, voxels: Voxels) -> None:
    """Write (times, sources)."""
    box = np.full((len(values), np.prod(voxels.shape)), np.nan, np.float32)
    box[:, voxels.indices] = values
    image = nibabel.Nifti1Image(box.T.reshape(*voxels.shape, -1, order="F"), voxels.affine)
    # NIfTI's code "mni" stands for MNI152, which differs by a few millimetres.
    image.set_qform(voxels.affine, "template")
    image.set_sform(voxels.affine, "template")
    image.header.set_xyzt_units("mm", "sec")
    image.header["toffset"] = times[0]
    image.header["pixdim"][4] = np.ptp(times) / (len(times) - 1) if len(times) > 1 else 1.0
    image.to_filename(path)


def read_volume(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """(times, sources), and the sources' indices among the voxels."""
    remedy = "Copy it again, or run the level that wrote it again."
    try:
        box = np.asarray(nibabel.Nifti1Image.from_filename(path).dataobj)
    except FileNotFoundError as error:
        raise MissingInputError(path, "There is no such file.", remedy) from error
    except (OSError, EOFError, zlib.error, ImageFileError) as error:
        raise DataError(path, f"It is damaged ({error}).", remedy) from error
    flat = box.reshape(np.prod(box.shape[:3]), -1, order="F")
    indices = np.flatnonzero(~np.isnan(flat).all(axis=1))
    return flat[indices].T, indices
