"""The maps behind a figure, and their packing for the viewer in the page."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_app.numerics.blocks import blocks
from bids_app.report.figures.scales import Scale
from bids_app.wording import with_minus

_RAMP_STEPS = 64


@dataclass(frozen=True)
class Series:
    """One map, several with their `titles`, or a course of maps at `times` (s)."""

    values: np.ndarray  # (frames, sources)
    scale: Scale
    titles: Sequence[str] = ("",)
    times: np.ndarray | None = None
    peaks: Sequence[int] = ()  # the frames that matter most, best first
    source: int | None = None  # of the best peak, where the map alone does not say

    @classmethod
    def over_time(
        cls,
        values: np.ndarray,
        scale: Scale,
        times: np.ndarray,
        peaks: Sequence[int],
        source: int | None = None,
    ) -> "Series":
        return cls(values, scale, _in_ms(times), times, peaks, source)

    def summit(self, allowed: np.ndarray | bool = True) -> tuple[int, int]:
        """The frame and source to show first."""
        frame = int(self.peaks[0] if len(self.peaks) else self.scale.largest(self.values).argmax())
        heights = np.nan_to_num(self.scale.size(self.values[frame]), nan=-1.0)
        highest = int(np.where(allowed, heights, -np.inf).argmax())
        return frame, highest if self.source is None else self.source


def _in_ms(times: np.ndarray) -> list[str]:
    decimals = int(len(times) > 1 and np.diff(times).min() < 0.00099)
    return [with_minus(f"{1000 * time:z.{decimals}f} ms") for time in times]


@dataclass(frozen=True)
class Packed:
    """A series as small codes. Code 0 is NaN; the others stand for a sign and a level of size."""

    data: bytes  # deflated differences from one frame to the next
    dtype: type[np.unsignedinteger]
    series: Series  # without its values
    legend: dict[str, Any]  # what the codes mean
    n_sources: int
    frames: np.ndarray  # those of the series that `data` holds
    first: tuple[int, int]  # the frame and source to open with

    @classmethod
    def of(cls, series: Series, allowed: np.ndarray | bool = True) -> "Packed":
        codes, legend = _encode(series.values, series.scale)
        bare = replace(series, values=np.empty((0, 0)))
        frames, first = np.arange(len(codes)), series.summit(allowed)
        return cls(_deflate(codes), codes.dtype.type, bare, legend, codes.shape[1], frames, first)

    def codes(self) -> np.ndarray:
        steps = np.frombuffer(zlib.decompress(self.data), self.dtype).reshape(-1, self.n_sources)
        return steps.cumsum(axis=0, dtype=self.dtype)

    def within(self, most_bytes: float) -> "Packed":
        """With times left out evenly until it fits, but not its peaks."""
        if self.series.times is None or len(self.data) <= most_bytes:
            return self
        codes, packed, stride = self.codes(), self, 1
        while len(packed.data) > most_bytes and stride < len(codes):
            stride = max(stride + 1, int(stride * len(packed.data) / max(most_bytes, 1)))
            kept = np.isin(self.frames, [self.frames[-1], self.first[0], *self.series.peaks])
            kept[::stride] = True
            packed = replace(self, data=_deflate(codes[kept]), frames=self.frames[kept])
        return packed

    def for_the_page(self) -> dict[str, Any]:
        series, (frame, source) = self.series, self.first
        return self.legend | {
            "codes": base64.b64encode(self.data).decode(),
            "wide": self.dtype is np.uint16,
            "sources": self.n_sources,
            "titles": [series.titles[index].replace("\n", ", ") for index in self.frames],
            "times": None if series.times is None else _rounded(1000 * series.times[self.frames]),
            "allFrames": len(series.titles),
            "firstFrame": int(np.searchsorted(self.frames, frame)),
            "firstSource": source,
        }


def fitted_into(budget: float, maps: Sequence[Packed]) -> list[Packed]:
    """Small ones stay whole, and the large ones share what is left of `budget` bytes."""
    fitted = list(maps)
    order = sorted(range(len(maps)), key=lambda index: len(maps[index].data))
    for done, index in enumerate(order):
        fitted[index] = maps[index].within(budget / (len(maps) - done))
        budget -= len(fitted[index].data)
    return fitted


def _encode(values: np.ndarray, scale: Scale) -> tuple[np.ndarray, dict[str, Any]]:
    finite = np.isfinite(values)
    lowest, highest = (end(values, initial=0, where=finite) for end in (np.min, np.max))
    top = float(max(highest, -float(lowest), scale.high, 1e-30))
    signs = 2 if lowest < 0 else 1
    if scale.whole_numbers:
        floors = middles = np.arange(round(top) + 1.0)
        threshold = round(scale.low)
    else:
        # Levels grow as squares, to tell p = 0.01 from 0.001 beside a peak of p = 1e-100. One of
        # them starts at the figure's threshold, so that the viewer colours the same places.
        count = 254 // signs
        threshold = int(count * np.sqrt(scale.low / top))
        unit = scale.low / threshold**2 if threshold else top / count**2
        threshold = max(threshold, int(scale.low > 0))
        floors, middles = (unit * (np.arange(count) + part) ** 2 for part in (0, 0.5))
        middles[0] = 0
    codes = np.empty(values.shape, np.uint8 if signs * len(floors) < 256 else np.uint16)
    for block in blocks(len(values), 16):
        size = np.abs(values[block])
        level = size + 0.5 if scale.whole_numbers else np.sqrt(size / np.float32(unit))
        # Rounding must not carry a value across the threshold.
        least, most = (size >= scale.low) * np.float32(threshold), len(floors) - 1
        level = np.clip(level, least, np.where(size >= scale.low, most, max(threshold - 1, 0)))
        level = np.floor(level) + 1 + (values[block] < 0) * np.float32(len(floors))
        codes[block] = np.nan_to_num(level, copy=False)
    levels, steps = np.arange(len(floors)), len(floors) - 1 if scale.whole_numbers else _RAMP_STEPS
    negative = levels if scale.signed else np.full(len(floors), -1)
    return codes, {
        "label": scale.label,
        "counts": scale.whole_numbers,
        "signed": scale.signed,
        "top": float(scale.high or top),
        "floors": _rounded(floors),
        "threshold": threshold,
        "values": [None, *_rounded(np.r_[middles, -middles][: signs * len(floors)])],
        "levels": [-1, *np.r_[levels, negative][: signs * len(floors)].tolist()],
        "ramps": [
            np.round(255 * scale.ramp(np.linspace(0, 1, steps), sign)[:, :3]).astype(int).tolist()
            for sign in (1, -1)[: 1 + scale.signed]
        ],
    }


def _rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _deflate(codes: np.ndarray) -> bytes:
    steps = codes.copy()
    steps[1:] -= codes[:-1]
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)  # noise has no longer matches to look for
    return packer.compress(steps.tobytes()) + packer.flush()
