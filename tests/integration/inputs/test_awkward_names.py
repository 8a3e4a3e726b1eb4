"""Names from a dataset stay text, wherever they end up."""

import csv
import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from matplotlib.text import Text

from bids_app import read_map
from bids_app.derivatives.dataset import Derivatives
from bids_app.derivatives.names import spelled_labels
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from bids_app.report.blocks import Chapter, Picture
from bids_app.report.figures.distributions import lines_figure, scatter_figure
from bids_app.report.page import citation_files
from bids_app.simulation.coupling import StateStudy, write_states
from bids_app.wording import visible
from tests.support.browser import chromium, opened
from tests.support.studies import HAND, only, write_participants

SIGNS = st.sampled_from([*"=+-@'\"\\\t\n\r ,;*_`[]<>&$#!()~|1au0é手\x1b\u2028", "\\u0009", "&lt;"])
WORDS = st.lists(SIGNS, min_size=1, max_size=6).map("".join)
QUICK = ["activation.window=[0.09,0.11]", "activation.snr=9"]


def assert_inert(path):
    """Each line is one row, and a cell that starts like a formula is a number."""
    lines = path.read_bytes().decode().splitlines()
    rows = [next(csv.reader([line], delimiter="\t", strict=True)) for line in lines]
    assert len({len(row) for row in rows}) == 1, path
    for cell in (cell for row in rows for cell in row if re.match(r"\s*[=+\-@]", cell)):
        assert cell[0] == "-" and float(cell) <= 0, (path, cell)


@given(words=st.lists(WORDS, min_size=1, max_size=4), column=WORDS)
@example(words=["-1", "01", "n/a", "-1+1"], column="=a")
def test_text_in_a_table_is_inert_and_comes_back(tmp_path_factory, words, column):
    root = tmp_path_factory.mktemp("table")
    table = pd.DataFrame({column: words, "value": -0.5})
    name = StepFiles(Derivatives(root).location({"task": "a"}), "test", {}, []).table(
        table, "x", {}
    )
    assert_inert(root / name)
    assert (root / name).read_text("utf-8").count("\t-0.5\n") == len(words)
    pd.testing.assert_frame_equal(StoredStep(root, None).table(name, names=[column]), table)


def test_a_table_from_before_the_escapes_is_read_as_it_is(tmp_path):
    (tmp_path / "x.tsv").write_text("name\n'=a\n=b\n'c\\u0009\n")
    (tmp_path / "x.json").write_text("{}")
    assert StoredStep(tmp_path, None).table("x.tsv").name.tolist() == ["'=a", "=b", "'c\\u0009"]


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


def test_terms_that_are_spelled_alike_do_not_share_a_file():
    with pytest.raises(SettingsError, match="'a:b' and 'aXb'"):
        spelled_labels(["a:b", "aXb"], "regression.formula")


def test_the_terminal_and_the_log_get_no_control_codes(dataset, cortistat, out):
    name = "a\x1b[2J[bold]b\nError in c"
    data = dataset(trials={name: 6, f"few {name}": 2})
    runs = [
        cortistat(data, "participant", *flags, settings=QUICK).succeeds()
        for flags in (["--dry-run"], ["--verbose"])
    ]
    runs.append(cortistat(data, "participant", settings=["epochs.conditions=absent"]))
    for text in [*(run.out + run.err for run in runs), only(out, "logs/*.log").read_text("utf-8")]:
        assert "a\\x1b[2J[bold]b\\nError in c" in text
        assert "\x1b" not in text and "\nError in c" not in text


def test_long_names_and_paths_make_files_inside_the_output(dataset, cortistat, out, tmp_path):
    names = ["x" * 300 + "a", "x" * 300 + "b", "手" * 60, "../../../up"]
    data = dataset("raw", trials=dict.fromkeys(names, 6))
    cortistat(data, "participant", settings=QUICK).succeeds()
    cortistat(data, "group").succeeds()
    assert {path.name for path in tmp_path.iterdir()} == {"data", "out", "work"}
    maps = list(out.glob("group/*hemi-R*amplitude*.gii"))
    sidecars = [json.loads(p.with_name(p.name[:-9] + ".json").read_text("utf-8")) for p in maps]
    assert sorted(own["Conditions"][0] for own in sidecars) == sorted(names)
    assert all(read_map(path).data.any() for path in maps)


def test_labels_that_differ_in_case_alone_are_refused(dataset, cortistat, out):
    data = dataset(task="touch")
    dataset(task="Touch")
    cortistat(data, "participant").fails(65, "task-Touch and task-touch")
    assert not out.exists()


def test_records_from_elsewhere_lead_nowhere_else(dataset, cortistat, out, tmp_path):
    data = dataset()
    cortistat(data, "participant", settings=QUICK).succeeds()
    status, record = (only(out, f"**/*{step}_record.json") for step in ("status", "activation"))
    sound = json.loads(status.read_text("utf-8"))
    for change in (
        {"Entities": {"sub": "01", "task": "a/../../../b"}},
        {"Entities": {"sub": "01", "../a": "b"}},
        {"Datatype": "../.."},
        {"Steps": ["../../a"]},
    ):
        status.write_text(json.dumps(sound | change))
        cortistat(data, "group").fails(65, status.name, "damaged")
    (mine := tmp_path / "mine.txt").touch()
    (out / "link").symlink_to(tmp_path)
    outputs = dict.fromkeys(["link/mine.txt", "../mine.txt", str(mine), ".bidsignore", ".."], "")
    record.write_text(json.dumps(json.loads(record.read_text("utf-8")) | {"Outputs": outputs}))
    cortistat(data, "participant", settings=[*QUICK, "activation.snr=4"]).succeeds()
    assert mine.exists() and (out / ".bidsignore").exists()


FIRST, SECOND = "=1+1 <img src=x onerror=document.title=7>", '-$\\x{$ "é手"\x1b&amp; *b*'
CHANNEL, BAND, COLUMN = "@<b>$^$", "+<script>document.title=7;", "=age<i>"
GROUPS, STATES, PLACE = ["=<u>x", "_$y^$"], ["=<s>on", "-$off^$"], "@<em>\t$_$"
STUDY = {
    "analyses": [
        "activation",
        "ersp",
        "regression",
        "components",
        "dipoles",
        "tomography",
        "networks",
    ],
    "anatomy": {"spacing": 0.015},
    "epochs": {"conditions": [FIRST, SECOND]},
    "group": {"by": "+kind", "covariates": [COLUMN]},
    "activation": {"window": [0.09, 0.11], "snr": 9, "contrasts": [[FIRST, SECOND]]},
    "ersp": {"bands": {BAND: [15, 20]}, "frequencies": [15, 20], "time_step": 0.2, "alpha": 0.4},
    "regression": {
        "measure": "amplitude",
        "window": [0.08, 0.12],
        "source_window": False,
        "cluster_p": 0.4,
        "alpha": 0.4,
        "correlate": [COLUMN],
    },
    "components": {"dimensions": 4, "starts": 1, "second_stimulus": 0.3, "threshold": 0.6},
    "dipoles": {
        "windows": {PLACE: [0.09, 0.11]},
        "min_goodness": 0,
        "contrasts": [[FIRST, SECOND]],
    },
    "tomography": {
        "steps": 1,
        "regions": {PLACE: {"at": [-42, -26, 54]}},
        "windows": {BAND: [0.05, 0.15]},
        "factors": {COLUMN: [FIRST, SECOND]},
    },
    "networks": {
        "states": STATES,
        "bands": {BAND: [8, 13]},
        "parcels": 10,
        "fidelity": False,
        "simulation": {"collapse": 2, "duration": 20},
    },
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *(name for name, _ in attributes)}

    def handle_data(self, data):
        self.text += data


@pytest.mark.long
@pytest.mark.drawn
def test_awkward_names_pass_through_every_analysis(
    dataset, cortistat, out, cache, tmp_path, monkeypatch
):
    response = replace(HAND, conditions=("AAA", "BBB"), repeat=(0.3, 0.5))
    trials, pages = {"AAA": 12, "BBB": 12}, [("CCC", 30.0), ("DDD", 30.0)]
    data = dataset("raw", array="eeg19", participants=6, trials=trials, responses=(response,))
    write_states(StateStudy(participants=6, stretches=pages), data, cache)
    names = dict(zip(["AAA", "BBB", "CCC", "DDD"], [FIRST, SECOND, *STATES], strict=True))
    for path in data.glob("**/*_events.tsv"):
        pd.read_csv(path, sep="\t").replace(names).to_csv(path, sep="\t", index=False)
    for path in (p for end in ("vhdr", "tsv") for p in data.glob(f"sub-*/eeg/*.{end}")):
        path.write_text(re.sub(r"\bC3\b", CHANNEL, path.read_text("utf-8")), "utf-8")
    write_participants(data, **{"+kind": GROUPS * 3, COLUMN: [3, -1, 4, 1.5, -5, 9]})
    (config := tmp_path / "study.toml").write_text(tomli_w.dumps(STUDY), "utf-8")
    drawn, picture_of = set(), Picture.of

    def watched(figure, caption):
        picture = picture_of(figure, caption)
        drawn.update(text.get_text() for text in figure.findobj(Text))
        return picture

    monkeypatch.setattr(Picture, "of", watched)
    cortistat(data, "participant", "--config", config).succeeds()
    cortistat(data, "group").succeeds()

    for path in out.glob("**/*.tsv"):
        assert_inert(path)
    assert {FIRST, SECOND, *GROUPS} <= drawn
    assert not [text for text in drawn if re.search("'[=+@-][^']*$", text)]
    shown = {"sub-01": [FIRST, SECOND, BAND, PLACE, *STATES], "group": [CHANNEL, COLUMN, *GROUPS]}
    for report in shown:
        # Without its policy, so that the escaping alone has to hold.
        html = re.sub("<meta http-equiv.*", "", (out / f"{report}.html").read_text("utf-8"))
        (bare := tmp_path / "bare.html").write_text(html, "utf-8")
        with chromium() as browser, opened(browser, bare) as own:
            own.explore(own.page.locator("figure[data-maps]").last.get_attribute("id"))
            page = Page(own.page.inner_html("main"))
        assert not page.tags & {"script", "onerror", "b", "i", "u", "s", "em"}
        assert "&#2" not in page.text
        for name in {*shown["sub-01"], *shown[report]}:
            assert visible(name) in page.text
            assert not re.search(f"'{re.escape(name[:4])}(?!.*')", page.text)
