"""Reads a FreeSurfer subject's folder, and MNE's files about it. Points are in metres."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF

from bids_app.errors import CortistatError, DataError, MissingInputError
from bids_app.inputs.formats import errors
from bids_app.storage.bem_surfaces import Surface
from bids_app.storage.text import is_named

_SIDES = ("lh", "rh")
# For each shell: its id in a FIF file, and where it may lie, the best first.
_SHELLS = {
    "inner skull": (
        FIFF.FIFFV_BEM_SURF_ID_BRAIN,
        [
            "bem/inner_skull.surf",
            "bem/*inner_skull.surf",
            "bem/*/inner_skull.surf",
            "bem/watershed/*inner_skull_surface",
        ],
    ),
    "outer skull": (
        FIFF.FIFFV_BEM_SURF_ID_SKULL,
        [
            "bem/outer_skull.surf",
            "bem/*outer_skull.surf",
            "bem/*/outer_skull.surf",
            "bem/watershed/*outer_skull_surface",
        ],
    ),
    "scalp": (
        FIFF.FIFFV_BEM_SURF_ID_HEAD,
        [
            "bem/outer_skin.surf",
            "bem/*outer_skin.surf",
            "bem/*/outer_skin.surf",
            "bem/watershed/*outer_skin_surface",
        ],
    ),
}
_MODELS = ["bem/*-bem.fif"]
_SCALPS = [f"bem/*-head{kind}.fif" for kind in ("", "-medium", "-sparse", "-dense")]
_SCALPS += ["surf/lh.seghead"]
_FIDUCIALS = "bem/*-fiducials.fif"
_VOLUMES = ("mri/T1.mgz", "mri/orig.mgz")
_INPUTS = ("mri/rawavg.mgz", "mri/orig/001.mgz")
_SCALING = "MRI scaling parameters.cfg"


@dataclass(frozen=True)
class Surfaces:
    whites: list[np.ndarray]  # left and right
    spheres: list[np.ndarray]  # registered to fsaverage
    shells: dict[str, Surface]  # any of scalp, outer skull and inner skull
    fiducials: np.ndarray | None


def subject_files(folder: Path) -> list[Path]:
    """All that the other functions may read."""
    patterns = [pattern for _, of_shell in _SHELLS.values() for pattern in of_shell]
    patterns += [
        "surf/?h.white",
        "surf/?h.sphere.reg",
        *_MODELS,
        *_SCALPS,
        _FIDUCIALS,
        *_VOLUMES,
        *_INPUTS,
        _SCALING,
    ]
    return _matches(folder, patterns)


def read_subject(folder: Path) -> Surfaces:
    whites, spheres = (
        [_read_surface(folder / "surf" / f"{side}.{name}")[0] for side in _SIDES]
        for name in ("white", "sphere.reg")
    )
    for side, white, sphere in zip(_SIDES, whites, spheres, strict=True):
        if len(white) != len(sphere):
            raise DataError(
                folder / "surf" / f"{side}.sphere.reg",
                f"It has {len(sphere):,} vertices, and {side}.white has {len(white):,}.",
                "Let recon-all finish, so that both are of one run.",
            )
    shells = {name: shell for name in _SHELLS if (shell := _read_shell(folder, name))}
    return Surfaces(whites, spheres, shells, _read_fiducials(folder))


def scanner_to_surface(folder: Path) -> np.ndarray:
    """From the scanner's RAS to that of the surfaces, in mm."""
    if path := next((folder / name for name in _VOLUMES if (folder / name).exists()), None):
        with reading(path):
            header = nibabel.load(path).header
            return header.get_vox2ras_tkr() @ np.linalg.inv(header.get_vox2ras())
    with reading(path := folder / "surf" / "lh.white"):
        volume = nibabel.freesurfer.read_geometry(path, read_metadata=True)[2]
    if "cras" not in volume:
        raise MissingInputError(
            folder / _VOLUMES[0], "The landmarks cannot be placed without it.", "Add it."
        )
    return mne.transforms.translation(*-volume["cras"])


def input_affine(folder: Path) -> np.ndarray | None:
    """Of the image that recon-all was given, if its copy is there."""
    for name in _INPUTS:
        with suppress(CortistatError), reading(folder / name):
            return nibabel.load(folder / name).affine
    return None


def is_scaled_copy(folder: Path) -> bool:
    """Whether `mne.scale_mri` made it from another subject."""
    return is_named(folder / _SCALING)


def read_transform(path: Path) -> np.ndarray:
    """From head to MRI coordinates, whichever way it is stored."""
    with reading(path):
        stored = mne.read_trans(path)
    frames = (stored["from"], stored["to"])
    head, mri = FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI
    matrix = stored["trans"].astype(float)
    turn = matrix[:3, :3]
    is_rigid = np.allclose(turn @ turn.T, np.eye(3), atol=1e-3) and np.linalg.det(turn) > 0
    if set(frames) != {head, mri} or not is_rigid:
        raise DataError(
            path, "It is no rigid transform between head and MRI.", "Save one with `mne coreg`."
        )
    return matrix if frames[0] == head else np.linalg.inv(matrix)


def read_forward(path: Path) -> mne.Forward:
    with reading(path):
        return mne.read_forward_solution(path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    if not is_named(path):
        raise MissingInputError(path, "There is no such file.", "Add it, or let recon-all finish.")
    with errors.reading(path):
        yield


def _matches(folder: Path, patterns: list[str]) -> list[Path]:
    """With links to nothing, which `glob` leaves out of a pattern without wildcards."""
    paths = (path for p in patterns for path in sorted(folder.glob(f"{p[:-1]}[{p[-1]}]")))
    return [path for path in dict.fromkeys(paths) if path.name[0] != "."]


def _read_surface(path: Path) -> Surface:
    with reading(path):
        points, triangles = nibabel.freesurfer.read_geometry(path)
        return _checked(points / 1000, triangles)


def _checked(points: np.ndarray, triangles: np.ndarray) -> Surface:
    if len(triangles) < 20 or triangles.max() >= len(points) or not np.isfinite(points).all():
        raise ValueError("it is no whole surface")
    return points.astype(float), triangles.astype(np.int64)


def _read_shell(folder: Path, name: str) -> Surface | None:
    number, patterns = _SHELLS[name]
    paths = _matches(folder, [*patterns, *_MODELS, *(_SCALPS if name == "scalp" else [])])
    # Copying a subject often breaks the links in bem/, while their targets are still there.
    for path in sorted(paths, key=lambda path: not path.exists()):
        if path.suffix != ".fif":
            return _read_surface(path)
        with reading(path):
            for surface in mne.read_bem_surfaces(path, on_defects="ignore"):
                if surface["id"] == number:
                    return _checked(surface["rr"], surface["tris"])
    return None


def _read_fiducials(folder: Path) -> np.ndarray | None:
    for path in _matches(folder, [_FIDUCIALS]):
        with reading(path):
            points, frame = mne.io.read_fiducials(path)
        if frame == FIFF.FIFFV_COORD_MRI and len(points) == 3:
            return np.array([p["r"] for p in sorted(points, key=lambda p: p["ident"])], float)
    return None
