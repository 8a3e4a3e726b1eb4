"""Fingerprints of values and files, by which unchanged work is recognised."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_app.numerics.streaming import pieces

_LARGEST_HASHED = 64 * 2**20
_SMALL = 2**20  # bytes, and as many are sampled of the largest
_SAMPLE = 2**14


def digest(parts: Sequence[object]) -> str:
    """Of arrays and of anything that JSON can hold."""
    running = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            running.update(f"{part.dtype}{part.shape}".encode())
            for piece in pieces(part):
                running.update(piece.data)
        else:
            running.update(json.dumps([part], sort_keys=True).encode())
    return running.hexdigest()[:32]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Fingerprint(NamedTuple):
    """Of an input file."""

    size: int
    modified: int  # in nanoseconds
    content: str  # its checksum, or that of samples where reading all would be slow

    @classmethod
    def of(cls, path: Path) -> "Fingerprint":
        try:
            status = path.stat()
            hashed = _sampled if status.st_size > _LARGEST_HASHED else checksum
            return cls(status.st_size, status.st_mtime_ns, hashed(path))
        except OSError:  # whoever reads the file reports this properly
            return cls(0, 0, "unreadable")

    def fits(self, path: Path) -> bool:
        """Whether that is the same file or a copy. A large one that is untouched is not read."""
        status = path.stat()
        if (status.st_size, status.st_mtime_ns) == self[:2] and self.size > _SMALL:
            return True
        return Fingerprint.of(path).content == self.content

    def __str__(self) -> str:
        """For a step's key, which errs on the side of running again."""
        return f"{self.content} {self.modified if self.size > _LARGEST_HASHED else ''}"


def fingerprint(path: Path) -> str:
    return f"{path.name} {Fingerprint.of(path)}"


def _sampled(path: Path) -> str:
    size = path.stat().st_size
    running = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for start in np.linspace(0, size - _SAMPLE, _SMALL // _SAMPLE, dtype=np.int64).tolist():
            file.seek(start)
            running.update(file.read(_SAMPLE))
    return running.hexdigest()
