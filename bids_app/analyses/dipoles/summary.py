"""What the steps of `dipoles` say of their work. Times are in s, and goodness is from 0 to 1."""

from bids_app.second_level.design import GroupTestSummary
from bids_app.second_level.group import WindowsSummary
from bids_app.summary import Summary


class _Attempt(Summary):
    fit: str  # the name of the window or the model
    condition: str  # of a model, those it was fitted on
    status: str  # accepted, or else why this is no result


class UnfittedModel(_Attempt):
    lacking: list[str]  # the regions that were not found, or the conditions without trials


class FitSummary(_Attempt):
    goodness: float
    time: float  # of the best single dipole, or of the strongest field that a model was fitted to
    trials: int


class ModelSummary(FitSummary):
    steps: dict[str, float]  # the goodness as each dipole was added
    overlap: float | None  # the largest multiple correlation of a dipole's field with the others'
    applied: dict[str, float]  # the goodness in each condition
    share_fitted: dict[str, float]  # of each condition's trials, those it was fitted on


class DipolesSummary(WindowsSummary):
    conditions: list[str]
    lowpass: float | None  # in Hz, if the averages were filtered
    channels: int
    rank: int
    head_positions: int
    fits: list[ModelSummary | FitSummary | UnfittedModel]


class DipoleTestSummary(Summary):
    fit: str
    condition: str  # one, or a contrast
    dipole: str
    test: GroupTestSummary


class Period(Summary):
    """A significant stretch of one sign."""

    start: float
    end: float
    peak: float  # the largest effect, in nA·m
    p: float


class WaveformTestSummary(DipoleTestSummary):
    conditions: list[str]
    biased: bool  # whether the model was fitted on one side of the contrast
    p: float  # the least, corrected for all times
    periods: list[Period]


class DipolesGroupSummary(Summary):
    participants: list[str]
    windows: dict[str, tuple[float, float]]
    conditions: list[str]
    models: list[str]
    location_tests: list[DipoleTestSummary]  # their results are in the table `tests`
    waveform_tests: list[WaveformTestSummary]
