"""While figures are exported, each is also saved for print, under a passing name."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

PRINT_DPI = 300

_folder: ContextVar[Path | None] = ContextVar("export_folder", default=None)


@contextmanager
def exporting_into(folder: Path) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def is_exporting() -> bool:
    return _folder.get() is not None


def new_file(suffix: str) -> Path:
    folder = _folder.get()
    assert folder
    return folder / f"{secrets.token_hex(8)}{suffix}"


def saved_for_print(figure: Figure) -> tuple[Path, ...]:
    if not is_exporting():
        return ()
    png, svg = new_file(".png"), new_file(".svg")
    figure.savefig(png, dpi=PRINT_DPI, bbox_inches="tight")
    # Text stays text, to be edited, and the same figure gives the same file.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cortistat"}):
        figure.savefig(svg, dpi=PRINT_DPI, bbox_inches="tight", metadata={"Date": None})
    return png, svg
