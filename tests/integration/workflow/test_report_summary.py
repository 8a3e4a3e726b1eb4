"""What the group's report opens with."""

import re

import pytest

from tests.support.studies import assert_valid_derivative, edit_epochs, only, samples


def test_the_table_shows_outliers_and_failures(dataset, cortistat, out):
    data = dataset(participants=6, trials={"hand": 20})

    def spoil(epochs):
        samples(epochs)[:8, 3, 50] = 1e-3

    edit_epochs(only(data, "sub-02/**/*_epo.fif"), spoil)
    only(data, "sub-05/**/*_epo.fif").write_bytes(b"broken")
    quick = ["activation.window=[0.09,0.11]", "activation.snr=9"]
    assert cortistat(data, "participant", settings=quick).code == 1
    cortistat(data, "group").succeeds()
    page = (out / "group.html").read_text("utf-8").partition("</header>")[0]
    rows = {row[0]: row[1] for row in re.findall(r'<tr><td><a href="(sub-\d+).html">(.*)', page)}
    assert list(rows) == [f"sub-0{number}" for number in (1, 2, 3, 4, 6, 5)]
    marks = {name: re.findall("<mark>(.*?)<", row) for name, row in rows.items() if "<mark" in row}
    assert marks == {"sub-02": ["12", "40"], "sub-05": ["no"]}
    assert "sub-05_task" in rows["sub-05"]
    assert "column Trials, whose median is 20: sub-02 (12)." in page
    assert "Missing from the group: sub-05" in page


def test_a_trial_in_several_conditions_counts_once(dataset, cortistat, out):
    data = dataset(trials={"hand/left": 6, "hand/right": 7})
    settings = ["activation.window=[0.09,0.11]", 'epochs.conditions=["hand", "left", "right"]']
    cortistat(data, "participant", settings=settings).succeeds()
    cortistat(data, "group").succeeds()
    assert '>13<small title="13 hand, 6 left, 7 right' in (out / "group.html").read_text("utf-8")


@pytest.mark.drawn
def test_figures_are_exported_later_into_a_valid_derivative(dataset, cortistat, out):
    data = dataset(trials={"hand": 8})
    cortistat(data, "participant", settings=["activation.window=[0.09,0.11]"]).succeeds()
    cortistat(data, "participant", "--reports-only", "--export-figures").succeeds()
    cortistat(data, "group", "--export-figures").succeeds()
    for report in ("sub-01", "group"):
        page, folder = (out / f"{report}.html").read_text("utf-8"), out / "figures" / report
        assert len([*folder.glob("*.png")]) == page.count('<figure id="figure') > 4
        assert len([*folder.glob("*.mp4")]) == 2
    assert_valid_derivative(out)
