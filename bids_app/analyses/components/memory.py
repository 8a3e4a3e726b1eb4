"""The bytes that each step holds at most, beside the trials."""

from collections.abc import Sequence

from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.analyses.sizes import MB, Size, held, largest
from bids_app.derivatives.records import UntypedSummary

SMALLER = "Lower components.dimensions, components.keep, components.rate or anatomy.sources"


def participant(size: Size, settings: ComponentsSettings) -> float:
    trials = min(settings.trials or size.trials, size.largest_condition)
    samples = trials * size.times_in("auto", 1 / min(settings.rate or size.rate, size.rate))
    dimensions = min(settings.dimensions, size.rank)
    maps = size.cortex * dimensions * (72 + 48 * min(size.threads, settings.starts))
    work = 8 * samples * size.rank + max(maps, 48 * samples * dimensions) + 50 * MB
    work += 40 * (size.rank * size.head_positions) ** 2 + 40 * settings.permutations
    return max(
        size.forward(size.cortex), 2 * size.kernels(size.cortex) + max(work, size.minimum_norm)
    )


def group(members: Sequence[UntypedSummary], settings: ComponentsSettings, threads: int) -> float:
    kept = sum(max(own["kept"] for own in m["conditions"].values()) for m in members)
    sources, distances = largest(members, "sources"), 2 * kept**2
    each_thread = 8000 * kept + 4 * sources * min(kept, 1800)
    shared = held(4 * kept * sources) + distances + held(distances)
    return shared + 80 * kept * largest(members, "times") + threads * each_thread + 150 * MB
