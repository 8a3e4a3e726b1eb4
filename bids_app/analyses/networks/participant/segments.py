"""Which samples of each state are used in a band."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.signal.connectivity import BandPass

_FEWEST_CYCLES = 10  # of a band's lowest frequency
_LONGEST = 300.0  # s in one Fourier transform, which bounds the memory and keeps time linear


@dataclass(frozen=True)
class Segment:
    """Whole windows, with a filter's margin of the same clean stretch on either side."""

    position: int
    start: int
    stop: int


def shortest_for(band: BandPass, settings: NetworksSettings) -> float:
    """In seconds. Where min_duration alone decides, the step before has seen to it."""
    return max(_FEWEST_CYCLES / band.low, settings.min_duration / 2)


def available_windows(stretches: pd.DataFrame, band: BandPass, window: int) -> pd.Series:
    return ((stretches.length - 2 * band.margin) // window).clip(lower=0)


def most_windows(settings: NetworksSettings) -> int | None:
    return round(settings.max_duration / settings.window) if settings.max_duration else None


def earliest_segments(
    stretches: pd.DataFrame, band: BandPass, window: int, count: int
) -> Sequence[Segment]:
    """The first `count` windows of one state's stretches."""
    segments = []
    windows = available_windows(stretches, band, window)
    for stretch, available in zip(stretches.itertuples(), windows, strict=True):
        used = min(available, count)
        count -= used
        n_parts = int(np.ceil(used * window / (_LONGEST * band.rate)))
        starts = window * (used * np.arange(n_parts + 1) // max(n_parts, 1))
        edges = stretch.sample + band.margin + starts
        segments += [Segment(stretch.position, *pair) for pair in pairwise(edges.tolist())]
    return segments
