"""A head model's three surfaces, as MNE stores those of a boundary-element model."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

Surface = tuple[np.ndarray, np.ndarray]  # points in metres, and triangles

_IDS = (FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN)


def write_layers(path: Path, layers: Sequence[Surface], conductivity: Sequence[float]) -> None:
    """Both run from the scalp inwards."""
    surfaces = [
        {
            **{"rr": points, "np": len(points), "tris": triangles, "ntri": len(triangles)},
            **{"id": number, "sigma": sigma, "coord_frame": FIFF.FIFFV_COORD_MRI},
        }
        for (points, triangles), number, sigma in zip(layers, _IDS, conductivity, strict=True)
    ]
    mne.write_bem_surfaces(path, surfaces)


def read_layers(path: Path) -> list[Surface]:
    surfaces = mne.read_bem_surfaces(path, verbose="error")
    return [(surface["rr"].astype(float), surface["tris"]) for surface in surfaces]
