"""The `[regression]` section."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from bids_app.settings.base import SettingsSection
from bids_app.settings.types import (
    SNR,
    Auto,
    Band,
    Cycles,
    FewNames,
    FrequencyStep,
    Interval,
    Names,
    Off,
    Pairs,
    Permutations,
    Probability,
    Share,
    TimeStep,
    require_few_frequencies,
)


def _as_formula(value: Any) -> Any:
    return "1" if value == 1 else value  # as --set reads regression.formula=1


class RegressionSettings(SettingsSection):
    group_keys = frozenset(
        {"terms", "contrasts", "permutations", "alpha", "cluster_p", "mass", "correlate", "regions"}
    )
    reads_group = True
    seeded_level = "group"

    formula: Annotated[str, BeforeValidator(_as_formula), Field(pattern=r"\S")] = Field(
        "trial_type",
        description="The model, over columns of events.tsv or of the epochs' metadata, such as "
        '"JA * previous(JA)" or "first(JA) + JA".',
    )
    sequence: Names = Field(
        (),
        description="The events that previous() and first() look back over, beside those of "
        "epochs.conditions.",
    )
    measure: Literal["power", "amplitude"] = Field(
        "power", description='What is modelled: "power" in dB, or the signal\'s "amplitude".'
    )
    eeg_reference: Names = Field(
        (), description="Channels whose mean is the reference at the sensors. Empty: the average."
    )
    frequencies: Band = Field((5, 45), description="[lowest, highest] in Hz, for power.")
    frequency_step: FrequencyStep = Field(1, description="In Hz.")
    cycles: Cycles = Field(5, description="Of the wavelets.")
    time_step: TimeStep = Field(
        0.005, description="In seconds, for power; amplitude keeps the trials' samples."
    )
    window: Interval | Auto = Field(
        "auto", description='[start, end] in seconds. "auto": all that the epoch supports.'
    )
    baseline: Interval | Auto = Field(
        "auto", description="For power, as ersp.baseline. Amplitude has that of epochs.baseline."
    )
    source_window: Interval | Auto | Off = Field(
        "auto",
        description="[start, end] in seconds for the model at the sources, or false for none. "
        '"auto": what the window has of [0.4, 0.55].',
    )
    source_band: Band = Field((15, 25), description="[lowest, highest] in Hz, for source power.")
    snr: SNR = Field(
        9, description="The power ratio that regularises the minimum norm, with λ² = 1 / snr."
    )
    depth: Share = Field(0.8, description="The exponent of its depth weighting, 0 to 1.")
    terms: Names = Field(
        (), description="The terms to test. Empty: all, but the Intercept only if it is alone."
    )
    contrasts: Pairs = Field(
        (), description='Pairs of terms for paired tests of their t-values: [["JA", "first(JA)"]].'
    )
    permutations: Permutations = Field(
        1000, description="For each test; all of them, if there are no more."
    )
    alpha: Probability = Field(0.05, description="The family-wise error rate of each test.")
    cluster_p: Probability = Field(0.05, description="Points with p below this form clusters.")
    mass: Literal["z", "logp"] = Field(
        "z",
        description='What a cluster sums: "z", or "logp" for −ln p, as in the authors\' toolbox.',
    )
    correlate: FewNames = Field(
        (),
        description="Numeric columns of participants.tsv to correlate with the means of clusters "
        "and regions, each with the others and group.nuisance held fixed.",
    )
    regions: Names = Field(
        (), description='Desikan-Killiany regions to take means of, such as "right supramarginal".'
    )

    @model_validator(mode="after")
    def _has_few_frequencies(self) -> "RegressionSettings":
        require_few_frequencies(self.frequencies, self.frequency_step)
        return self

    @property
    def columns(self) -> list[str]:
        return list(self.correlate)

    @property
    def frequency_range(self) -> tuple[float, float]:
        return self.frequencies

    @property
    def cycles_at(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return self.frequencies, (self.cycles, self.cycles)
