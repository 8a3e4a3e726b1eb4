"""Arrays that grow with the participants, and beyond a limit are mapped from a file.

A mapped page counts as the process's memory from the moment it is read. So passes go through the
first axis a few rows at a time, and let go of the pages in between. Other arrays are unaffected.
"""

import math
import mmap
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Literal, TypeVar

import numpy as np

from bids_app.numerics.blocks import blocks, map_blocks

Result = TypeVar("Result")

WINDOW_BYTES = 2**25  # of a file, mapped at once
SLAB_BYTES = 2**27  # of columns, copied for each pass over the rows


def release(array: np.ndarray) -> None:
    """Let go of a read-only mapping's pages. Whatever is read again comes back from the file."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        with memoryview(owner) as view:
            if view.readonly:  # a private copy would lose its changes
                owner.madvise(mmap.MADV_DONTNEED)


def row_blocks(array: np.ndarray, size: int | None = None) -> Iterator[slice]:
    """Slices of the first axis, each released when the next is asked for."""
    for block in blocks(len(array), size or WINDOW_BYTES // max(array[:1].nbytes, 1)):
        yield block
        release(array)


def pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Contiguous parts that together hold the array's values, in order."""
    array = np.atleast_1d(array)
    return (np.ascontiguousarray(array[block]) for block in row_blocks(array))


def take_rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`array[rows]`."""
    taken = np.empty((len(rows), *array.shape[1:]), array.dtype)
    for block in blocks(len(rows), 16):  # the system may map megabytes around each
        taken[block] = array[rows[block]]
        release(array)
    return taken


def take_columns(array: np.ndarray, *index: slice | np.ndarray) -> np.ndarray:
    """`array[..., *index]`, as a contiguous copy."""
    taken = np.empty((len(array), *array[:0][..., *index].shape[1:]), array.dtype)
    for block in row_blocks(array):
        taken[block] = array[block][..., *index]
    return taken


def map_columns(
    work: Callable[[np.ndarray], Result],
    array: np.ndarray,
    size: int,
    n_jobs: int = 1,
    order: np.ndarray | None = None,
) -> Iterator[Result]:
    """`work` on each block of `size` along the last axis, which is taken in `order` if given."""
    size = max(size, 1)
    blocks_per_slab = max(SLAB_BYTES // max(array[..., :size].nbytes, 1), 1)

    def on_block(slab: np.ndarray, block: slice) -> Result:
        return work(slab[..., block])

    for part in blocks(array.shape[-1], size * blocks_per_slab):
        of_slab = partial(on_block, take_columns(array, part if order is None else order[part]))
        yield from map_blocks(of_slab, part.stop - part.start, size, n_jobs)
        del of_slab  # before the next slab is made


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

    A large result is mapped from a file and read-only. Read it through the passes above.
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
    for columns in blocks(width, SLAB_BYTES // (4 * n)):
        slab = take_columns(mapped, columns)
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
    order: Literal["C", "F"]  # its layout is kept, since BLAS rounds by it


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
            order: Literal["C", "F"] = "F" if by_column else "C"
            stored = _OnDisk(end, end + content.nbytes, array.shape, array.dtype, order)
            if not self._windows or end - self._windows[-1][0].start >= WINDOW_BYTES:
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
                offset, order = stored.start - start, stored.order
                yield np.ndarray(stored.shape, stored.dtype, mapped, offset, order=order)
