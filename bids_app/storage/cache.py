"""The work folder: arrays that are slow to make and safe to delete, and scratch files."""

import io
import os
import re
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from bids_app.errors import CannotWriteError
from bids_app.numerics.streaming import pieces
from bids_app.storage.atomic import clear_drafts, exclusively, replacing, writing
from bids_app.storage.code import code_digest
from bids_app.storage.hashing import digest
from bids_app.storage.prebuilt import ARRAYS, prebuilt

_ABSENT_OR_DAMAGED = (OSError, ValueError, EOFError)
_FILED = re.compile(r"([0-9a-f]{32}-)*[0-9a-f]{32}")  # the folder may hold a user's files too


@dataclass(frozen=True)
class Shelf:
    """A folder for arrays of one kind."""

    name: str
    module: str  # that makes them; they last as long as its code and libraries stay the same


@dataclass(frozen=True)
class WorkFolder:
    """Arrays filed under what they depend on, so that runs and participants can share them."""

    root: Path

    def array(
        self, shelf: Shelf, depends_on: Sequence[object], compute: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """The stored array, read-only and mapped from disk; computed first if need be."""
        path = self._path(shelf, depends_on)
        with suppress(*_ABSENT_OR_DAMAGED):
            return _mapped(path)
        if store := prebuilt(ARRAYS):
            with suppress(*_ABSENT_OR_DAMAGED):
                return _mapped(store / path.relative_to(self.root))
        with exclusively(path.parent, path.stem):  # others wait, rather than compute the same
            with suppress(*_ABSENT_OR_DAMAGED):
                return _mapped(path)
            computed = np.ascontiguousarray(compute())
            self.put(shelf, depends_on, computed)
            with suppress(*_ABSENT_OR_DAMAGED):
                return _mapped(path)
            return computed  # another job has already discarded it

    def signal(
        self,
        shelf: Shelf,
        depends_on: Sequence[object],
        shape: tuple[int, int],
        compute: Callable[[], Iterator[np.ndarray]],
    ) -> Callable[[int, int, int], np.ndarray]:
        """Store (rows, times) piece by piece, if need be. Returns `read(origin, start, stop)`.

        The file is mapped anew for each read, since mapped pages count as the process's memory.
        It stays open, so that another job can discard it meanwhile.
        """
        path = self._path(shelf, depends_on)
        with exclusively(path.parent, path.stem):
            if not (opened := _open_signal(path, shape)):
                self._drop_superseded(shelf)
                with replacing(path) as draft, draft.open("wb") as new:
                    header = {"descr": "<f4", "fortran_order": True, "shape": shape}
                    np.lib.format.write_array_header_1_0(new, header)
                    for piece in compute():
                        new.write(piece.astype("<f4").tobytes("F"))
                opened = _open_signal(path, shape)
        if not opened:
            raise CannotWriteError(path, "Another job deleted it at once.", "Run again.")
        file, offset = opened

        def read(origin: int, start: int, stop: int) -> np.ndarray:
            mapped = np.memmap(file, "<f4", "r", offset, shape, "F")
            return np.array(mapped[:, origin + start : origin + stop], float)

        weakref.finalize(read, file.close)
        return read

    def get(self, shelf: Shelf, depends_on: Sequence[object]) -> np.ndarray | None:
        with suppress(*_ABSENT_OR_DAMAGED):
            return np.asarray(np.load(self._path(shelf, depends_on)))
        return None

    def put(self, shelf: Shelf, depends_on: Sequence[object], array: np.ndarray) -> None:
        array = np.ascontiguousarray(array)
        self._drop_superseded(shelf)
        # Not by `np.save`, which misses a full disk in a file's last bytes.
        with replacing(self._path(shelf, depends_on)) as draft, draft.open("wb") as file:
            header = np.lib.format.header_data_from_array_1_0(array)
            np.lib.format.write_array_header_1_0(file, header)
            for piece in pieces(array):
                file.write(piece.data)

    def scratch(self) -> IO[bytes]:
        return scratch_file(self.root)

    def discard(self, name: str, key: str) -> None:
        """From the shelf of that name, all that depend first on `key`, whatever their code."""
        _delete((self.root / name).glob(f"*-{digest([key])}-*.npy"))

    def clear_drafts(self) -> None:
        for folder in self.root.glob("*/"):
            with suppress(OSError):  # it may be anybody's folder
                clear_drafts(folder)

    def _path(self, shelf: Shelf, depends_on: Sequence[object]) -> Path:
        parts = code_digest(shelf.module), digest(depends_on[:1]), digest(depends_on[1:])
        return self.root / shelf.name / f"{'-'.join(parts)}.npy"

    def _drop_superseded(self, shelf: Shelf) -> None:
        """No run of this code will ask for what other code has filed."""
        filed = (p for p in (self.root / shelf.name).glob("*.npy") if _FILED.fullmatch(p.stem))
        _delete(path for path in filed if not path.name.startswith(code_digest(shelf.module)))


def _delete(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _mapped(path: Path) -> np.ndarray:
    return np.asarray(np.load(path, mmap_mode="r"))


def _open_signal(path: Path, shape: tuple[int, int]) -> tuple[BinaryIO, int] | None:
    """With where its samples start; None if it is absent or damaged."""
    with suppress(*_ABSENT_OR_DAMAGED):
        if (stored := np.load(path, mmap_mode="r")).shape == shape:
            return path.open("rb"), stored.offset
    return None


def scratch_file(folder: Path) -> IO[bytes]:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as unnamed:
            return _ScratchFile(os.dup(unnamed.fileno()), folder)


class _ScratchFile(io.FileIO):
    """A full disk is reported with the folder's name."""

    def __init__(self, descriptor: int, folder: Path) -> None:
        super().__init__(descriptor, "r+")
        self._folder = folder

    def write(self, content: Any, /) -> int:
        with writing(self._folder):
            return super().write(content)
