"""What the steps of `tomography` say of their work. Times are in s, and positions in m (MNI305)."""

from collections.abc import Sequence

from pydantic import Field

from bids_app.anatomy.templates.spaces import SpaceSummary
from bids_app.second_level.group import WindowsSummary
from bids_app.summary import Summary


class ActivationSummary(Summary):
    time: float
    centre: list[float]
    tested: bool  # false if it passed the screen only


class MapSummary(Summary):
    label: str  # the entity `cond` of its files
    conditions: list[str]  # one, or the two of a contrast, which has no activation
    trials: list[int]  # of each of them
    averages: list[int]
    criteria: Sequence[str] = ()  # of "test" and "screen", those that could tell a response
    earliest: ActivationSummary | None = None


class RegionSummary(Summary):
    centre: list[float] | None  # None if its localiser placed none


class TomographySummary(SpaceSummary, WindowsSummary):
    """Its times are those of the maps. Curves have those of the integration windows."""

    integration: float  # the length of such a window
    baseline: tuple[float, float]  # the first and the last that maps are compared with
    uneven: bool  # whether the cells of the factors differ much in their trials
    maps: dict[str, MapSummary]
    regions: dict[str, RegionSummary]


class MeanMapSummary(Summary):
    label: str
    conditions: list[str]
    participants: list[str]
    onsets: list[float]  # of those who have an activation
    untested: int  # how many of these passed the screen only
    undecided: int  # how many participants have too few averages to look for one


class AnovaSummary(Summary):
    """Its effects are in the table `anova`."""

    signal: str
    window: str
    measure: str
    participants: list[str]
    left_out: int
    reason: str  # why there is no result; empty if there is one
    means: dict[str, dict[str, float]] = Field(default_factory=dict)  # by factor and level


class TomographyGroupSummary(SpaceSummary, WindowsSummary):
    maps: dict[str, MeanMapSummary]
    anovas: list[AnovaSummary]
    uneven: list[str]  # the participants whose cells are
