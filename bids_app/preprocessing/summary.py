"""What the steps from cleaning to the noise covariance say of their work."""

from typing import Literal

from bids_app.summary import Summary

NoiseSource = Literal["supplied", "baseline", "empty-room", "rest", "ad-hoc"]

INNER_ORDER, OUTER_ORDER = 8, 3  # they define the terms that an `Expansion` counts


class Expansion(Summary):
    """Of the Maxwell filter: what all runs share, noise recordings too."""

    origin: list[float]  # head coordinates, in m
    destination: list[list[float]]  # device to head
    moments: list[int]  # the terms kept, the inner ones first

    @property
    def rank(self) -> int:
        return sum(moment < INNER_ORDER * (INNER_ORDER + 2) for moment in self.moments)


class MaxwellSummary(Summary):
    calibration: str | None  # a file's name, or "the header"
    crosstalk: str | None
    rank: int
    tsss_courses: tuple[int, float, int] | None  # removed per window: least, median and most


class CleaningSummary(Summary):
    steps: list[str]  # keys of STEP_NAMES, without "ica"
    bad_channels: dict[str, str]  # to their reasons
    reconstructed: list[str]  # those of them that the Maxwell filter restored
    removed_coil_signals: bool
    largest_distance: float | None  # of the head from its modelled position in m, if tracked
    positions_from: list[str]  # of "coils", "channels" and "file"
    expansion: Expansion | None
    maxwell: MaxwellSummary | None = None


class Decomposition(Summary):
    components: int
    converged: bool
    removed: list[int]
    eog: int  # how many of them were the eyes'
    ecg: int
    rank: int  # that is left


class IcaSummary(Summary):
    modalities: dict[str, Decomposition]  # "MEG" and "EEG", if there was anything to remove
    seconds: float = 0.0  # of signal that it was fitted to
    has_eog: bool = False
    heart: str = ""  # where heartbeats were found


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
