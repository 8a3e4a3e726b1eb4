"""Reads the text files that people write, in any encoding, and sees that content is there."""

import codecs
import json
import logging
import os
import re
import stat
import tomllib
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bids_app.errors import CortistatError, DataError, MissingInputError
from bids_app.wording import listing

log = logging.getLogger(__name__)

LARGEST_FILE = 50_000_000  # bytes
LARGEST_SETTINGS = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Only the bytes that are no UTF-8, since a table may have been edited in both.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\x1a"))
# What git-annex (unlocked, or on Windows) and Git LFS leave in place of content.
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def read_text(path: Path, fault: type[CortistatError]) -> str:
    return _decoded(path, fault, LARGEST_FILE)[0]


def _decoded(path: Path, fault: type[CortistatError], limit: int) -> tuple[str, bool]:
    """Also whether a code page had to be assumed, which can misspell words but no number."""
    require_content(path)
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    if len(content) > limit:
        raise fault(
            path,
            f"It is larger than the limit of {limit / 1e6:g} MB.",
            "Check that it is the right file, and remove what is not needed.",
        )
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text, assumed = content.decode(encoding), False
    except UnicodeDecodeError:
        text, assumed = content.decode(errors="surrogateescape").translate(_WESTERN), True
    if "\0" in text or (assumed and encoding != "utf-8"):
        raise fault(path, "It is not plain text.", "Save it as text in UTF-8.")
    text = re.sub("\r+\n", "\n", text).replace("\r", "\n")
    return text if text.isascii() else text.translate(_INVISIBLE), assumed


def doubt_about_spelling(path: Path, words: Sequence[str]) -> str | None:
    """A warning, if the words that are used depend on the code page that was assumed."""
    doubtful = sorted({word for word in words if not word.isascii()})
    if not (doubtful and _decoded(path, DataError, LARGEST_FILE)[1]):
        return None
    return (
        f"{path.name} is not UTF-8, and was read as Western European (Windows-1252): "
        f"{listing(doubtful, 6)}. If that is misspelt, save it as UTF-8."
    )


def read_json(path: Path, fault: type[CortistatError] = DataError) -> dict[str, Any]:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        for key, value in pairs:
            if content[key] is not value and content[key] != value:  # NaN differs from itself
                raise fault(path, f"It gives '{key}' two values.", "Keep one.")
        return content

    parse = partial(json.loads, object_pairs_hook=once_each)
    content = _parsed(path, fault, "JSON", parse, read_text(path, fault))
    if not isinstance(content, dict):
        raise fault(path, "It holds no JSON object.", "Put its keys and values inside { }.")
    return content


def read_toml(path: Path, fault: type[CortistatError]) -> dict[str, Any]:
    text, assumed = _decoded(path, fault, LARGEST_SETTINGS)
    content: dict[str, Any] = _composed(_parsed(path, fault, "TOML", tomllib.loads, text))
    if assumed and (doubt := doubt_about_spelling(path, re.findall(r"\w+", repr(content)))):
        log.warning(doubt)
    return content


def _composed(value: Any) -> Any:
    """With accents in the form that tables are given, except in the paths of files."""
    if isinstance(value, dict):
        return {_composed(key): _composed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(_composed, value)]
    if isinstance(value, str) and not unicodedata.is_normalized("NFC", value):
        return value if is_named(Path(value)) else unicodedata.normalize("NFC", value)
    return value


def _parsed(
    path: Path, fault: type[CortistatError], form: str, parse: Callable[[str], Any], text: str
) -> Any:
    try:
        with suppress(ValueError):
            return parse(text)
        return parse(text.replace("\u00a0", " "))  # as pasted from a page or a word processor
    except RecursionError as error:
        raise fault(path, "It is nested too deeply.", "Check that it is the right file.") from error
    except ValueError as error:
        raise fault(
            path,
            f"It is not valid {form}: {error}.",
            'Mend that line. Quotation marks are straight ("), decimals follow a point, and a '
            "path takes / rather than \\.",
        ) from error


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
