"""The entry points of `tomography`."""

from bids_app.analyses.base import Analysis
from bids_app.analyses.tomography import memory
from bids_app.analyses.tomography.group import step as group
from bids_app.analyses.tomography.participant import behaviour, design
from bids_app.analyses.tomography.participant import step as participant
from bids_app.analyses.tomography.report import methods
from bids_app.analyses.tomography.report.group import group_sections
from bids_app.analyses.tomography.report.participant import participant_sections
from bids_app.analyses.tomography.summary import TomographyGroupSummary, TomographySummary

ANALYSIS = Analysis(
    participant_summary=TomographySummary,
    group_summary=TomographyGroupSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=participant_sections,
    group_sections=group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=design.check_events,
    participant_memory=memory.participant,
    group_memory=memory.group,
    smaller=memory.SMALLER,
    check_tables=behaviour.check_tables,
    reads_variables=True,
)
