"""The entry points of `activation`."""

from bids_app.analyses.activation import comparisons, group, memory, methods, participant, report
from bids_app.analyses.activation.summary import ActivationSummary, GroupActivationSummary
from bids_app.analyses.base import Analysis

ANALYSIS = Analysis(
    participant_summary=ActivationSummary,
    group_summary=GroupActivationSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=report.participant_sections,
    group_sections=report.group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=comparisons.check_events,
    participant_memory=memory.participant,
    group_memory=memory.group,
    smaller=memory.SMALLER,
)
