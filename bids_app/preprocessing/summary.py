"""What the steps to epochs, to states and to the noise covariance say of their work."""

from typing import Literal

from bids_app.summary import Summary

NoiseSource = Literal["supplied", "baseline", "empty-room", "rest", "ad-hoc"]


class SignalsSummary(Summary):
    """What epochs and states have in common."""

    channels: dict[str, int]  # by type, how many are good
    bad_channels: list[str]
    standard_electrodes: bool  # whether their positions are a montage's
    device_to_head: list[list[list[float | None]] | None]  # 4 by 4, for each run that has one
    movement_limit: float | None = None  # in m, if it was checked


class ConditionCount(Summary):
    kept: int
    dropped: dict[str, int]  # by reason


class EpochsSummary(SignalsSummary):
    conditions: dict[str, ConditionCount]
    limits: dict[str, float]  # by channel type: the largest peak-to-peak amplitude kept, in SI
    are_averages: bool
    window: tuple[float, float]  # s
    baseline: tuple[float, float] | None  # s
    sampling_rate: float  # Hz
    highpass: float | None  # Hz; of our own filter
    lowpass: float | None
    projections: list[str]  # those applied, but for the average reference


class StateDuration(Summary):
    kept: float  # s
    dropped: dict[str, float]  # s, by reason
    tasks: list[str]  # those that it was found in


class StatesSummary(SignalsSummary):
    states: dict[str, StateDuration]
    limits: dict[str, dict[str, float]]  # by state, then as for epochs
    highpass: float  # Hz; the band that all runs were recorded with
    lowpass: float


class RankEvidence(Summary):
    channels: int
    rank_by_header: int
    rank_by_data: int | None  # None if there were too few samples
    singular_values: list[float]  # descending


class ModalityNoise(RankEvidence):
    source: NoiseSource
    rank: int  # of the whitener
    whitened_variance: float  # of single trials; near 1 if the covariance describes them
    shrinkage: float | None = None  # with `samples`, only for a covariance that was estimated
    samples: int | None = None


class NoiseSummary(Summary):
    modalities: dict[str, ModalityNoise]  # "MEG" and "EEG"
