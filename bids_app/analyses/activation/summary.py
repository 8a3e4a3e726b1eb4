"""What the steps of `activation` record beside their files."""

from bids_app.anatomy.templates.spaces import SpaceSummary
from bids_app.summary import Summary, TimesSummary


class MappedComparison(Summary):
    label: str  # the entity `cond` of its files
    conditions: tuple[str, ...]  # one is tested against zero, two against each other
    tested: bool  # averages give an amplitude only


class ParticipantComparison(MappedComparison):
    trials: list[int]  # of each condition
    snr: list[float]  # the power ratio of the whitened average, at each time
    lambda2: list[float]  # the regularisation at each time


class GroupComparison(MappedComparison):
    participants: list[str]


class ActivationSummary(TimesSummary, SpaceSummary):
    maps: dict[str, ParticipantComparison]  # by name: 'hand', or 'hand vs foot'


class GroupActivationSummary(TimesSummary, SpaceSummary):
    maps: dict[str, GroupComparison]
