"""The entry points of `networks`."""

from bids_app.analyses.base import Analysis
from bids_app.analyses.networks import memory
from bids_app.analyses.networks.group import step as group
from bids_app.analyses.networks.participant import step as participant
from bids_app.analyses.networks.report import methods
from bids_app.analyses.networks.report.group import group_sections
from bids_app.analyses.networks.report.participant import participant_sections
from bids_app.analyses.networks.summary import NetworksGroupSummary, NetworksSummary

ANALYSIS = Analysis(
    participant_summary=NetworksSummary,
    group_summary=NetworksGroupSummary,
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
