"""The `[dipoles]` section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bids_app.settings.base import InlineTable, SettingsSection
from bids_app.settings.types import (
    MOST_TABLES,
    Auto,
    Interval,
    Name,
    Names,
    Number,
    Off,
    Pairs,
    Permutations,
    Place,
    Probability,
    Switch,
    Windows,
    at_most,
)

_MOST_DIPOLES = 8


class Dipole(InlineTable):
    name: Name
    at: Place | Name | Off = False
    near: Place | Off = False
    mirrored: Switch = False

    @model_validator(mode="after")
    def _is_fixed_or_free(self) -> Self:
        if self.at and self.near:
            raise ValueError(f"'{self.name}' can be fixed (at) or free (near), but not both")
        if self.mirrored and isinstance(self.at, tuple) and self.at[0] == 0:
            raise ValueError(f"'{self.name}' lies at x = 0, where it is its own mirror image")
        return self

    @property
    def names(self) -> list[str]:
        return [f"{self.name} left", f"{self.name} right"] if self.mirrored else [self.name]


class Model(InlineTable):
    window: Interval
    dipoles: Annotated[tuple[Dipole, ...], Field(min_length=1)]
    fit_on: Names = ()
    at_least: Annotated[int, Field(strict=True, ge=1)] = 1

    @model_validator(mode="after")
    def _can_be_fitted(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("the dipoles of a model need different names")
        if len(self.names) > _MOST_DIPOLES:
            raise ValueError(f"a model can have {_MOST_DIPOLES} dipoles at most")
        if self.at_least > len(self.dipoles):
            raise ValueError(f"at_least is more than the {len(self.dipoles)} listed in dipoles")
        return self

    @property
    def names(self) -> list[str]:
        return [name for dipole in self.dipoles for name in dipole.names]


class DipolesSettings(SettingsSection):
    group_keys = frozenset({"contrasts", "permutations", "alpha"})
    reads_group = True
    seeded_level = "group"
    sources_from = "own"

    windows: Windows | Auto = Field(
        "auto",
        description="Where to fit single dipoles, each [start, end] in seconds: "
        '{ early = [0.07, 0.1] }. "auto": what the epoch has of [0, 0.4], unless there are models.',
    )
    models: Annotated[dict[Name, Model], at_most(MOST_TABLES)] = Field(
        {},
        description="Named tables, each with a window in seconds and a list of dipoles, which are "
        "added in order until the fit reaches min_goodness; optionally fit_on (conditions; all, "
        "pooled) and at_least (how many of the list always enter; 1). A dipole is a table with a "
        "name, and optionally at (fixed: MNI [x, y, z] in mm, or a tomography region) or near "
        "(free: MNI [x, y, z] in mm), and mirrored = true for a pair.",
    )
    min_goodness: Annotated[Number, Field(ge=0, lt=1)] = Field(
        0.8,
        description="A fit that explains less than this share of the whitened field, from 0 to "
        "below 1, is rejected.",
    )
    lowpass: Annotated[Number, Field(ge=1)] | Off = Field(
        40.0, description="Low-pass edge of the averages in Hz, from 1, or false."
    )
    sensors: Names = Field(
        (),
        description='Fit only these channels: names, patterns ("MLC*") or Neuromag selections '
        '("Left-parietal"). Empty: all.',
    )
    contrasts: Pairs = Field(
        (), description='Pairs of conditions for paired tests: [["hand", "foot"]].'
    )
    permutations: Permutations = Field(
        10_000, description="For each test of a waveform; all of them, if there are no more."
    )
    alpha: Probability = Field(0.05, description="The error rate of each test.")

    @model_validator(mode="after")
    def _names_its_fits(self) -> Self:
        if self.windows == {} and not self.models:
            raise ValueError("it needs windows or models to fit")
        if isinstance(self.windows, dict) and (both := self.windows.keys() & self.models.keys()):
            raise ValueError(f"'{min(both)}' names both a window and a model")
        for first, second in self.contrasts:
            if first == second:
                raise ValueError(f"a contrast has '{first}' on both sides")
        return self

    @property
    def builds_on(self) -> tuple[str, ...]:
        dipoles = (dipole for model in self.models.values() for dipole in model.dipoles)
        return ("tomography",) if any(isinstance(dipole.at, str) for dipole in dipoles) else ()
