"""What the two steps of `components` say of their work."""

from bids_app.anatomy.templates.spaces import SpaceSummary
from bids_app.stats.mixture import Mixture
from bids_app.summary import Summary, TimesSummary


class Decomposition(Summary):
    dimensions: int  # the components that were estimated
    kept: int
    explained: float  # their share of the variance at the sources
    converged: int  # starts of FastICA
    locked: int  # stimulus-locked components, kept or not


class ConditionSummary(Decomposition):
    label: str  # the entity `cond` of its files
    trials: int
    onset: float  # the time after the event that became zero, in seconds
    onset_found: bool  # false if none was sought, or it was unclear or out of range


class ComponentsSummary(SpaceSummary, TimesSummary):
    rate: float  # Hz
    lowpass: float | None  # Hz, if this step filtered the epochs
    conditions: dict[str, ConditionSummary]


class ClusteringSummary(Summary):
    label: str  # the entity `test` of its files
    participants: list[str]
    components: int  # of all of them together
    threshold: float | None  # the largest distance in a cluster, if one was set or found
    mixture: Mixture | None  # fitted to the distances
    fewest: int  # the members that a cluster needs


class GroupConditionSummary(Summary):
    label: str  # the entity `cond` of its files
    groups: dict[str, ClusteringSummary]  # by level of group.by; without that, by ""


class ComponentsGroupSummary(SpaceSummary, TimesSummary):
    conditions: dict[str, GroupConditionSummary]
