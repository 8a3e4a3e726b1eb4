"""Numbers as spreadsheets of any country write them."""

import re
from collections.abc import Mapping, Sequence

_ABSENT = ("", "n/a", "na", "nan", "#n/a", "null", "#nv")
_SPACING = " '’\u00a0\u202f"  # may stand between thousands, whatever the decimal mark


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_WITH_MARK = {".": _number(".", "," + _SPACING), ",": _number(",", "." + _SPACING)}


def is_given(cell: str) -> bool:
    return cell.lower() not in _ABSENT


def with_points(columns: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The columns of numbers that need it, respelled with decimal points and plain thousands.

    '1,234' has a decimal comma only if its column, or else its table, has others and no decimal
    point. Otherwise it stays as it is, and is refused where a number is needed.
    """
    distinct = {name: set(filter(is_given, set(cells))) for name, cells in columns.items()}
    numeric = {name: cells for name, cells in distinct.items() if all(map(_marks, cells))}
    odd = [name for name, cells in numeric.items() if not all(map(_PLAIN.fullmatch, cells))]
    if not odd:
        return {}
    certain = {name: set(map(_marks, cells)) - {".,"} for name, cells in numeric.items()}
    in_table = set().union(*certain.values())
    respelled = {}
    for name in odd:
        has_commas = (certain[name] or in_table) == {","}
        # Among commas, '1.234' is thousands or a cell that the spreadsheet took for text.
        if "," in certain[name] and any("." in c and _marks(c) == ".," for c in numeric[name]):
            continue
        plain = {cell: _plain(cell, has_commas) for cell in numeric[name]}
        respelled[name] = [plain.get(cell, cell) for cell in columns[name]]
    return respelled


def _marks(cell: str) -> str:
    """The decimal marks with which it is a number."""
    return "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(cell))


def _plain(cell: str, has_commas: bool) -> str:
    mark, cell = _marks(cell), cell.replace("−", "-")
    if mark == ".,":
        if "," in cell and not has_commas:
            return cell
        mark = "," if "," in cell else "."
    return re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", ".")
