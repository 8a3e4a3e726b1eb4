"""What the two steps of `networks` say of their work."""

from typing import Literal

from bids_app.anatomy.templates.spaces import SpaceSummary
from bids_app.summary import Summary

EVERYBODY = "all"  # in place of a group's name

ContrastKind = Literal["states", "groups", "covariate"]


class StateBandSummary(Summary):
    """`matrix_entities` finds its files."""

    state: str
    band: str
    seconds: float  # of signal used
    segments: int  # the unbroken pieces that it came in


class NetworksSummary(SpaceSummary):
    parcels: int
    edges_kept: int  # by the fidelity operator
    threshold: float  # the PPC that a coupled edge had to exceed; 0 without networks.fidelity
    rank: int
    tasks: dict[str, list[str]]  # for each state, those that it comes from
    entries: list[StateBandSummary]


class ContrastKey(Summary):
    """The columns that name a contrast in the tables of tests."""

    kind: ContrastKind
    test: str  # 'a vs b', or the covariate
    state: str  # the one in which groups are compared, or a covariate is tested
    group: str  # the one in which states are compared, or a covariate is tested

    @property
    def title(self) -> str:
        """'rest vs counting in good', or 'age in rest, good'."""
        within = [name for name in (self.state, self.group) if name not in ("", EVERYBODY)]
        return f"{self.test} in {', '.join(within)}" if within else self.test


class ContrastSummary(Summary):
    key: ContrastKey
    sides: list[str]  # the two states or groups, or the covariate
    unequal_durations: bool  # whether the seconds used differ along with it


class NetworksGroupSummary(Summary):
    edges_kept: int  # by all participants
    sets: dict[str, list[str]]  # the participants: everybody, and then each group
    split: dict[str, list[str]]  # those of each half-cohort; empty if they are too few
    contrasts: list[ContrastSummary]
