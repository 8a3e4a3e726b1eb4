"""Reads the text files that people write: JSON, TOML and TSV."""

import codecs
import csv
import io
import json
import logging
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from bids_app.dataset.decimals import with_points
from bids_app.dataset.presence import is_named, require_content, unreadable
from bids_app.errors import CortistatError, DataError
from bids_app.wording import listing

log = logging.getLogger(__name__)

LARGEST_FILE = 50_000_000  # bytes
LARGEST_SETTINGS = 1_000_000
MOST_LINES = 500_000
MOST_CELLS = 10_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Only the bytes that are no UTF-8, since a table may have been edited in both.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\x1a"))
_KEY_COLUMNS = ("onset", "name", "participant_id", "filename")  # a header has one of them
_NAMES = ("name", "participant_id", "trial_type", "stim_type")  # in which a comma is a comma
_LINES_ABOVE_HEADER = 20

Rows = dict[int, dict[str, str]]


def read_text(path: Path, fault: type[CortistatError], limit: int = LARGEST_FILE) -> str:
    return _decoded(path, fault, limit)[0]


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
        found = dict(pairs)
        for key, value in pairs if len(found) < len(pairs) else ():
            if found[key] != value:
                raise fault(path, f"It gives '{key}' two values.", "Keep one.")
        return found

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


def column_name(name: str) -> str:
    """Columns are found whatever their case, and whether spaces, hyphens or _ part their words."""
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def read_table(path: Path, required: Sequence[str]) -> Rows:
    """The rows by line number: trimmed text under snake_case names, numbers with decimal points."""
    text = unicodedata.normalize("NFC", read_text(path, DataError))
    separator, skipped = _find_header(text)
    for count, limit, what in (
        (text.count("\n"), MOST_LINES, "lines"),
        (text.count(separator), MOST_CELLS, "cells"),
    ):
        if count > limit:
            raise DataError(
                path, f"It has more than the limit of {limit:,} {what}.", "Remove those not needed."
            )
    lines = _cells_by_line(path, text, separator)
    if not lines:
        return {}
    start = min(number for number in lines if number > skipped)
    header = [column_name(name) for name in lines.pop(start)]
    while not header[-1]:
        header.pop()
    _check_header(path, header, required)
    for number, cells in lines.items():
        if number < start and sum(map(bool, cells)) >= max(len(header), 2):
            raise DataError(
                path, f"Line {number} is a row above the columns' names.", "Put those names first."
            )
        if number > start and (len(cells) < len(header) or any(cells[len(header) :])):
            raise DataError(
                path,
                f"Line {number} has {len(cells)} cells for {len(header)} columns.",
                "Separate cells by tabs, and write n/a in empty ones.",
            )
    rows = {n: dict(zip(header, cells, strict=False)) for n, cells in lines.items() if n > start}
    columns = {name: [row[name] for row in rows.values()] for name in header if name not in _NAMES}
    for name, cells in with_points(columns).items():
        for row, cell in zip(rows.values(), cells, strict=True):
            row[name] = cell
    return rows


def _find_header(text: str) -> tuple[str, int]:
    """The separator, and how many lines come before the header: a title, or Excel's 'sep=;'."""
    for skipped, line in enumerate(islice(io.StringIO(text), _LINES_ABOVE_HEADER)):
        for separator in "\t;,":
            cells = (cell.strip().strip('"') for cell in line[:100_000].split(separator))
            if any(column_name(cell) in _KEY_COLUMNS for cell in cells):
                return separator, skipped
    return "\t", 0


def _cells_by_line(path: Path, text: str, separator: str) -> dict[int, list[str]]:
    # A space around a quoted cell would make its quotation marks part of the text.
    padded = re.compile(rf'(?<![^\n{separator}]) *("[^"\n]*") *(?![^\n{separator}])')
    text = padded.sub(r"\1", text) if '"' in text else text
    reader = csv.reader(io.StringIO(text), delimiter=separator, strict=True)
    remedy = "Check its quotation marks."
    try:
        read = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        cause = f"Line {reader.line_num} cannot be parsed ({error})."
        raise DataError(path, cause, remedy) from error
    for number, cells in read if '"' in text else ():
        if any("\n" in cell and cell.count(separator) >= max(len(cells) - 1, 1) for cell in cells):
            raise DataError(path, f"A quotation that ends on line {number} holds a row.", remedy)
    return {number: cells for number, cells in read if any(cells)}


def _check_header(path: Path, header: Sequence[str], required: Sequence[str]) -> None:
    for name in required:
        if name not in header:
            raise DataError(
                path,
                f"It has no column '{name}'; its first line has: {listing(header)}.",
                "The first line must name the columns, separated by tabs.",
            )
    for name, count in Counter(header).items():
        if name and count > 1:
            raise DataError(path, f"It has two columns '{name}'.", "Remove or rename one.")
