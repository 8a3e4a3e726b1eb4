"""Chapters as one self-contained HTML page, and their methods as text to paste."""

import base64
import hashlib
import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import jinja2
from markupsafe import Markup

from bids_app.report.blocks import Chapter, figure_name, pictures_of
from bids_app.report.references import cited, with_citations
from bids_app.report.viewer import viewer_data
from bids_app.version import __version__
from bids_app.wording import visible, with_minus

_VIEWER_SCRIPTS = ("unpack", "brain", "charts", "saving", "viewer")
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
    environment.filters |= {
        "cited": cited,
        "with_citations": with_citations,
        "signs": lambda value: with_minus(str(value)),
    }
    environment.globals["figure_name"] = figure_name
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("page.html")


def render_page(title: str, chapters: Sequence[Chapter], niivue: str, exported: str) -> str:
    """`niivue` is that library's code, or empty for no viewer; `exported`, the figures' folder."""
    data = viewer_data([picture for _, picture in pictures_of(chapters)]) if niivue else {}
    scripts = [_script("page")]
    if data:
        scripts += [niivue, _script(*_VIEWER_SCRIPTS)]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    return _template().render(
        title=title,
        chapters=chapters,
        data=data,
        exported=exported,
        scripts=[*map(Markup, scripts)],
        # No other script may run, whatever a dataset calls its conditions.
        allowed=" ".join(f"'sha256-{digest}'" for digest in digests),
        version=__version__,
    )


def _script(*names: str) -> str:
    parts = (files("bids_app.report").joinpath(f"scripts/{name}.js") for name in names)
    return '"use strict";\n' + "\n".join(part.read_text("utf-8") for part in parts)


def _as_markdown(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", visible(text))


def captions_text(chapters: Sequence[Chapter]) -> str:
    """Markdown."""
    return "\n".join(
        f"## Figure {number}: {_as_markdown(title)}\n\n{_as_markdown(picture.caption)}\n"
        for number, (title, picture) in enumerate(pictures_of(chapters), 1)
    )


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
