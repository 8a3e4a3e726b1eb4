"""The entry points of `dipoles`, and the bytes that its steps hold beside the trials."""

from collections.abc import Sequence

from bids_app.analyses.base import MB, Analysis, Size
from bids_app.analyses.dipoles import group
from bids_app.analyses.dipoles.participant import step as participant
from bids_app.analyses.dipoles.report import methods
from bids_app.analyses.dipoles.report.group import group_sections
from bids_app.analyses.dipoles.report.participant import participant_sections
from bids_app.analyses.dipoles.settings import DipolesSettings
from bids_app.analyses.dipoles.summary import DipolesGroupSummary, DipolesSummary

_GRID = 3000  # positions to start from, at most


def _participant_memory(size: Size, settings: DipolesSettings) -> float:
    fits = max(len(settings.windows), 1) + len(settings.models) if settings.windows != "auto" else 1
    fields = 32 * size.channels * size.samples * len(size.conditions) * (fits + size.head_positions)
    searching = 48 * _GRID * size.rank * (1 + size.head_positions) + 60 * MB * size.threads
    most_trials = max(size.conditions.values(), default=0)
    return fields + searching + 4 * most_trials * size.channels * size.samples


def _group_memory(
    summaries: Sequence[DipolesSummary], settings: DipolesSettings, threads: int
) -> float:
    dipoles = max(len(s.windows) for s in summaries)
    dipoles += sum(len(model.names) for model in settings.models.values())
    values = max(len(s.conditions) for s in summaries) * max(len(s.times) for s in summaries)
    return 100 * len(summaries) * dipoles * values + 40 * settings.permutations


ANALYSIS = Analysis(
    participant_summary=DipolesSummary,
    group_summary=DipolesGroupSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=participant_sections,
    group_sections=group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=participant.check_events,
    participant_memory=_participant_memory,
    group_memory=_group_memory,
    smaller="Lower epochs.resample, or fit fewer conditions or dipoles.windows",
)
