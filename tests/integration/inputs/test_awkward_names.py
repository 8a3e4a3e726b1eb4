"""Names from a dataset stay text, wherever they end up."""

import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import pandas as pd
import pytest
import tomli_w
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from bids_app import read_map
from bids_app.report.blocks import Picture
from bids_app.simulation.coupling import StateStudy, write_states
from bids_app.wording import visible
from tests.support.awkward_names import assert_inert
from tests.support.browser import chromium, opened
from tests.support.studies import HAND, only, write_participants

QUICK = ["activation.window=[0.09,0.11]", "activation.snr=9"]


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
    assert sorted(sidecar["Conditions"][0] for sidecar in sidecars) == sorted(names)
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
    drawn, blank = set(), Picture.of(Figure((1, 1)), "")

    def watched(figure, caption):
        """Every text is laid out, which is where a name could fail. No pixel is looked at."""
        FigureCanvasAgg(figure)
        figure.draw_without_rendering()
        drawn.update(text.get_text() for text in figure.findobj(Text))
        return replace(blank, caption=caption)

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
        with chromium() as browser, opened(browser, bare) as tab:
            tab.explore(tab.page.locator("figure[data-maps]").last.get_attribute("id"))
            page = Page(tab.page.inner_html("main"))
        assert not page.tags & {"script", "onerror", "b", "i", "u", "s", "em"}
        assert "&#2" not in page.text
        for name in {*shown["sub-01"], *shown[report]}:
            assert visible(name) in page.text
            assert not re.search(f"'{re.escape(name[:4])}(?!.*')", page.text)
