"""The template brain as reports draw it, with its scales and tables of peaks."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd

from bids_app.anatomy.templates.cortex import (
    FULL,
    MEDIAL_WALL,
    fsaverage5,
    nearest_sources,
    template_cortex,
)
from bids_app.anatomy.templates.volume import template_image
from bids_app.report.blocks import Table
from bids_app.report.figures.cortex import Brain
from bids_app.report.figures.scales import Scale
from bids_app.report.figures.slices import Slices
from bids_app.source_maps.peaks import coordinates_of, region_of

_PEAKS_SHOWN = 8


@cache
def brain(n_sources: int) -> Brain:
    sides = ("left", "right")
    return Brain(
        [fsaverage5("infl", side) for side in sides],
        np.concatenate([fsaverage5("curv", side)[0] for side in sides]),
        nearest_sources(n_sources),
        template_cortex(FULL).positions,
        template_cortex(FULL).regions,
        template_cortex(n_sources).regions != MEDIAL_WALL,
    )


def slices() -> Slices:
    """For marks; maps need `replace` to give it their sources."""
    return Slices(*template_image())


def peak_rows(peaks: pd.DataFrame, columns: Mapping[str, tuple[str, str]], what: str) -> Table:
    """`columns` gives the title and the format of each further one."""
    shown = {column: style for column, style in columns.items() if column in peaks}
    rows = [
        [
            f"{1000 * peak.time:z.0f}",
            region_of(peak),
            coordinates_of(peak),
            *(format(peak[column], style) for column, (_, style) in shown.items()),
        ]
        for _, peak in peaks.head(_PEAKS_SHOWN).iterrows()
    ]
    header = ["Time (ms)", "Region", "MNI (mm)", *(title for title, _ in shown.values())]
    caption = f"{what}, at least 30 mm or 50 ms apart. The peaks.tsv file lists more."
    return Table(header, rows, caption)


def signed_scale(label: str, values: np.ndarray, share: float) -> Scale:
    """Colours from this share of the extreme."""
    extreme = max(float(np.nan_to_num(np.fmax.reduce(np.abs(values), axis=None))), 1e-6)
    return Scale(label, share * extreme, extreme, signed=True)


def samples_of(peaks: pd.DataFrame, times: np.ndarray) -> list[int]:
    return [int(np.argmin(np.abs(times - time))) for time in peaks.time]
