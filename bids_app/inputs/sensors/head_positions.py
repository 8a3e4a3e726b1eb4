"""Reads head positions in MaxFilter's format."""

import re
from pathlib import Path

import numpy as np

from bids_app.errors import DataError
from bids_app.storage.text import read_text

_FORMAT = "Give MaxFilter's ten columns: time, q1 to q6, g-value, error, velocity."
_FARTHEST = 0.3  # m between the origins of the helmet and the head


def read_head_positions(path: Path) -> np.ndarray:
    """(times, 10). Lines of words may come first. Rows of failed fits, all zero, are left out."""
    rows: dict[int, list[float]] = {}
    for line, text in enumerate(read_text(path, DataError).split("\n"), start=1):
        cells = text.replace('"', " ").split()
        if not cells or text.lstrip()[0] == "#" or not (rows or re.match(r"[-+.]?\d", cells[0])):
            continue
        try:
            rows[line] = [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            rows[line] = []
        if len(rows[line]) != 10 or not np.isfinite(rows[line]).all():
            raise DataError(path, f"Line {line} does not hold ten numbers.", _FORMAT)
    rows = {line: row for line, row in rows.items() if any(row[1:7])}
    if not rows:
        raise DataError(path, "It holds no head positions.", _FORMAT)
    table, lines = np.array([*rows.values()]), np.array([*rows])
    for wrong, cause, remedy in (
        (np.diff(table[:, 0], prepend=-np.inf) <= 0, "is not later than the last", "Sort by time."),
        (np.linalg.norm(table[:, 1:4], axis=1) > 1, "holds no rotation in q1 to q3", _FORMAT),
        (
            np.linalg.norm(table[:, 4:7], axis=1) > _FARTHEST,
            "puts the head outside the helmet",
            "Give q4 to q6 in metres.",
        ),
    ):
        if wrong.any():
            raise DataError(path, f"Line {lines[wrong][0]} {cause}.", remedy)
    return table
