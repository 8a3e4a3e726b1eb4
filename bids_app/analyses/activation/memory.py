"""The bytes that each step holds at most, beside the trials."""

from collections import Counter
from collections.abc import Sequence

from bids_app.analyses.activation.settings import ActivationSettings
from bids_app.analyses.sizes import MB, Size, largest
from bids_app.derivatives.records import UntypedSummary
from bids_app.numerics.out_of_core import HELD_BYTES
from bids_app.numerics.streaming import SLAB_BYTES

SMALLER = "Shorten activation.window, or lower epochs.resample or anatomy.sources"


def participant(size: Size, settings: ActivationSettings) -> float:
    times = size.times_in((0, 0.4) if settings.window == "auto" else settings.window)
    points, block = times * size.space, min(times, 128)
    maps = min((len(size.conditions) + len(settings.contrasts)) * points, max(points, 16e6))
    scatter = size.head_positions * min(size.trials, size.rank) * size.rank
    testing = block * (32.0 * size.space + 8 * size.trials * size.rank + 8 * scatter)
    testing += 512 * size.trials * size.rank + 8 * MB * size.threads
    fitting = 2 * size.kernels(size.space) + 12 * maps + max(testing, 24 * points)
    return max(size.forward(size.space), fitting + 4 * size.trials * size.rank * times)


def group(members: Sequence[UntypedSummary], settings: ActivationSettings, threads: int) -> float:
    points = largest(members, "times") * largest(members, "sources")
    tested = (name for m in members for name, own in m["maps"].items() if "logp" in own["files"])
    stacks = (4 * count * points for count in Counter(tested).values())
    sorting = max((own if own <= HELD_BYTES else 2 * SLAB_BYTES for own in stacks), default=0)
    return sorting + 80 * points
