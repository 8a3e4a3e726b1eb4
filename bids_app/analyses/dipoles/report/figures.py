"""What the participants' and the group's reports both show."""

from collections.abc import Iterable, Mapping

import pandas as pd

from bids_app.analyses.dipoles.columns import ORIENTATION, XYZ
from bids_app.report.blocks import Picture
from bids_app.report.figures.slices import Cut, Mark
from bids_app.source_maps.figures import cut_pictures

MOMENT = "nA·m"


def triple(values: Iterable[float]) -> str:
    return ", ".join(f"{value:z.0f}" for value in values)


def slice_pictures(dipoles: Mapping[str, pd.DataFrame], caption: str) -> list[Picture]:
    """Three planes through the mean of each named set of dipoles."""
    cuts = []
    for name, own in dipoles.items():
        places, axes = own[XYZ].to_numpy() / 1000, own[ORIENTATION].to_numpy()
        marks = [Mark(place, "", axis) for place, axis in zip(places, axes, strict=True)]
        cuts.append(Cut(name, places.mean(axis=0), marks=marks))
    return cut_pictures(cuts, caption)
