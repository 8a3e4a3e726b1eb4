"""The `[networks]` section."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from bids_app.settings.base import SettingsSection
from bids_app.settings.types import (
    SNR,
    Bands,
    Cycles,
    FewNames,
    Number,
    Off,
    Permutations,
    Positive,
    Probability,
    Share,
    Switch,
)

ATLAS = "desikan-killiany"
FEWEST_PARCELS, MOST_PARCELS = 6, 400

_NARROWEST = 0.05  # Hz, for a band's width and its lower edge


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, float) else value


def _parcellation(value: object) -> int | str:
    if isinstance(value, str) and (value == ATLAS or value.endswith(".annot")):
        return value
    if type(value) is int and value % 2 == 0 and FEWEST_PARCELS <= value <= MOST_PARCELS:
        return value
    raise ValueError("it is none of the three kinds")


Count = Annotated[int, Field(strict=True, ge=1, le=10_000)]
Shares = Annotated[
    tuple[Probability, ...],
    Field(min_length=1, max_length=10),
    BeforeValidator(_as_list),
    AfterValidator(lambda shares: tuple(dict.fromkeys(shares))),
]


class SimulationSettings(SettingsSection):
    frequency: Annotated[Number, Field(ge=1, le=100)] = Field(
        10, description="Of the Morlet wavelet that shapes the simulated signals, in Hz."
    )
    cycles: Cycles = Field(5, description="The cycles of that wavelet.")
    duration: Annotated[Number, Field(ge=10, le=3600)] = Field(
        300, description="Of each simulation, from 10 to 3600 s."
    )
    collapse: Count = Field(100, description="Simulations for the weights of the sources.")
    coupled: Count = Field(100, description="Simulations of each edge with perfect coupling.")
    uncoupled: Count = Field(500, description="Simulations without any coupling.")
    percentile: Annotated[Number, Field(gt=0, lt=100)] = Field(
        99, description="Of their PPC, which an edge's mean must exceed when it is coupled."
    )


class NetworksSettings(SettingsSection):
    group_keys = frozenset({"k", "q", "rule", "aac_ranking", "permutations", "alpha", "correction"})
    reads_group = True
    seeded_level = "participant"
    continuous = True

    states: FewNames = Field(
        (),
        description="Tasks, or names of stretches in events.tsv; each pair is compared. Empty: "
        "each task whose trials are not analysed (or else all), uncompared.",
    )
    bands: Bands = Field(
        {"delta": (0.4, 1.5), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 22)},
        description="Each [lowest, highest] in Hz, up to a third of the rate. A new table replaces "
        "it.",
    )
    rate: Annotated[Number, Field(ge=10, le=1000)] = Field(
        100, description="The sampling rate of this analysis, from 10 to 1000 Hz."
    )
    window: Annotated[Number, Field(ge=0.5, le=30)] = Field(
        2,
        description="Seconds, from 0.5 to 30, in which AAC regresses, and in which epochs.reject "
        "and epochs.flat are judged.",
    )
    min_duration: Positive = Field(
        20,
        description="The fewest seconds of a state; a band also needs ten of its slowest cycles.",
    )
    max_duration: Positive | Off = Field(
        False,
        description="Use only the first so many seconds of a state (the paper: 300), or false.",
    )
    equalise: Switch = Field(
        True, description="Cut a participant's named states to the length of the shortest."
    )
    parcels: Annotated[int | str, PlainValidator(_parcellation)] = Field(
        58,
        description=f"An even number of mirror-symmetric parcels, from {FEWEST_PARCELS} to "
        f'{MOST_PARCELS}; "{ATLAS}"; or the path of an lh.*.annot of fsaverage, beside its rh.',
    )
    snr: SNR = Field(9, description="The power ratio that regularises dSPM, with λ² = 1 / snr.")
    depth: Share = Field(0.8, description="The exponent of depth weighting, 0 to 1.")
    fidelity: Switch = Field(True, description="Mask the edges that the sensors cannot resolve.")
    simulation: SimulationSettings = Field(
        SimulationSettings(), description="The simulations behind the two operators."
    )
    k: Shares = Field(
        (0.1, 0.2, 0.3),
        description="Shares of each participant's edges that count as strong; the first is drawn.",
    )
    q: Probability = Field(0.05, description="The false discovery rate of a consistent network.")
    rule: Literal["corrected", "neonets"] = Field(
        "corrected",
        description='"corrected", or "neonets" for the rule of the authors\' code, which finds a '
        "network in noise too.",
    )
    aac_ranking: Literal["absolute", "signed"] = Field(
        "absolute",
        description='The strongest AAC is the largest "absolute" value, as in the paper, or the '
        'largest "signed" one. Without coupling, AAC is below zero.',
    )
    permutations: Permutations = Field(2000, description="For the comparisons of density.")
    alpha: Probability = Field(0.05, description="The level of comparisons and correlations.")
    correction: Literal["fdr", "palva"] = Field(
        "fdr",
        description='"fdr", or "palva" as in the paper: drop the alpha · tests weakest results, '
        "which does not control the FDR.",
    )

    @model_validator(mode="after")
    def _fits_together(self) -> "NetworksSettings":
        for name, (low, high) in self.bands.items():
            if high > self.rate / 3:
                raise ValueError(f"the band {name} needs a rate of {3 * high:g} Hz or more")
            if min(low, high - low) < _NARROWEST:
                raise ValueError(
                    f"the band {name} should be {_NARROWEST:g} Hz wide or more, and start there or "
                    "above"
                )
        if self.max_duration and self.max_duration < self.min_duration:
            raise ValueError("max_duration should not be below min_duration")
        return self

    @property
    def window_samples(self) -> int:
        return round(self.window * self.rate)

    @property
    def annotation(self) -> str | None:
        return self.parcels if isinstance(self.parcels, str) and self.parcels != ATLAS else None
