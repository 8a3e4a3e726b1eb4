"""Writes a measured table into its place in the manual."""

from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], f"|{'---|' * len(header)}", *lines[1:]])


def write_into(page: Path, name: str, text: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- /name -->`."""
    before, _, after = _split(page, name)
    page.write_text(f"{before}\n{text}\n{after}", "utf-8")
    print(f"\nWritten into {page}")


def rows_in(page: Path, name: str) -> list[list[str]]:
    """The cells of the table that stands there, without its header."""
    lines = _split(page, name)[1].strip().splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def _split(page: Path, name: str) -> tuple[str, str, str]:
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.read_text("utf-8").partition(start)
    inside, end_marker, after = rest.partition(end)
    if not end_marker:
        raise ValueError(f"{page} lacks the lines {start} and {end}.")
    return before + start, inside, end + after
