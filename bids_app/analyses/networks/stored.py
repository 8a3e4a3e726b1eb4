"""What the files of both levels have in common: the measures, the entities and the nodes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bids_app.anatomy.templates.parcels import Parcels
from bids_app.derivatives.names import entity_labels
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.writer import StepFiles

MEASURES = {
    "ppc": "Phase-phase coupling (debiased weighted phase lag index)",
    "aac": "Amplitude-amplitude coupling (orthogonalised envelope correlation)",
}
POWER = "power"  # is tested like the measures, by parcel instead of by edge

NODE_COLUMNS = {
    "matrix_index": {"Description": "The parcel's row and column in each matrix, from 0"},
    "name": {"Description": "Its hemisphere, and its name or main Desikan-Killiany region"},
    **{axis: {"Description": "MNI305 coordinate of its centre", "Units": "mm"} for axis in "xyz"},
    "sources": {"Description": "How many it has"},
    "node_file": {"Description": "The map of the parcels, for this hemisphere"},
    "node_index": {"Description": "Its value in that map"},
}

_NAMES = ("state", "band", "group", "test", "name", "parcel", "first_parcel", "second_parcel")


def matrix_entities(state: str, band: str, measure: str) -> dict[str, str]:
    """The state is empty for simulations, and for a comparison of states."""
    cond, band = (entity_labels([name], "")[name] for name in (state, band))
    return {"cond": cond, "band": band, "meas": measure}


def only_task(tasks: Iterable[str]) -> str:
    """File names have the task too, if the state comes from one."""
    distinct = set(tasks)
    return distinct.pop() if len(distinct) == 1 else ""


def table_of(result: StoredStep, suffix: str) -> pd.DataFrame:
    return result.table(suffix, names=_NAMES)


def write_labels(labels: np.ndarray, files: StepFiles, **sidecar: object) -> str:
    description = "Each source's parcel, as in node_index; 0 for none"
    sidecar |= {"Description": description, "Units": "index"}
    return files.source_map(labels[None], np.zeros(1), sidecar, stat="parcel")


def node_table(parcels: Parcels, n_sources: int, left_map: str) -> pd.DataFrame:
    indices = np.arange(len(parcels.names))
    return pd.DataFrame(
        {
            "matrix_index": indices,
            "name": parcels.names,
            **dict(zip("xyz", np.round(1000 * parcels.centres, 1).T, strict=True)),
            "sources": parcels.membership(n_sources).sum(axis=1).astype(int),
            "node_file": [
                "bids::" + left_map.replace("_hemi-L_", f"_hemi-{name[0]}_")
                for name in parcels.names
            ],
            "node_index": indices + 1,
        }
    )
