"""The entry points of `components`."""

from bids_app.analyses.base import Analysis
from bids_app.analyses.components import memory
from bids_app.analyses.components.group import step as group
from bids_app.analyses.components.participant import step as participant
from bids_app.analyses.components.report import methods
from bids_app.analyses.components.report.group import group_sections
from bids_app.analyses.components.report.participant import participant_sections
from bids_app.analyses.components.summary import ComponentsGroupSummary, ComponentsSummary

ANALYSIS = Analysis(
    participant_summary=ComponentsSummary,
    group_summary=ComponentsGroupSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=participant_sections,
    group_sections=group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=participant.check_events,
    participant_memory=memory.participant,
    group_memory=memory.group,
    smaller=memory.SMALLER,
)
