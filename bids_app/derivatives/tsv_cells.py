"""Text in a TSV cell that no spreadsheet takes for a formula, and that keeps to its line."""

import re
from collections.abc import Callable

import pandas as pd

ESCAPED = "EscapedText"  # in the sidecar of a table that has any
RULE = (
    "A cell or column name that starts with ' is text: drop the ', and read \\\\ as a backslash "
    "and \\uXXXX as that character."
)

_BREAKS = "\x00-\x1f\x7f-\x9f\u2028\u2029"
_RISKY = re.compile(rf"""^'|^[\s"]*[=+\-@＝＋－＠]|[{_BREAKS}]""")
_NEGATIVE = re.compile(r"-([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_TO_SPELL = re.compile(rf"[\\{_BREAKS}]")
_SPELLED = re.compile(r"\\(\\|u[0-9a-f]{4})")


def escape(text: str) -> str:
    if not _RISKY.search(text) or _NEGATIVE.fullmatch(text):
        return text
    return "'" + _TO_SPELL.sub(lambda m: "\\\\" if m[0] == "\\" else f"\\u{ord(m[0]):04x}", text)


def unescape(cell: str) -> str:
    if not cell.startswith("'"):
        return cell
    return _SPELLED.sub(lambda m: "\\" if m[1] == "\\" else chr(int(m[1][1:], 16)), cell[1:])


def with_texts(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """With `change` applied to all text, in cells and header; the same object if it alters none."""
    changed = table
    for index, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column) and (new := _changes(column, change)):
            changed = table.copy() if changed is table else changed
            changed.isetitem(index, column.map(lambda cell, new=new: new.get(cell, cell)))
    header = _changes(table.columns, change)
    return changed.rename(columns=header) if header else changed


def _changes(cells: pd.Series | pd.Index, change: Callable[[str], str]) -> dict[object, str]:
    pairs = ((cell, change(cell)) for cell in cells.unique() if isinstance(cell, str))
    return {old: new for old, new in pairs if old != new}
