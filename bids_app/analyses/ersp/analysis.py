"""The entry points of `ersp`."""

from bids_app.analyses.base import Analysis
from bids_app.analyses.ersp import group, memory, methods, participant, report
from bids_app.analyses.ersp.summary import ERSPSummary, GroupERSPSummary

ANALYSIS = Analysis(
    participant_summary=ERSPSummary,
    group_summary=GroupERSPSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=report.participant_sections,
    group_sections=report.group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=participant.check_events,
    participant_memory=memory.participant,
    group_memory=memory.group,
    smaller=memory.SMALLER,
)
