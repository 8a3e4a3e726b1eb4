"""The `[tomography]` section."""

import math
from itertools import product
from typing import Annotated, Literal

from pydantic import Field, model_validator

from bids_app.settings.base import InlineTable, SettingsSection
from bids_app.settings.types import (
    MOST_NAMES,
    SNR,
    Auto,
    Interval,
    Name,
    Names,
    Number,
    Off,
    Pairs,
    Place,
    Probability,
    Windows,
    at_most,
)

SENSOR, ALL_REGIONS, BEHAVIOUR, REGION = "strongest sensor", "all regions", "behaviour", "region"
MOST_STEPS, TOLERANCE = 1000, 1e-3  # of steps = "converge"

Factors = Annotated[dict[Name, Annotated[Names, Field(min_length=2)]], Field(max_length=5)]


class Region(InlineTable):
    localiser: Name | Off = False
    window: Interval | Auto = "auto"
    side: Literal["left", "right", "both"] = "both"
    at: Place | Off = False

    @model_validator(mode="after")
    def _is_placed_one_way(self) -> "Region":
        if bool(self.localiser) == bool(self.at):
            raise ValueError("a region needs either localiser or at")
        if self.at and (self.window != "auto" or self.side != "both"):
            raise ValueError("window and side apply to a localiser, and not to at")
        return self


class TomographySettings(SettingsSection):
    reads_group = True
    seeded_level = "participant"
    sources_from = "own"

    window: Interval | Auto = Field(
        "auto",
        description='[start, end] in seconds. "auto": what the epoch has of [-0.1, 0.2], widened '
        "to hold the windows below.",
    )
    averages: Literal["stimulus", "condition"] = Field(
        "stimulus",
        description='What is averaged and solved in each run: each "stimulus", that is, event '
        'name, or each "condition" as a whole.',
    )
    p: Annotated[int, Field(strict=True, ge=-1, le=1)] = Field(
        0, description="-1 for a weighted minimum norm, 0 for standard MFT, 1 for FOCUSS."
    )
    steps: Annotated[int, Field(strict=True, ge=1, le=1000)] | Literal["converge"] = Field(
        8, description='Of the iteration, or "converge" to a relative change of 0.001.'
    )
    snr: SNR = Field(1, description="The power ratio that regularises it, with λ = 1 / snr.")
    prior: Literal["depth"] | Annotated[Number, Field(ge=0.02, le=1)] = Field(
        "depth",
        description='"depth" for 1 / ‖G‖², or the standard deviation in m of a Gaussian around the '
        "middle of the head, from 0.02 to 1.",
    )
    integration: Annotated[Number, Field(gt=0, le=0.05)] = Field(
        0.0024, description="Currents are averaged over windows of this many seconds, up to 0.05."
    )
    threshold: Probability = Field(0.005, description="The descriptive p of an activation.")
    alpha: Annotated[Number, Field(ge=0.001, le=0.5)] = Field(
        0.05, description="How often noise alone may show an activation, from 0.001 to 0.5."
    )
    contrasts: Pairs = Field(
        (), description='Pairs of conditions to map against each other: [["attended", "ignored"]].'
    )
    regions: Annotated[dict[Name, Region], at_most(MOST_NAMES)] = Field(
        {},
        description='Each is { localiser = "a condition" }, with a window = [start, end] and a '
        'side = "left" or "right" to search if wanted, or { at = [x, y, z] } in MNI mm. Empty: one '
        "for each condition that is not compared.",
    )
    radius: Annotated[Number, Field(gt=0, le=0.05)] = Field(
        0.007, description="Of the regions in m, up to 0.05."
    )
    curves: Literal["calibrated", "current"] = Field(
        "calibrated",
        description='A region\'s "calibrated" moment, or its summed "current" as in the paper, '
        "which changes with the noise and the head's position.",
    )
    windows: Windows = Field(
        {},
        description="Where to measure peaks, each [start, end] in seconds. Empty: after the event.",
    )
    factors: Factors = Field(
        {},
        description="Of the ANOVA, each with its levels, which are parts of event names: "
        '{ attention = ["attended", "ignored"], side = ["left", "right"] }.',
    )
    behaviour_factors: Factors = Field(
        {}, description="The same for hit rate and reaction time. Empty: as factors."
    )
    hit_column: Name | Off | Auto = Field(
        "auto",
        description='The column of events.tsv with 1 for a hit and 0 for a miss, or false. "auto": '
        "hit, if it is there.",
    )
    reaction_time_column: Name | Off | Auto = Field(
        "auto", description='The same for reaction times in seconds. "auto": response_time.'
    )

    @model_validator(mode="after")
    def _fits_together(self) -> "TomographySettings":
        for name in {SENSOR, ALL_REGIONS, BEHAVIOUR} & self.regions.keys():
            raise ValueError(f"no region may be called '{name}'")
        for factors in (self.factors, self.behaviour_factors):
            if (cells := math.prod(map(len, factors.values()))) > MOST_NAMES:
                raise ValueError(
                    f"its factors make {cells:,} cells, and the limit is {MOST_NAMES:,}"
                )
        if REGION in self.factors:
            raise ValueError(f"no factor may be called '{REGION}'")
        for start, end in self.timed:
            if start < 0:
                raise ValueError(f"the window [{start:g}, {end:g}] starts before the event")
            if self.window != "auto" and end > self.window[1]:
                raise ValueError(f"the window [{start:g}, {end:g}] ends after tomography.window")
        return self

    @property
    def timed(self) -> list[tuple[float, float]]:
        """The windows of peaks and regions."""
        searched = [region.window for region in self.regions.values() if region.window != "auto"]
        return [*self.windows.values(), *searched]


def cells_of(factors: dict[str, tuple[str, ...]]) -> list[str]:
    """The condition of each combination of levels, with the last factor changing fastest."""
    return ["/".join(levels) for levels in product(*factors.values()) if levels]
