"""Chapters as one self-contained HTML page, and their methods as text to paste."""

from collections.abc import Sequence
from functools import cache

import jinja2

from bids_app.report.blocks import Chapter
from bids_app.report.references import cited, with_citations
from bids_app.version import __version__


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bids_app.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cited": cited, "with_citations": with_citations}
    return environment.get_template("page.html")


def render_page(title: str, chapters: Sequence[Chapter]) -> str:
    return _template().render(title=title, chapters=chapters, version=__version__)


def citation_files(chapters: Sequence[Chapter]) -> tuple[str, str]:
    """Markdown and BibTeX."""
    references = cited(paragraph for chapter in chapters for paragraph in chapter.methods)
    parts = ["# Methods"]
    for chapter in chapters:
        if chapter.methods:
            parts += [f"## {chapter.title}", *map(with_citations, chapter.methods)]
    parts += ["## References", "\n".join(f"- {reference}" for reference in references.values())]
    bibliography = "\n".join(reference.bibtex(key) for key, reference in references.items())
    return "\n\n".join(parts) + "\n", bibliography
