"""What holds for the reports of any analysis."""

import re

import pytest

from bids_app.workflow.reports import coregistration
from tests.support.studies import only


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


@pytest.mark.drawn(pixels=False)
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
