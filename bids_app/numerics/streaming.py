"""Passes over arrays that may be mapped from files far larger than the memory.

A mapped page counts as the process's memory from the moment it is read. So these go through the
first axis a few rows at a time, and let go of the pages in between. Other arrays are unaffected.
"""

import mmap
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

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
