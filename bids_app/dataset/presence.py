"""Whether an input's content is there at all."""

import os
import stat
from pathlib import Path

from bids_app.errors import MissingInputError

# What git-annex (unlocked, or on Windows) and Git LFS leave in place of content.
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def is_named(path: Path) -> bool:
    """Also a link to nothing, which must be reported rather than passed over."""
    return os.path.lexists(path)


def require_content(path: Path) -> None:
    fetch = "Fetch its content (with DataLad: datalad get)."
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # a folder, or a pipe that is read only once
            return
        with path.open("rb") as file:
            start = file.read(max(map(len, _POINTERS)))
    except OSError as error:
        if isinstance(error, FileNotFoundError) and is_named(path):
            raise MissingInputError(path, "It links to nothing.", fetch) from error
        raise unreadable(path, error) from error
    if start.startswith(_POINTERS):
        raise MissingInputError(path, "It only points to content kept elsewhere.", fetch)


def unreadable(path: Path, error: OSError) -> MissingInputError:
    return MissingInputError(
        path, f"It cannot be read ({error.strerror}).", "Check the path and its permissions."
    )
