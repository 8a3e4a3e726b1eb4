"""The parcels that the settings ask for, and the table that names them."""

import numpy as np
import pandas as pd

from bids_app.analyses.networks.settings import ATLAS, FEWEST_PARCELS, MOST_PARCELS
from bids_app.anatomy.templates.parcels import Parcels, atlas_parcels, symmetric_parcels
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from bids_app.inputs.mri.parcellations import read_annotation
from bids_app.wording import listing

NODE_COLUMNS = {
    "matrix_index": {"Description": "The parcel's row and column in each matrix, from 0"},
    "name": {"Description": "Its hemisphere, and its name or main Desikan-Killiany region"},
    **{axis: {"Description": "MNI305 coordinate of its centre", "Units": "mm"} for axis in "xyz"},
    "sources": {"Description": "How many it has"},
    "node_file": {"Description": "The map of the parcels, for this hemisphere"},
    "node_index": {"Description": "Its value in that map"},
}


def load_parcels(setting: int | str) -> Parcels:
    if isinstance(setting, int):
        return symmetric_parcels(setting)
    parcels = atlas_parcels() if setting == ATLAS else Parcels.named(read_annotation(setting))
    if not FEWEST_PARCELS <= len(parcels.names) <= MOST_PARCELS:
        raise SettingsError(
            setting,
            f"It has {len(parcels.names)} parcels in both hemispheres together.",
            f"Give an annotation with {FEWEST_PARCELS} to {MOST_PARCELS}.",
        )
    return parcels


def require_sources(parcels: Parcels, n_sources: int) -> None:
    sizes = parcels.members(n_sources).sum(axis=1)
    if empty := [name for name, size in zip(parcels.names, sizes, strict=True) if not size]:
        raise SettingsError(
            "networks.parcels",
            f"Of {n_sources:,} sources, none lies in {listing(empty, 6)}.",
            "Raise anatomy.sources, or choose larger parcels.",
        )


def write_labels(labels: np.ndarray, files: StepFiles, **about: object) -> str:
    about |= {"Description": "Each source's parcel, as in node_index; 0 for none", "Units": "index"}
    return files.source_map(labels[None], np.zeros(1), about, stat="parcel")


def node_table(parcels: Parcels, n_sources: int, left_map: str) -> pd.DataFrame:
    indices = np.arange(len(parcels.names))
    return pd.DataFrame(
        {
            "matrix_index": indices,
            "name": parcels.names,
            **dict(zip("xyz", np.round(1000 * parcels.centres, 1).T, strict=True)),
            "sources": parcels.members(n_sources).sum(axis=1).astype(int),
            "node_file": [
                "bids::" + left_map.replace("_hemi-L_", f"_hemi-{name[0]}_")
                for name in parcels.names
            ],
            "node_index": indices + 1,
        }
    )
