"""The entry points of `regression`."""

from bids_app.analyses.base import Analysis
from bids_app.analyses.regression import memory
from bids_app.analyses.regression.group import step as group
from bids_app.analyses.regression.participant import design
from bids_app.analyses.regression.participant import step as participant
from bids_app.analyses.regression.report import methods, sections
from bids_app.analyses.regression.summary import GroupRegressionSummary, RegressionSummary

ANALYSIS = Analysis(
    participant_summary=RegressionSummary,
    group_summary=GroupRegressionSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=sections.participant_sections,
    group_sections=sections.group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=participant.check_events,
    participant_memory=memory.participant,
    group_memory=memory.group,
    smaller=memory.SMALLER,
    check_tables=design.check_tables,
    reads_variables=True,
)
