"""The entry points of `components`, and the bytes that its steps hold beside the trials."""

from collections.abc import Sequence

from bids_app.analyses.base import MB, Analysis, Size, held
from bids_app.analyses.components.group import step as group
from bids_app.analyses.components.participant import step as participant
from bids_app.analyses.components.report import methods, sections
from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.analyses.components.summary import ComponentsGroupSummary, ComponentsSummary


def _participant_memory(size: Size, settings: ComponentsSettings) -> float:
    trials = min(settings.trials or size.trials, max(size.conditions.values(), default=0))
    samples = trials * size.times_in("auto", 1 / min(settings.rate or size.rate, size.rate))
    dimensions = min(settings.dimensions, size.rank)
    maps = size.cortex * dimensions * (72 + 48 * min(size.threads, settings.starts))
    work = 8 * samples * size.rank + max(maps, 48 * samples * dimensions) + 50 * MB
    work += 40 * (size.rank * size.head_positions) ** 2 + 40 * settings.permutations
    return max(
        size.forward(size.cortex), 2 * size.kernels(size.cortex) + max(work, size.minimum_norm)
    )


def _group_memory(
    summaries: Sequence[ComponentsSummary], settings: ComponentsSettings, threads: int
) -> float:
    kept = sum(max(entry.kept for entry in s.conditions.values()) for s in summaries)
    sources, times = max(s.sources for s in summaries), max(len(s.times) for s in summaries)
    each_thread, distances = 8000 * kept + 4 * sources * min(kept, 1800), 2 * kept**2
    shared = held(4 * kept * sources) + distances + held(distances)
    return shared + 80 * kept * times + threads * each_thread + 150 * MB


ANALYSIS = Analysis(
    participant_summary=ComponentsSummary,
    group_summary=ComponentsGroupSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=sections.participant_sections,
    group_sections=sections.group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=participant.check_events,
    participant_memory=_participant_memory,
    group_memory=_group_memory,
    smaller="Lower components.dimensions, components.keep, components.rate or anatomy.sources",
)
