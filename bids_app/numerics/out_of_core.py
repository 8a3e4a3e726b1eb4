"""Arrays that grow with the participants: in memory up to a limit, and beyond it in a file."""

import math
import mmap
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from bids_app.numerics import streaming
from bids_app.numerics.blocks import blocks

Scratch = Callable[[], IO[bytes]]  # opens a new file, which vanishes once it is closed

HELD_BYTES = 2**29  # in memory, of each stack or spool

_ALIGNMENT = 64


def stacked(
    parts: Iterable[np.ndarray],
    shape: tuple[int, ...],
    scratch: Scratch | None,
    *,
    sort: bool = False,
) -> np.ndarray:
    """The parts joined along their first axis, in single precision; `sort` sorts along it.

    A large result is mapped from a file and read-only. Read it through `streaming`.
    """
    if scratch is None or 4 * math.prod(shape) <= HELD_BYTES:
        stack = np.empty(shape, np.float32)
        for rows, part in _placed(parts, shape):
            stack[rows] = part
        if sort:
            stack.sort(axis=0)
        return stack
    with scratch() as file:  # the mapping keeps it alive
        for rows, part in _placed(parts, shape):
            _write(file, 4 * rows.start * math.prod(shape[1:]), np.asarray(part, np.float32))
        stack = np.ndarray(shape, np.float32, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        if sort:
            _sort_columns(stack.reshape(len(stack), -1), file)
    return stack


def _placed(
    parts: Iterable[np.ndarray], shape: tuple[int, ...]
) -> Iterator[tuple[slice, np.ndarray]]:
    filled = 0
    for part in parts:
        if part.shape[1:] != shape[1:]:
            raise ValueError(f"a part of shape {part.shape} does not fit into {shape}")
        yield slice(filled, filled + len(part)), part
        filled += len(part)
    if filled != shape[0]:
        raise ValueError(f"the parts have {filled} rows, and the stack {shape[0]}")


def _sort_columns(mapped: np.ndarray, file: IO[bytes]) -> None:
    n, width = mapped.shape
    for columns in blocks(width, streaming.SLAB_BYTES // (4 * n)):
        slab = streaming.take_columns(mapped, columns)
        slab.sort(axis=0)
        for index, row in enumerate(slab):
            _write(file, 4 * (index * width + columns.start), row)


def _write(file: IO[bytes], offset: int, array: np.ndarray) -> None:
    """Not through a mapping, where a full disk would kill the process."""
    file.seek(offset)
    left = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    while left:
        left = left[file.write(left) :]
    file.flush()


@dataclass(frozen=True)
class _OnDisk:
    start: int
    stop: int
    shape: tuple[int, ...]
    dtype: np.dtype
    by_column: bool  # its layout is kept, since BLAS rounds by it


class DiskBackedList:
    """A sequence of arrays to pass over again and again, from any number of threads."""

    def __init__(self, arrays: Iterable[np.ndarray], scratch: Scratch | None) -> None:
        self._held: list[np.ndarray] = []
        self._windows: list[list[_OnDisk]] = []
        room, end = HELD_BYTES, 0
        for array in arrays:
            room -= array.nbytes
            if scratch is None or room >= 0:
                self._held.append(array)
                continue
            if not self._windows:
                self._file = scratch()
                weakref.finalize(self, self._file.close)
            by_column = array.flags.f_contiguous and not array.flags.c_contiguous
            # No mapping can be empty.
            content = (array.T if by_column else array) if array.size else np.zeros(1)
            _write(self._file, end, content)
            stored = _OnDisk(end, end + content.nbytes, array.shape, array.dtype, by_column)
            if not self._windows or end - self._windows[-1][0].start >= streaming.WINDOW_BYTES:
                self._windows.append([])
            self._windows[-1].append(stored)
            end = stored.stop + -stored.stop % _ALIGNMENT

    def __iter__(self) -> Iterator[np.ndarray]:
        yield from self._held
        for window in self._windows:
            start = window[0].start - window[0].start % mmap.ALLOCATIONGRANULARITY
            length = window[-1].stop - start
            mapped = mmap.mmap(self._file.fileno(), length, access=mmap.ACCESS_READ, offset=start)
            for stored in window:
                yield np.ndarray(
                    stored.shape,
                    stored.dtype,
                    mapped,
                    stored.start - start,
                    order="F" if stored.by_column else "C",
                )
