"""The `[components]` section."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from bids_app.settings.base import SettingsSection
from bids_app.settings.types import (
    SNR,
    Auto,
    Frequency,
    Interval,
    Names,
    Number,
    Off,
    Permutations,
    Positive,
    Probability,
    Share,
)

Count = Annotated[int, Field(strict=True, ge=1, le=1000)]
TrialCount = Annotated[int, Field(strict=True, ge=6)]  # fewer have no p below 0.05

_HIGHEST_LOWPASS = 0.4  # of the rate: the filter's transition then ends at half the rate
_GATING_WINDOW = 0.3


def _usual_onsets(value: Any) -> Any:
    return (0.0, 0.1) if value is True else value


class ComponentsSettings(SettingsSection):
    group_keys = frozenset({"spatial_weight", "max_lag", "threshold", "min_share"})
    reads_group = True
    seeded_level = "participant"

    lowpass: Frequency | Off = Field(
        40.0, description="In Hz, or false; for this analysis, if the trials reach higher."
    )
    rate: Frequency | Off = Field(
        100.0, description="Samples a second, or false; for this analysis, if the trials have more."
    )
    trials: TrialCount | Off = Field(
        False, description="Draw this many trials of each condition (the paper: 90), or false."
    )
    min_trials: TrialCount = Field(
        10, description="The fewest trials that a condition is decomposed with."
    )
    align_onset: Annotated[Interval | Off, BeforeValidator(_usual_onsets)] = Field(
        False,
        description="Shift each participant's response to begin at 0: the [earliest, latest] onset "
        "in seconds, true for [0, 0.1], or false. The epoch loses that much at its ends.",
    )
    snr: SNR = Field(9, description="The power ratio that regularises dSPM, with λ² = 1 / snr.")
    loose: Share = Field(0.2, description="The weight of currents along the cortex, 0 to 1.")
    depth: Share = Field(0.8, description="The exponent of depth weighting, 0 to 1.")
    dimensions: Annotated[Count, Field(ge=2)] = Field(
        65, description="The components to estimate, or as many as the rank allows."
    )
    keep: Count = Field(40, description="The components with the largest responses to cluster.")
    starts: Count = Field(5, description="Runs of FastICA; the best is used, the rest check it.")
    max_iterations: Annotated[int, Field(strict=True, ge=1, le=10**5)] = Field(
        500, description="For each run of FastICA."
    )
    permutations: Permutations = Field(
        1000, description="Sign flips of the trials, to test the components for stimulus locking."
    )
    alpha: Probability = Field(0.05, description="That test's error rate for each participant.")
    second_stimulus: Annotated[Positive, Field(le=86_400)] | Off = Field(
        False, description="Seconds after the event (the paper: 0.5), or false for no gating."
    )
    paired: Names = Field((), description="The conditions that have that stimulus. Empty: all.")
    gating_window: Interval | Auto = Field(
        "auto",
        description='[start, end] of the first response. "auto": from 0 to 0.3 s, or to the second '
        "stimulus if that is sooner.",
    )
    latencies: Literal["held-out", "both", "first"] = Field(
        "held-out",
        description='"held-out" reads trials where both responses together are largest in other '
        'trials. "both" chooses on the same trials, which favours the noisier window. "first" '
        "takes the first response's peaks, as in the paper; any noise then looks like gating.",
    )
    spatial_weight: Share = Field(
        0.75, description="Of maps in the similarity, 0 to 1; time courses have the rest."
    )
    max_lag: Annotated[Number, Field(ge=0, le=0.1)] = Field(
        0.01, description="How far time courses may be shifted to match, in seconds."
    )
    threshold: Probability | Auto = Field(
        "auto",
        description='The largest distance in a cluster, below 1. "auto": where two Gaussians '
        "fitted to the distances cross.",
    )
    min_share: Share = Field(
        0.6667, description="Of a group's participants that a cluster needs, 0 to 1."
    )

    @model_validator(mode="after")
    def _fits_together(self) -> "ComponentsSettings":
        if self.rate and not 0 < self.lowpass <= _HIGHEST_LOWPASS * self.rate:
            raise ValueError(
                f"its rate of {self.rate:g} needs a lowpass of {_HIGHEST_LOWPASS * self.rate:g} Hz "
                "or less, unless it is false"
            )
        if self.paired and not self.second_stimulus:
            raise ValueError("paired needs second_stimulus")
        window = self.first_response
        if window and not 0 <= window[0] < window[1] <= self.second_stimulus:
            raise ValueError("gating_window should lie between 0 and second_stimulus")
        return self

    def for_condition(self, name: str) -> "ComponentsSettings":
        """Without the second stimulus, if the condition has none."""
        from bids_app.runs import selected_by  # it loads NumPy, which --help must not wait for

        if not self.paired or selected_by(self.paired, [name])[0]:
            return self
        return self.model_copy(update={"second_stimulus": False})

    @property
    def first_response(self) -> tuple[float, float] | None:
        if not self.second_stimulus:
            return None
        if self.gating_window == "auto":
            return 0.0, min(_GATING_WINDOW, self.second_stimulus)
        return self.gating_window
