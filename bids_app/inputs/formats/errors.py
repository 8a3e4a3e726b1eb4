"""What goes wrong with a binary file of any format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bids_app.errors import CortistatError, DataError
from bids_app.storage.text import require_content

_COPY_AGAIN = "Copy or download it again."


@contextmanager
def reading(path: Path) -> Iterator[None]:
    require_content(path)
    if path.is_file() and not path.stat().st_size:
        raise DataError(path, "It cannot be read: it is empty.", _COPY_AGAIN)
    try:
        yield
    except (CortistatError, MemoryError):
        raise
    except Exception as error:  # the readers raise all kinds of things on a damaged file
        detail = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise DataError(
            path,
            f"It cannot be read: {detail}.",
            "Check that it and its parts are whole, and in the format that their names say.",
        ) from error


def cut_short(path: Path, evidence: str, otherwise: str = "") -> DataError:
    remedy = f"{_COPY_AGAIN} {otherwise}".strip()
    return DataError(path, f"It is cut short and cannot be read whole: {evidence}.", remedy)


def require_size(path: Path, expected: int) -> None:
    if (size := path.stat().st_size) < expected:
        raise cut_short(path, f"it has {size:,} of the {expected:,} bytes that its header promises")
