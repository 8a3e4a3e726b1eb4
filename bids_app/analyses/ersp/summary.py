"""What the steps of `ersp` record beside their files."""

from typing import Literal

from bids_app.anatomy.templates.spaces import SpaceSummary
from bids_app.first_level.time_frequency import TimeFrequencySummary
from bids_app.second_level.design import GroupTestSummary
from bids_app.summary import Summary, TimesSummary

Whitening = Literal["noise", "epoch"]


class MappedCondition(Summary):
    label: str  # the entity `cond` of its files
    trials: int
    bands: dict[str, str]  # name to the entity `band`


class ERSPSummary(TimeFrequencySummary, SpaceSummary):
    whitening: Whitening  # whose covariance was used
    maps: dict[str, MappedCondition]  # by condition


class GroupMap(Summary):
    """One test of a condition or contrast, in one band."""

    name: str  # 'hand', or 'hand vs foot'
    label: str
    conditions: tuple[str, ...]
    band: str
    band_label: str
    test: GroupTestSummary
    smallest_p: float | None = None  # corrected; none without a permutation test

    @property
    def entities(self) -> dict[str, str]:
        return {"cond": self.label, "band": self.band_label, "test": self.test.label}


class GroupERSPSummary(TimesSummary, SpaceSummary):
    frequencies: tuple[float, ...]  # of the charts, in Hz
    charts: dict[str, str]  # each condition or contrast, to the entity `cond`
    maps: list[GroupMap]
