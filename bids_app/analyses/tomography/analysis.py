"""The entry points of `tomography`."""

from bids_app.analyses.interface import Analysis
from bids_app.analyses.tomography import design, group, group_report, methods, participant, report

ANALYSIS = Analysis(
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=report.participant_sections,
    group_sections=group_report.group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=design.check_events,
    reads_variables=True,
)
