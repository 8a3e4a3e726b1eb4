"""The template head: fsaverage's scalp and inner skull from MNE's wheel."""

from functools import cache
from pathlib import Path

import mne
import numpy as np

from bids_app.anatomy.head import Head
from bids_app.anatomy.mesh import Mesh
from bids_app.anatomy.templates.cortex import icosahedral_triangles
from bids_app.storage.package_data import wheel_file


@cache
def template_head(n_vertices: int = 2562) -> Head:
    """fsaverage, with `n_vertices` in each layer of its boundary-element model."""
    (scalp,) = mne.read_bem_surfaces(_file("head"), verbose="error")
    (inner,) = mne.read_bem_surfaces(_file("inner_skull-bem"), verbose="error")
    fiducials, _ = mne.io.read_fiducials(_file("fiducials"), verbose="error")
    skull = inner["rr"][:n_vertices].astype(np.float64)
    return Head(
        scalp=Mesh(scalp["rr"].astype(np.float64), scalp["tris"]),
        inner_skull=Mesh(skull, icosahedral_triangles(n_vertices)),
        fiducials=np.array([p["r"] for p in sorted(fiducials, key=lambda p: p["ident"])], float),
        head_to_mri=mne.read_trans(_file("trans"), verbose="error")["trans"],
    )


def _file(name: str) -> Path:
    return wheel_file("mne", f"data/fsaverage/fsaverage-{name}.fif")
