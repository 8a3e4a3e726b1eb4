"""The `[activation]` section."""

from typing import Annotated

from pydantic import Field

from bids_app.settings.base import SettingsSection
from bids_app.settings.types import SNR, Auto, Interval, Pairs, Probability


class ActivationSettings(SettingsSection):
    group_keys = frozenset({"q", "consistency_p"})
    sources_from = "space"

    window: Interval | Auto = Field(
        "auto", description='[start, end] in seconds. "auto": what the epoch has of [0, 0.4].'
    )
    snr: SNR | Auto = Field(
        "auto",
        description='A fixed power ratio, with λ² = 1 / snr (MNE\'s usual λ² is snr = 9). "auto": '
        "measured at each time.",
    )
    contrasts: Pairs = Field(
        (), description='Pairs of conditions to test against each other: [["hand", "foot"]].'
    )
    min_trials: Annotated[int, Field(strict=True, ge=4)] = Field(
        5, description="The fewest trials that a condition is tested with; 4 or more."
    )
    q: Probability = Field(0.05, description="The false discovery rate of the partial conjunction.")
    consistency_p: Probability = Field(
        1e-6, description="The consistency map counts participants with p below this."
    )
