"""Locks between processes. Each ends when its holder dies, so none ever has to be broken."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

LOCK_ENDING = ".cortistat-lock"


@contextmanager
def holding(path: Path, on_wait: Callable[[], object] | None) -> Iterator[bool]:
    """Lock a file that exists only meanwhile. False if the file system has no locks.

    If another process has it, `on_wait` is called before waiting; without one, this raises
    BlockingIOError.
    """
    while True:
        with path.open("a") as file:
            is_locked = _lock(file.fileno(), on_wait)
            if is_locked and not _is_at(file.fileno(), path):
                continue  # the last holder has deleted it, and a third may have made a new one
            try:
                yield is_locked
            finally:
                with suppress(OSError):
                    path.unlink()
            return


def _lock(descriptor: int, on_wait: Callable[[], object] | None) -> bool:
    if sys.platform == "win32":
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        if on_wait is None:
            raise
        on_wait()
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:
        return False
    return True


def _is_at(descriptor: int, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False
