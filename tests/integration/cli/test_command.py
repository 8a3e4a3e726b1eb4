"""Help, the dry run, the demo and the reports."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bids_app.analyses import ANALYSES
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.cli import demo as demo_command
from bids_app.cli.parser import build_parser
from bids_app.cli.settings_reference import settings_page
from bids_app.report.figures.scales import Scale
from bids_app.simulation import demo
from bids_app.source_maps.brain import brain
from bids_app.workflow.reports import coregistration
from tests.support import CHECKOUT
from tests.support.browser import chromium, opened
from tests.support.studies import only


def test_help_needs_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "bids_app", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "activation.snr" in finished.stdout
    assert not re.search(r"\| +(mne|numpy|numba)$", finished.stderr, re.MULTILINE)


def test_the_settings_page_has_not_drifted():
    page = CHECKOUT / "docs" / "settings.md"
    assert page.read_text("utf-8") == settings_page(), "run `make docs`"


def test_older_spellings_of_flags():
    words = "a b group --participant_label 1 --participant-label 2 --n_cpus 3 --dry_run"
    options = build_parser().parse_args([*words.split(), "--skip_bids_validator"])
    assert (options.participant_label, options.nprocs) == (["1", "2"], 3)
    assert options.dry_run
    assert options.skip_bids_validation


def test_a_dry_run_lists_without_signals_and_writes_nothing(dataset, cortistat, out):
    data = dataset("raw", participants=2)
    for signal in data.glob("**/*.eeg"):
        signal.write_bytes(b"")
    table = only(data, "sub-02/**/*_events.tsv")
    table.write_text(re.sub(".*foot.*\n", "", table.read_text("utf-8")), "utf-8")
    (data / "sub-03").mkdir()
    settings = ['epochs.conditions=["hand", "foot"]']
    text = cortistat(data, "participant", "--dry-run", settings=settings).succeeds().out
    first, second, third = re.split(r"^sub-0\d", text, flags=re.MULTILINE)[1:]
    assert "hand (20), foot (20)" in first
    assert "to run   activation" in first
    assert "missing  trials of foot" in second
    assert "missing  any matching recording" in third
    assert not out.exists()


@pytest.mark.drawn
def test_reports_are_self_contained_escaped_and_state_the_values_used(dataset, cortistat, out):
    name = "<script>$\\x$</script>"
    data = dataset(trials={name: 8, "_b": 8})
    cortistat(data, "participant", settings=["filter.lowpass=31", "activation.snr=4"]).succeeds()
    cortistat(data, "group", settings=["activation.q=0.02"]).succeeds()
    for report, pictures, phrase in [
        ("sub-01", 10, "Coregistration"),
        ("group", 11, "held at 0.02"),
    ]:
        page = (out / f"{report}.html").read_text("utf-8")
        assert name not in page
        page = page.partition("</main>")[0]
        assert "could not be drawn" not in page
        assert set(re.findall(r'(?:src|href)="(#|data:|sub-|[^"]*)', page)) <= {
            "#",
            "data:",
            "sub-",
        }
        assert page.count("<img") == pictures
        for text in (phrase, "low-pass at 31 Hz", "λ² = 0.25", "rank 63", "outer skull was approx"):
            assert text in page


@pytest.mark.drawn
def test_a_drawing_fault_costs_no_computation(dataset, cortistat, out, monkeypatch):
    data = dataset()
    with monkeypatch.context() as patch:
        patch.setattr(coregistration, "head_figure", lambda *_: 1 / 0)
        finished = cortistat(data, "participant")
    assert finished.code == 0 and "could not be drawn" in finished.err
    assert "could not be drawn" in (out / "sub-01.html").read_text("utf-8")
    cortistat(data, "group").succeeds()
    only(data, "**/*.fif").unlink()
    (out / "group.html").unlink()
    for level in ("participant", "group"):
        cortistat(data, level, "--reports-only").succeeds()
    assert "could not be drawn" not in (out / "sub-01.html").read_text("utf-8")
    assert (out / "group.html").is_file()


def test_the_left_frontal_lobe_is_painted_left_and_front():
    x, y, _ = template_cortex(5124).positions.T
    figure = brain(5124).single(((x < 0) & (y > 0.02)).astype(float), Scale("", 0.5, 1))
    image = np.asarray(figure.axes[0].images[0].get_array()).astype(int)
    left_lateral, left_medial, right_medial, right_lateral, top = np.split(
        np.ptp(image, axis=2), 5, 1
    )
    assert left_lateral[:, :100].any()
    assert not left_lateral[:, 100:].any()
    assert not left_medial[:, :100].any()
    assert not right_lateral.any()
    assert right_medial.sum() < left_medial.sum() / 10
    assert top[:80, 100:].sum() > 0.9 * top.sum()


@pytest.mark.drawn
@pytest.mark.usefixtures("few_figures")
@pytest.mark.long
def test_the_demo_finds_what_it_planted(tmp_path, cache, capsys, monkeypatch):
    monkeypatch.setattr(demo, "STUDY", replace(demo.STUDY, participants=7))
    monkeypatch.setattr(demo, "SLEEP", replace(demo.SLEEP, participants=7))
    quick = "[networks]\nsimulation = { collapse = 10, coupled = 10, uncoupled = 10 }\n"
    monkeypatch.setattr(demo, "SETTINGS", demo.SETTINGS.replace("[networks]\n", quick))
    (tmp_path / "results" / "work").mkdir(parents=True)
    assert demo_command.main([str(tmp_path)]) == 73  # a folder that is not the demo's
    (tmp_path / "cortistat-demo.toml").touch()
    (shared := cache.root / "bem-three-layers").mkdir(parents=True, exist_ok=True)
    (tmp_path / "results" / "work" / shared.name).symlink_to(shared)
    assert demo_command.main([str(tmp_path), "--nprocs", "1"]) == 0
    assert str(tmp_path / "results" / "group.html") in capsys.readouterr().out
    rows = demo.compare_with_truth(tmp_path / "results")
    assert [row[-1] for row in rows[:3]] == ["at least 7", "at least 7", "at least 6"]
    assert [*dict.fromkeys(row[0] for row in rows)] == list(ANALYSES)
    assert [row[-2:] for row in rows[6:8]] == [
        ("0 mm away", "quiet, theta, in 100%"),
        ("0 mm away", "active, alpha, in 100%"),
    ]
    assert all(row[-1].endswith("p = 0.02") for row in rows[3:5])  # 1 in 64, the least there is
    assert all(int(row[3].split()[0]) < 15 for row in rows[:4])
    assert int(rows[4][3].split()[0]) < 30  # t-values are ratios, which favour deep sources
    assert int(rows[5][3].split()[0]) < 30  # and so does dSPM
    assert abs(float(rows[5][-1].split()[0]) - 0.6) < 0.1
    for *_, away, found in rows[8:]:
        assert int(away.split()[0]) < 10 and float(found.split()[-1]) < 0.01
    assert int(rows[8][-1].split()[0]) == pytest.approx(38, abs=5)
    with chromium() as browser:
        for name in ("sub-01", "group"):
            with opened(browser, tmp_path / "results" / f"{name}.html") as report:
                assert not report.page.get_by_text("could not be drawn").count()
                figures = report.page.locator("figure[data-maps]").all()
                for figure in figures[:: len(figures) // 3]:
                    report.explore(figure.get_attribute("id"))
                    assert np.ptp(report.pixels(), axis=2).max() > 25  # a map has colour
    assert int(rows[9][-1].split()[0]) == pytest.approx(60, rel=0.3)
