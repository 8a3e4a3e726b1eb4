"""Fingerprints of values and files, by which unchanged work is recognised."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bids_app.numerics.streaming import pieces

_LARGEST_HASHED = 64 * 2**20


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


def fingerprint(path: Path) -> str:
    """Of an input: its content, or its size and time of change if reading it would be slow."""
    try:
        status = path.stat()
        if status.st_size > _LARGEST_HASHED:
            return f"{path.name} {status.st_size} {status.st_mtime_ns}"
        return f"{path.name} {checksum(path)}"
    except OSError:  # whoever reads the file reports this properly
        return f"{path.name} unreadable"
