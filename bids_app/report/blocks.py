"""What a page is made of. All text is escaped when the page is rendered."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bids_app.notes import Notes
from bids_app.numerics.blocks import blocks
from bids_app.report.figures.cortex import Brain
from bids_app.report.figures.curves import Panel, curves
from bids_app.report.figures.export import saved_for_print
from bids_app.report.figures.series import Packed


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str


@dataclass(frozen=True)
class Cell:
    """A table's cell that is more than its text."""

    text: str
    detail: str = ""  # in small print
    target: str = ""  # of a link
    order: float | None = None  # to sort by; a cell without sorts by its text, after the others
    is_marked: bool = False


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    sortable: bool = False


@dataclass(frozen=True)
class Explorable:
    brain: Brain
    maps: Packed


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    source: str
    caption: str
    files: tuple[Path, ...] = ()  # if figures are being exported
    viewer: Explorable | None = None

    @classmethod
    def of(cls, figure: Figure, caption: str) -> "Picture":
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        buffer = io.BytesIO()
        image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
        image.convert("RGB").save(buffer, "webp", quality=90, method=0)
        source = "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode()
        return cls(source, caption, saved_for_print(figure))


Block = Text | Table | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    findings: Sequence[str] = ()  # repeated at the top of the page
    topic: str = ""  # under which they stand there


@dataclass
class Chapter:
    """One recording, or one cohort."""

    title: str
    errors: list[str] = field(default_factory=list)
    drawing_faults: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    overview: Table | None = None  # of the participants, at the top of the page
    sections: list[Section] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)  # paragraphs that cite as [@key]


def pictures_of(chapters: Sequence[Chapter]) -> list[tuple[str, Picture]]:
    """In the order of their numbers, each with the title of its section."""
    return [
        (section.title, block)
        for chapter in chapters
        for section in chapter.sections
        for block in section.blocks
        if isinstance(block, Picture)
    ]


def figure_name(number: int) -> str:
    return f"figure-{number:03}"


def in_rows(panels: Sequence[Panel], caption: str, each: int = 3) -> list[Picture]:
    return [Picture.of(curves(panels[row]), caption) for row in blocks(len(panels), each)]
