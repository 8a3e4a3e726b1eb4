"""The bytes that each step holds at most, beside the trials."""

from collections.abc import Sequence

from bids_app.analyses.dipoles.settings import DipolesSettings
from bids_app.analyses.sizes import MB, Size, largest
from bids_app.derivatives.records import UntypedSummary

SMALLER = "Lower epochs.resample, or fit fewer conditions or dipoles.windows"

_GRID = 3000  # places to start from, at most


def participant(size: Size, settings: DipolesSettings) -> float:
    fits = max(len(settings.windows), 1) + len(settings.models) if settings.windows != "auto" else 1
    fields = 32 * size.channels * size.samples * len(size.conditions) * (fits + size.head_positions)
    searching = 48 * _GRID * size.rank * (1 + size.head_positions) + 60 * MB * size.threads
    return fields + searching + 4 * size.largest_condition * size.channels * size.samples


def group(members: Sequence[UntypedSummary], settings: DipolesSettings, threads: int) -> float:
    waveforms = largest(members, "windows") * largest(members, "conditions")
    waveforms += sum(len(m.names) for m in settings.models.values()) * largest(
        members, "conditions"
    )
    return 100 * len(members) * waveforms * largest(members, "times") + 40 * settings.permutations
