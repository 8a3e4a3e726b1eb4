"""The bytes that each step holds at most, beside the trials."""

from collections.abc import Sequence

from bids_app.analyses.sizes import Size
from bids_app.analyses.tomography.settings import TomographySettings
from bids_app.analyses.tomography.summary import TomographySummary
from bids_app.analyses.tomography.windows import PAPER_WINDOW

SMALLER = (
    "Shorten tomography.window, raise anatomy.spacing or tomography.integration, or set "
    'tomography.averages = "condition"'
)


def participant(size: Size, settings: TomographySettings) -> float:
    usual = (PAPER_WINDOW[0], max([PAPER_WINDOW[1], *(end for _, end in settings.timed)]))
    samples = size.times_in(usual if settings.window == "auto" else settings.window)
    windows = samples / max(round(settings.integration * size.rate), 1)
    averages = size.runs * len(size.events if settings.averages == "stimulus" else size.conditions)
    width = 8 if settings.p == 1 or settings.snr > 1e3 else 4
    batch = min(512, 2**25 / size.rank**2, averages * samples / 2)
    at_once = min(8 * batch, averages * samples)
    solving = 5 * width * at_once * size.volume
    solving += min(size.threads, 8) * batch * width * (12 * size.volume + 2 * size.rank**2)
    currents = 12 * averages * windows * size.volume
    mapping = currents + 100 * windows * size.volume
    mapping += min(size.threads, averages) * windows * (40 * size.volume + 6 * width * size.rank**2)
    kernels = width / 4 * size.kernels(size.volume)
    return size.forward(size.volume) + kernels + currents + max(solving, mapping)


def group(
    summaries: Sequence[TomographySummary], settings: TomographySettings, threads: int
) -> float:
    regions, maps = max(len(s.regions) for s in summaries), max(len(s.maps) for s in summaries)
    times, sources = max(len(s.times) for s in summaries), max(s.sources for s in summaries)
    return times * (64 * sources + 1000 * len(summaries) * max(regions, 1) * maps)
