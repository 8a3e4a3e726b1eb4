"""The `[ersp]` section."""

import math
from typing import Annotated, Literal

from pydantic import Field, model_validator

from bids_app.settings.base import SettingsSection
from bids_app.settings.types import (
    SNR,
    Auto,
    Band,
    Bands,
    Cycles,
    FrequencyStep,
    Interval,
    Number,
    Pairs,
    Permutations,
    Probability,
    Share,
    TimeStep,
    require_few_frequencies,
)


class ERSPSettings(SettingsSection):
    group_keys = frozenset({"contrasts", "permutations", "alpha", "extent_power", "height_power"})
    reads_group = True
    sources_from = "space"
    seeded_level = "group"

    bands: Bands = Field(
        {"beta": (12, 18)},
        description="The bands to map, each [lowest, highest] in Hz. A new table replaces it.",
    )
    frequencies: Band | Auto = Field(
        "auto",
        description='[lowest, highest] in Hz, for the chart and the bands. "auto": [4, 25], '
        "widened to hold the bands.",
    )
    frequency_step: FrequencyStep = Field(1, description="In Hz.")
    cycles: Cycles | tuple[Cycles, Cycles] | Auto = Field(
        "auto",
        description="Of the wavelets: one number, or [at the lowest, at the highest frequency]. "
        '"auto": rising from 1 at 4 Hz to 7 at 25 Hz, and constant outside.',
    )
    time_step: TimeStep = Field(0.02, description="In seconds.")
    window: Interval | Auto = Field(
        "auto", description='[start, end] in seconds. "auto": all that the wavelets support.'
    )
    baseline: Interval | Auto = Field(
        "auto",
        description='[start, end] in seconds. "auto": the times given as epochs.baseline, or else '
        "all that the wavelets support up to 0.",
    )
    reference: Literal["mean-db", "mean-power"] = Field(
        "mean-db",
        description='"mean-db" subtracts the baseline\'s mean dB. "mean-power", the paper\'s, '
        "divides by its mean power, which biases the maps below zero.",
    )
    whitening: Literal["auto", "noise", "epoch"] = Field(
        "auto",
        description='By the "noise" covariance, or by that of the whole "epoch". "auto": the epoch '
        "if the noise is the baseline's or supplied, since that can bias the maps upwards.",
    )
    snr: SNR = Field(1, description="The power ratio that regularises eLORETA, with λ² = 1 / snr.")
    min_trials: Annotated[int, Field(strict=True, ge=1)] = Field(
        5, description="The fewest trials that a condition is mapped with."
    )
    contrasts: Pairs = Field(
        (), description='Pairs of conditions for paired tests: [["hand", "foot"]].'
    )
    permutations: Permutations = Field(
        10_000, description="For each test; all of them, if there are no more."
    )
    alpha: Probability = Field(0.05, description="The family-wise error rate of each test.")
    extent_power: Share = Field(0.5, description="TFCE's E, 0 to 1.")
    height_power: Annotated[Number, Field(ge=1, le=4)] = Field(2, description="TFCE's H, 1 to 4.")

    @model_validator(mode="after")
    def _holds_the_bands(self) -> "ERSPSettings":
        low, high = self.frequency_range
        require_few_frequencies((low, high), self.frequency_step)
        for name, band in self.bands.items():
            if self.frequencies != "auto" and (band[0] < low or band[1] > high):
                raise ValueError(
                    f"the band {name} reaches outside frequencies, {low:g} to {high:g}"
                )
        return self

    @property
    def frequency_range(self) -> tuple[float, float]:
        if self.frequencies != "auto":
            return self.frequencies
        edges = [4.0, 25.0, *(edge for band in self.bands.values() for edge in band)]
        steps_below = math.floor((4 - min(edges)) / self.frequency_step + 1e-9)
        return 4 - steps_below * self.frequency_step, max(edges)

    @property
    def cycles_at(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Two frequencies and their cycles, between which the others' lie on a line."""
        if self.cycles == "auto":
            return (4, 25), (1, 7)
        both = self.cycles if isinstance(self.cycles, tuple) else (self.cycles, self.cycles)
        return self.frequency_range, both
