"""Names from a dataset stay text in the methods and in legends."""

import numpy as np
from hypothesis import example, given
from markdown_it import MarkdownIt

from bids_app.report.blocks import Chapter
from bids_app.report.figures.distributions import lines_figure, scatter_figure
from bids_app.report.page import citation_files
from bids_app.wording import visible
from tests.support.awkward_names import WORDS


@given(WORDS, WORDS)
@example("*a* _b_ <i>", "[c](d) a_b")
def test_methods_show_names_as_they_are(first, second):
    paragraph = f"The conditions were {first} and {second}, at p < 0.05."
    markdown, _ = citation_files([Chapter("Task", methods=[paragraph])])
    parts = MarkdownIt().enable("strikethrough").parse(markdown)[7].children
    assert [(part.type, part.content) for part in parts] == [("text", visible(paragraph))]


def test_legends_keep_names_that_start_with_an_underscore():
    panels = {"title": {"_a": np.eye(2), "b": np.eye(2)}}
    for figure in (scatter_figure(panels, "xy", 0), lines_figure(panels, "xy")):
        assert [text.get_text() for text in figure.axes[0].get_legend().texts] == ["_a", "b"]
