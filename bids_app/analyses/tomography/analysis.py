"""The entry points of `tomography`, and the bytes that its steps hold beside the trials."""

from collections.abc import Sequence

from bids_app.analyses.base import Analysis, Size
from bids_app.analyses.tomography.group import step as group
from bids_app.analyses.tomography.participant import behaviour, design
from bids_app.analyses.tomography.participant import step as participant
from bids_app.analyses.tomography.report import methods
from bids_app.analyses.tomography.report.group import group_sections
from bids_app.analyses.tomography.report.participant import participant_sections
from bids_app.analyses.tomography.settings import TomographySettings
from bids_app.analyses.tomography.summary import TomographyGroupSummary, TomographySummary
from bids_app.analyses.tomography.windows import PAPER_WINDOW


def _participant_memory(size: Size, settings: TomographySettings) -> float:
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


def _group_memory(
    summaries: Sequence[TomographySummary], settings: TomographySettings, threads: int
) -> float:
    regions, maps = max(len(s.regions) for s in summaries), max(len(s.maps) for s in summaries)
    times, sources = max(len(s.times) for s in summaries), max(s.sources for s in summaries)
    return times * (64 * sources + 1000 * len(summaries) * max(regions, 1) * maps)


ANALYSIS = Analysis(
    participant_summary=TomographySummary,
    group_summary=TomographyGroupSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=participant_sections,
    group_sections=group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=design.check_events,
    participant_memory=_participant_memory,
    group_memory=_group_memory,
    smaller="Shorten tomography.window, raise anatomy.spacing or tomography.integration, or set "
    'tomography.averages = "condition"',
    check_tables=behaviour.check_tables,
    reads_variables=True,
)
