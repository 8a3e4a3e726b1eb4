"""Chapters as one self-contained HTML page, and their methods as text to paste."""

import re
from collections.abc import Sequence
from functools import cache

import jinja2

from bids_app.report.blocks import Chapter
from bids_app.report.references import cited, with_citations
from bids_app.version import __version__
from bids_app.wording import visible

# What Markdown, or Pandoc's kind of it, would not show as it is.
_MARKUP = re.compile(r"[\\`*\[\]$~^@#|]|<(?! )|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])")


def _shown(value: object) -> object:
    """All but the template's own HTML is text."""
    return value if hasattr(value, "__html__") else visible(str(value))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bids_app.report"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cited": cited, "with_citations": with_citations}
    return environment.get_template("page.html")


def render_page(title: str, chapters: Sequence[Chapter]) -> str:
    return _template().render(title=title, chapters=chapters, version=__version__)


def _as_markdown(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", visible(text))


def citation_files(chapters: Sequence[Chapter]) -> tuple[str, str]:
    """Markdown and BibTeX."""
    references = cited(paragraph for chapter in chapters for paragraph in chapter.methods)
    parts = ["# Methods"]
    for chapter in chapters:
        if chapter.methods:
            parts.append(f"## {_as_markdown(chapter.title)}")
            parts += [_as_markdown(with_citations(paragraph)) for paragraph in chapter.methods]
    parts += ["## References", "\n".join(f"- {reference}" for reference in references.values())]
    bibliography = "\n".join(reference.bibtex(key) for key, reference in references.items())
    return "\n\n".join(parts) + "\n", bibliography
