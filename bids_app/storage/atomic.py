"""Files appear whole or not at all, and those that belong together have one writer at a time."""

import hashlib
import json
import logging
import os
import platform
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from bids_app.errors import CannotWriteError
from bids_app.storage.locks import LOCK_ENDING, holding

log = logging.getLogger(__name__)

_DRAFTS = ".cortistat-draft-"
_ABANDONED_AFTER = 24 * 3600  # s without a change, where no lock can tell


def cannot_write(where: object, error: OSError) -> CannotWriteError:
    return CannotWriteError(
        where,
        f"It cannot be written ({os.strerror(error.errno) if error.errno else error}).",
        "Check the folder's permissions and free space, and run again.",
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a refusal of the file system into a message about `path`."""
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from error


@contextmanager
def exclusively(folder: Path, name: str) -> Iterator[None]:
    """Wait for any other process that works on `name` in this folder."""

    def tell() -> None:
        log.info("Waiting for another job, which works on %s in %s", name, folder)

    with ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(holding(folder / f".{name}{LOCK_ENDING}", tell))
        yield


@dataclass(frozen=True)
class StagedFiles:
    """Files that wait in a hidden folder, without their names, until they are moved out."""

    folder: Path
    waiting: dict[Path, Path] = field(default_factory=dict)  # by where they are to go

    @contextmanager
    def file(self, path: Path) -> Iterator[Path]:
        # The name's end is kept, because MNE and nibabel choose the format by it.
        draft = self.folder / f"draft_{path.name.rpartition('_')[2]}"
        with writing(path):
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            self.waiting[path] = draft.replace(self.folder / secrets.token_hex(8))

    def move_out(self, path: Path) -> None:
        with writing(path):
            self.waiting.pop(path).replace(path)


@contextmanager
def staging(folder: Path) -> Iterator[StagedFiles]:
    """Drafts of files for `folder`. Their lock tells `clear_drafts` that they are in use."""
    with ExitStack() as stack:
        with writing(folder):
            while True:
                hidden = folder / f"{_DRAFTS}{_machine()}-{secrets.token_hex(6)}"
                hidden.mkdir(parents=True)
                stack.callback(shutil.rmtree, hidden, ignore_errors=True)
                with suppress(FileNotFoundError):  # cleared in the moment before it was locked
                    stack.enter_context(holding(hidden / LOCK_ENDING, lambda: None))
                    break
        yield StagedFiles(hidden)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden file to write, which then takes the place of `path`."""
    with staging(path.parent) as staged:
        with staged.file(path) as draft:
            yield draft
        staged.move_out(path)


def clear_drafts(folder: Path) -> None:
    """Delete the drafts and locks that dead processes left in this folder."""
    for hidden in folder.glob(f"{_DRAFTS}*"):
        with suppress(OSError):
            if hidden.is_symlink():
                continue
            changed = max((path.stat().st_mtime for path in hidden.iterdir()), default=0.0)
            is_old = time.time() - (changed or hidden.stat().st_mtime) > _ABANDONED_AFTER
            # On some cluster file systems a lock is seen only on the machine that holds it.
            if is_old or hidden.name.startswith(f"{_DRAFTS}{_machine()}-"):
                _clear_unless_held(hidden, is_old)
    for lock in folder.glob(f".*{LOCK_ENDING}"):
        with suppress(OSError), holding(lock, None):
            pass


def _clear_unless_held(hidden: Path, is_old: bool) -> None:
    with holding(hidden / LOCK_ENDING, None) as is_locked:
        if not (is_locked or is_old):
            return
        for path in hidden.iterdir():
            if path.name != LOCK_ENDING:
                path.unlink()
    hidden.rmdir()


@cache
def _machine() -> str:
    """The running kernel where it has a name, since containers rename the host."""
    name = platform.node()
    with suppress(OSError):
        name = Path("/proc/sys/kernel/random/boot_id").read_text("ascii")
    return hashlib.sha256(name.encode()).hexdigest()[:8]


def remove(path: Path) -> None:
    with writing(path):
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """A file that already says this is left alone, as other jobs may be reading it."""
    content = encoded(text)
    with suppress(OSError):
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, as_json(content))


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")  # a path need not be UTF-8
