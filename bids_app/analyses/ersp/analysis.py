"""The entry points of `ersp`, and the bytes that its steps hold beside the trials."""

from collections.abc import Sequence

from bids_app.analyses.base import MB, Analysis, Size, held, streamed
from bids_app.analyses.ersp import group, participant, report
from bids_app.analyses.ersp.settings import ERSPSettings
from bids_app.analyses.ersp.summary import ERSPSummary, GroupERSPSummary
from bids_app.settings.types import count_frequencies


def _participant_memory(size: Size, settings: ERSPSettings) -> float:
    times = size.times_in("auto", settings.time_step)
    trials = max(size.conditions.values(), default=0)
    if settings.window != "auto":
        baseline = (size.span[0], 0) if settings.baseline == "auto" else settings.baseline
        parts = (size.times_in(part, settings.time_step) for part in (settings.window, baseline))
        times = min(times, sum(parts))
    band = max(count_frequencies(b, settings.frequency_step) for b in settings.bands.values())
    frequencies = count_frequencies(settings.frequency_range, settings.frequency_step)
    each_thread = 24 * band * trials * size.rank + 16e3 * size.samples + 5e4 * frequencies + 20 * MB
    whitened = 4 * min(2 * trials, size.trials) * size.rank * size.samples
    maps = times * (8 * size.rank**2 + 40 * size.space + 100 * frequencies)
    kernels = 2 * size.kernels(size.space) + 24 * size.space * size.rank
    mapping = kernels + whitened + maps + min(size.threads, times) * each_thread
    covariance = 0 if settings.whitening == "noise" else size.data
    return max(covariance, size.forward(size.space), mapping)


def _group_memory(summaries: Sequence[ERSPSummary], settings: ERSPSettings, threads: int) -> float:
    points = max(len(s.times) for s in summaries) * max(s.sources for s in summaries)
    stack = 4 * len(summaries) * points
    testing = (170 + 70 * threads) * points + 40 * settings.permutations
    return 2 * held(stack) + streamed(stack, threads) + testing


ANALYSIS = Analysis(
    participant_summary=ERSPSummary,
    group_summary=GroupERSPSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=report.participant_sections,
    group_sections=report.group_sections,
    participant_methods=report.participant_methods,
    group_methods=report.group_methods,
    check_events=participant.check_events,
    participant_memory=_participant_memory,
    group_memory=_group_memory,
    smaller="Raise ersp.time_step, or lower epochs.resample or anatomy.sources",
)
