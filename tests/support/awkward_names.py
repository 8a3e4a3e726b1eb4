"""Text that a spreadsheet, a terminal or a page might take for something else."""

import csv
import re

from hypothesis import strategies as st

SIGNS = st.sampled_from([*"=+-@'\"\\\t\n\r ,;*_`[]<>&$#!()~|1au0é手\x1b\u2028", "\\u0009", "&lt;"])
WORDS = st.lists(SIGNS, min_size=1, max_size=6).map("".join)


def assert_inert(path):
    """Each line is one row, and a cell that starts like a formula is a number."""
    lines = path.read_bytes().decode().splitlines()
    rows = [next(csv.reader([line], delimiter="\t", strict=True)) for line in lines]
    assert len({len(row) for row in rows}) == 1, path
    for cell in (cell for row in rows for cell in row if re.match(r"\s*[=+\-@]", cell)):
        assert cell[0] == "-" and float(cell) <= 0, (path, cell)
