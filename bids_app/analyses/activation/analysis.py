"""The entry points of `activation`, and the bytes that its steps hold beside the trials."""

from collections import Counter
from collections.abc import Sequence

from bids_app.analyses.activation import group, participant, report
from bids_app.analyses.activation.settings import ActivationSettings
from bids_app.analyses.activation.summary import ActivationSummary, GroupActivationSummary
from bids_app.analyses.base import MB, Analysis, Size
from bids_app.numerics.streaming import HELD_BYTES, SLAB_BYTES


def _participant_memory(size: Size, settings: ActivationSettings) -> float:
    times = size.times_in((0, 0.4) if settings.window == "auto" else settings.window)
    points, block = times * size.space, min(times, 128)
    maps = min((len(size.conditions) + len(settings.contrasts)) * points, max(points, 16e6))
    scatter = size.head_positions * min(size.trials, size.rank) * size.rank
    testing = block * (32.0 * size.space + 8 * size.trials * size.rank + 8 * scatter)
    testing += 512 * size.trials * size.rank + 8 * MB * size.threads
    fitting = 2 * size.kernels(size.space) + 12 * maps + max(testing, 24 * points)
    return max(size.forward(size.space), fitting + 4 * size.trials * size.rank * times)


def _group_memory(
    summaries: Sequence[ActivationSummary], settings: ActivationSettings, threads: int
) -> float:
    points = max(len(s.times) for s in summaries) * max(s.sources for s in summaries)
    tested = (name for s in summaries for name, entry in s.maps.items() if entry.tested)
    stacks = (4 * count * points for count in Counter(tested).values())
    sorting = max((size if size <= HELD_BYTES else 2 * SLAB_BYTES for size in stacks), default=0)
    return sorting + 80 * points


ANALYSIS = Analysis(
    participant_summary=ActivationSummary,
    group_summary=GroupActivationSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=report.participant_sections,
    group_sections=report.group_sections,
    participant_methods=report.participant_methods,
    group_methods=report.group_methods,
    check_events=participant.check_events,
    participant_memory=_participant_memory,
    group_memory=_group_memory,
    smaller="Shorten activation.window, or lower epochs.resample or anatomy.sources",
)
