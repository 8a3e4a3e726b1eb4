"""The bytes that each step holds at most, beside the trials."""

from collections.abc import Sequence

from bids_app.analyses.dipoles.settings import DipolesSettings
from bids_app.analyses.dipoles.summary import DipolesSummary
from bids_app.analyses.sizes import MB, Size

SMALLER = "Lower epochs.resample, or fit fewer conditions or dipoles.windows"

_GRID = 3000  # positions to start from, at most


def participant(size: Size, settings: DipolesSettings) -> float:
    fits = max(len(settings.windows), 1) + len(settings.models) if settings.windows != "auto" else 1
    fields = 32 * size.channels * size.samples * len(size.conditions) * (fits + size.head_positions)
    searching = 48 * _GRID * size.rank * (1 + size.head_positions) + 60 * MB * size.threads
    most_trials = max(size.conditions.values(), default=0)
    return fields + searching + 4 * most_trials * size.channels * size.samples


def group(summaries: Sequence[DipolesSummary], settings: DipolesSettings, threads: int) -> float:
    dipoles = max(len(s.windows) for s in summaries)
    dipoles += sum(len(model.names) for model in settings.models.values())
    values = max(len(s.conditions) for s in summaries) * max(len(s.times) for s in summaries)
    return 100 * len(summaries) * dipoles * values + 40 * settings.permutations
