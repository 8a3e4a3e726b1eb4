"""An analysis that fails costs only itself, and what is left of earlier runs is named."""

import json
import os
import shutil
import signal
from dataclasses import replace

import pytest

from bids_app.analyses import load_analysis
from bids_app.errors import DataError
from tests.support.faults import finish, start
from tests.support.studies import only, record

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

QUICK = ["activation.window=[0.09,0.11]", "activation.snr=9", "dipoles.windows={a=[0.09,0.11]}"]
BOTH = {"settings": [*QUICK, "dipoles.permutations=8"], "analyses": ["dipoles", "activation"]}


@pytest.fixture
def data(shared_study):
    return shared_study(participants=3, trials={"touch/hand": 8})


def refuse():
    raise DataError("the signals", "They are unfit.", "Record them again.")


def break_step(monkeypatch, name, level="participant", whose="", fault=refuse):
    analysis = load_analysis(name)

    def step(given, *others):
        if whose in getattr(given, "name", ""):
            fault()
        return getattr(analysis, f"{level}_step")(given, *others)

    step.__module__ = getattr(analysis, f"{level}_step").__module__
    broken = replace(analysis, **{f"{level}_step": step})
    monkeypatch.setattr(f"bids_app.analyses.{name}.analysis.ANALYSIS", broken)


def pooled(out):
    """For each analysis of the group, whose files went into it."""
    sources = {}
    for path in out.glob("group/task-touch_*desc-*.json"):
        uris = json.loads(path.read_bytes()).get("Sources", [])
        names = sources.setdefault(path.name.split("desc-")[1].split("_")[0], set())
        names |= {uri[len("bids::sub-") :][:2] for uri in uris if uri.startswith("bids::sub-")}
    return {name: sorted(labels) for name, labels in sources.items()}


@pytest.mark.drawn("activation", pixels=False)
def test_a_failed_analysis_costs_a_participant_no_other(data, cortistat, out, monkeypatch):
    cortistat(data, "participant", "--participant-label", "01", **BOTH).succeeds()
    only(out, "sub-01/**/*dipoles_samples.tsv").unlink()  # its record stays, and must not count
    break_step(monkeypatch, "dipoles", whose="sub-01")
    cortistat(data, "participant", **BOTH).fails(1, "sub-01", "unfit")
    status = record(out / "sub-01", "status")
    assert status["Steps"] == ["trials", "noise", "head", "activation"]
    assert status["Unfinished"] == {"dipoles": "the signals: They are unfit. Record them again."}
    page = (out / "sub-01.html").read_text("utf-8")
    assert "They are unfit" in page and "Activation: touch/hand" in page
    group = cortistat(data, "group").succeeds()
    assert pooled(out) == {"activation": ["01", "02", "03"], "dipoles": ["02", "03"]}
    assert all(
        word in group.warned("left-out-unfinished") for word in ("dipoles", "sub-01", "unfit")
    )
    assert not group.warned("missing-from-group")
    assert "not in dipoles" in (out / "group.html").read_text("utf-8")


def test_an_analysis_that_is_killed_spares_those_before_it(data, cortistat, out, monkeypatch):
    cortistat(data, "participant", "--participant-label", "01", "02", **BOTH).succeeds()
    break_step(monkeypatch, "dipoles", fault=lambda: os.kill(os.getpid(), signal.SIGKILL))
    words = [data, out, "participant", "--participant-label", "03", "--nprocs", 1]
    words += ["--work-dir", out.with_name("work"), "--analyses", "activation", "dipoles"]
    words += ["--set", "anatomy.sources=1284", *BOTH["settings"]]
    assert finish(start(words)) == -signal.SIGKILL
    left_out = cortistat(data, "group").succeeds().warned("left-out-unfinished")
    assert "sub-03" in left_out and "interrupted" in left_out
    assert pooled(out) == {"activation": ["01", "02", "03"], "dipoles": ["01", "02"]}


@pytest.mark.parametrize(
    ("level", "code", "phrase"), [("participant", 66, "for no participant"), ("group", 65, "unfit")]
)
def test_an_analysis_that_fails_for_all_stops_no_other_in_the_group(
    data, cortistat, out, monkeypatch, level, code, phrase
):
    break_step(monkeypatch, "dipoles", level)
    assert cortistat(data, "participant", **BOTH).code == (65 if level == "participant" else 0)
    finished = cortistat(data, "group")
    finished.fails(code, phrase)
    assert pooled(out) == {"activation": ["01", "02", "03"]}
    assert "group.html" in finished.out and phrase in (out / "group.html").read_text("utf-8")


def test_what_builds_on_a_failed_analysis_is_not_run(data, cortistat, out, monkeypatch):
    break_step(monkeypatch, "tomography")
    model = 'dipoles.models={m={window=[0.09,0.11],dipoles=[{name="d",at="hand area"}]}}'
    settings = [*QUICK, model, 'tomography.regions={"hand area"={at=[-40,-25,55]}}']
    first = ["--participant-label", "01"]
    finished = cortistat(data, "participant", *first, **BOTH | {"settings": settings})
    finished.fails(65, "unfit")
    assert "dipoles" in finished.warned("basis-failed")
    assert [*record(out, "status")["Unfinished"]] == ["tomography", "dipoles"]
    assert record(out, "status")["Steps"][-1] == "activation"


def test_files_of_an_analysis_no_longer_asked_for_are_named(data, cortistat, out):
    run = [data, "participant", "--participant-label", "01"]
    assert not cortistat(*run, **BOTH).succeeds().warned("stale-files")
    kept = cortistat(*run, settings=QUICK).succeeds()
    assert "*_desc-dipoles_*" in kept.out and not kept.warned("stale-files")
    stale = cortistat(*run, settings=[*QUICK, "filter.lowpass=30"]).succeeds()
    assert "*_desc-dipoles_*" in stale.warned("stale-files") and "dipoles" not in stale.out
    assert "*_desc-dipoles_*" in (out / "sub-01.html").read_text("utf-8")
    cortistat(data, "group").succeeds()
    assert pooled(out) == {"activation": ["01"]}


def test_results_of_different_code_are_pooled_with_a_warning(
    data, cortistat, out, tmp_path, monkeypatch
):
    cortistat(data, "participant", settings=QUICK).succeeds()
    assert not cortistat(data, "group").succeeds().warned("mixed-code")
    arrays = set(tmp_path.glob("work/trials/*"))
    with monkeypatch.context() as patch:
        patch.setattr("bids_app.workflow.runner.code_digest", lambda *_: "0123abcd99")
        patch.setattr("bids_app.workflow.runner.libraries_of", lambda *_: {"numpy": "9.9"})
        again = cortistat(data, "participant", "--participant-label", "02", settings=QUICK)
    assert "4 steps computed" in again.succeeds().out
    now = set(tmp_path.glob("work/trials/*"))
    assert (len(now), len(now & arrays)) == (3, 2)  # the superseded array is gone
    mixed = cortistat(data, "group").succeeds().warned("mixed-code")
    assert "(code 0123abcd, numpy 9.9) for sub-02" in mixed and "for sub-01, sub-03" in mixed
    assert "0123abcd" in (out / "group.html").read_text("utf-8")
    shutil.rmtree(out / "sub-02")
    assert not cortistat(data, "group").succeeds().warned("mixed-code")


def test_a_failure_for_all_is_told_where_only_its_section_asked_for_it(
    data, cortistat, out, monkeypatch
):
    break_step(monkeypatch, "dipoles")
    cortistat(data, "participant", "--participant-label", "01", settings=QUICK, analyses=()).fails(
        65, "unfit"
    )
    cortistat(data, "group").fails(66, "dipoles finished for no participant")
    assert pooled(out)["activation"] == ["01"]


def test_one_failed_attempt_does_not_change_what_the_group_runs(data, cortistat, out, monkeypatch):
    cortistat(data, "participant", settings=QUICK).succeeds()
    break_step(monkeypatch, "dipoles")
    cortistat(
        data, "participant", "--participant-label", "03", settings=QUICK, analyses=["dipoles"]
    ).fails(65, "unfit")
    cortistat(data, "group").succeeds()
    assert pooled(out) == {"activation": ["01", "02", "03"]}
