"""How large the work will be, as far as headers and settings tell, for estimates of its memory.

Each analysis has a `memory.py`, with the bytes that its two steps hold at most. Their factors
count the arrays of a shape that exist at once; `make validate ONLY=memory` holds them to
measurements.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from bids_app.numerics.out_of_core import HELD_BYTES
from bids_app.numerics.streaming import SLAB_BYTES, WINDOW_BYTES

MB = 1e6


@dataclass(frozen=True)
class Size:
    """Of one recording. Where the signals alone can tell, it is the most that is possible."""

    events: Mapping[str, int]  # trials by event name; none for states
    conditions: Mapping[str, int]
    runs: int
    channels: int
    rank: int
    span: tuple[float, float]  # of a trial
    rate: float
    head_positions: int
    cortex: int  # sources
    space: int
    volume: int
    threads: int

    @property
    def trials(self) -> int:
        return sum(self.events.values())

    @property
    def samples(self) -> int:
        return self.times_in("auto")

    @property
    def data(self) -> float:
        """The bytes of all trials."""
        return 4.0 * self.trials * self.channels * self.samples

    def times_in(self, window: Sequence[float] | Literal["auto"], step: float = 0.0) -> int:
        """Samples, or else steps, in what the trials have of a window."""
        start, end = self.span if window == "auto" else window
        length = min(end, self.span[1]) - max(start, self.span[0])
        return int(max(length, 0) / (step or 1 / self.rate)) + 2

    def kernels(self, sources: int) -> float:
        """The bytes of a whitened gain or a kernel for each head position."""
        return 12.0 * sources * self.rank * self.head_positions

    def forward(self, sources: int) -> float:
        """The bytes that making those gains takes at most."""
        return self.kernels(sources) + 30.0 * sources * self.channels

    @property
    def minimum_norm(self) -> float:
        """The bytes that making one such kernel takes: three gains in double precision."""
        return 72.0 * self.cortex * self.rank


def held(n_bytes: float) -> float:
    """Of a stack or a spool of at most this size; the rest goes to the work folder."""
    return min(n_bytes, HELD_BYTES)


def streamed(n_bytes: float, threads: int) -> float:
    """What passing over one takes: a slab of its columns, and for each thread two windows."""
    return min(n_bytes, SLAB_BYTES) + 2 * WINDOW_BYTES * threads * (n_bytes > HELD_BYTES)
