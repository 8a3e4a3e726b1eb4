"""The entry points of `dipoles`."""

from bids_app.analyses.base import Analysis
from bids_app.analyses.dipoles import memory
from bids_app.analyses.dipoles.group import step as group
from bids_app.analyses.dipoles.participant import step as participant
from bids_app.analyses.dipoles.report import methods
from bids_app.analyses.dipoles.report.group import group_sections
from bids_app.analyses.dipoles.report.participant import participant_sections
from bids_app.analyses.dipoles.summary import DipolesGroupSummary, DipolesSummary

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
    participant_memory=memory.participant,
    group_memory=memory.group,
    smaller=memory.SMALLER,
)
