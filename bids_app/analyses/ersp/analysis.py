"""The entry points of `ersp`."""

from bids_app.analyses.base import Analysis
from bids_app.analyses.ersp import group, memory, methods, participant, report

ANALYSIS = Analysis(
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=report.participant_sections,
    group_sections=report.group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=participant.check_events,
    memory=memory,
)
