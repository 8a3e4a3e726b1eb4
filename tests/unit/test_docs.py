"""The manual's links lead somewhere, and its settings are accepted."""

import re
import tomllib
from functools import cache
from itertools import pairwise
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from bids_app.workflow.settings import resolve
from tests.support import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]
EXAMPLES = sorted((CHECKOUT / "examples").glob("*.toml"))


def each(name, paths):
    return pytest.mark.parametrize(name, paths, ids=lambda path: path.name)


@cache
def tokens(page):
    """Blocks, each followed by what it holds."""
    blocks = MarkdownIt().enable("table").parse(page.read_text("utf-8"))
    return [token for block in blocks for token in (block, *(block.children or ()))]


def anchors(page):
    """As GitHub makes them, with a number on a repeated heading."""
    names = []
    for opening, heading in pairwise(tokens(page)):
        if opening.type == "heading_open":
            words = "".join(part.content for part in heading.children).lower()
            names.append(re.sub(r"[^\w -]", "", words).replace(" ", "-"))
    return {
        f"{name}-{before}" if (before := names[:index].count(name)) else name
        for index, name in enumerate(names)
    }


def links(page):
    for token in tokens(page):
        if token.type in ("link_open", "image"):
            yield token.attrs.get("href", token.attrs.get("src"))
        elif token.type in ("html_block", "html_inline"):
            yield from re.findall(r'(?:href|src)="([^"]*)"', token.content)


def broken_links(page):
    broken = []
    for link in links(page):
        scheme, host, path, _, anchor = map(unquote, urlsplit(link))
        target = page.parent / path if path else page
        if not (scheme or host) and (
            not target.exists() or (anchor and anchor not in anchors(target))
        ):
            broken.append(link)
    return broken


def settings_in(page):
    fences = (token for token in tokens(page) if token.type == "fence")
    return [tomllib.loads(fence.content) for fence in fences if fence.info == "toml"]


@each("page", PAGES)
def test_links_and_anchors_resolve(page):
    assert broken_links(page) == []


def test_a_broken_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `b` (2018)\n# Twice\n# Twice\n```sh\n# comment\n```\n\n"
        "[good](#a-b-2018) [good](page.md#twice-1) [outside](https://example.org/x) `[code](x)`\n\n"
        '| a |\n|---|\n| [bad](#comment) ![bad](no.png) <img src="none.png"> [bad](no.md#twice) |\n'
    )
    assert broken_links(page) == ["#comment", "no.png", "none.png", "no.md#twice"]


def test_every_block_of_settings_is_accepted():
    blocks = [(page.name, values) for page in PAGES for values in settings_in(page)]
    assert len(blocks) >= 10
    for block in blocks:
        assert resolve(block) != resolve(), block


@each("example", EXAMPLES)
def test_each_example_is_accepted_and_in_the_manual(example):
    assert resolve((example.name, tomllib.loads(example.read_text("utf-8")))).analyses
    assert any(link.endswith(f"examples/{example.name}") for page in PAGES for link in links(page))


def test_the_tutorial_shows_its_settings_file():
    written = tomllib.loads((CHECKOUT / "examples/fists.toml").read_text("utf-8"))
    assert settings_in(CHECKOUT / "docs/tutorial.md") == [written]
