"""Files appear whole or not at all."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bids_app.errors import CannotWriteError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a refusal of the file system into a message about `path`."""
    try:
        yield
    except OSError as error:
        raise CannotWriteError(
            path,
            f"It cannot be written ({error.strerror or error}).",
            "Check the folder's permissions and free space, and run again.",
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden file to write, which then takes the place of `path`."""
    # The name's end is kept, because MNE and nibabel choose the format by it.
    draft = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, "utf-8", newline="\n")


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
