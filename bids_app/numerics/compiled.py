"""The one way loops are compiled here."""

import linecache
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning, unlike under full fastmath.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def compiled(function: Function) -> Function:
    """Compile a serial loop that releases the GIL; `map_blocks` spreads it over threads."""
    # Numba writes a cache's index before its code, in files named after the function. Stopped in
    # between, it would pair the new index with the code of an earlier version.
    source = "".join(linecache.getlines(function.__code__.co_filename))
    function.__qualname__ += f"_{zlib.crc32(source.encode()):08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable, so compile on each run
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A few lines for compiled loops in the same file to share, at no cost for the call."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
