"""`ersp` through the command."""

import json
import re
from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pytest
from scipy import stats

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.simulation.study import Rhythm
from bids_app.stats import tfce_test
from tests.support.studies import (
    load,
    localisation_error,
    only,
    positions,
    read_tsv,
    record,
    write_participants,
)

BETA = Rhythm((-40, -16, 60), 0.4, ("touch/hand",), amplitude=25e-9, width=0.08, frequency=15)
ERSP = {"analyses": ["ersp"]}


def maps_of(out, condition, labels):
    return np.array([load(out / f"sub-{s}", "db", f"{condition}_band-beta").data.T for s in labels])


def test_a_planted_beta_increase_is_found_and_all_designs_equal_the_public_test(
    dataset, shared_cortistat, out
):
    cortistat = partial(shared_cortistat, output=out)
    data = dataset(participants=10, responses=(BETA,))
    labels, ages = [f"{n:02d}" for n in range(1, 11)], np.array([3, 9, 4, 7, 5, 8, 2, 6, 1, 4.5])
    groups = ["b", "a", "a", "b", "a", "b", "a", "b", "a", "n/a"]
    write_participants(data, group=groups, Age=ages, sex=list("FMMFFMFMMF"))
    cortistat(data, "participant", **ERSP, drawn=["ersp"], pixels=False).succeeds()
    settings = ['ersp.contrasts=[["touch/hand", "touch/foot"]]', "ersp.permutations=520"]
    cortistat(data, "group", settings=settings, drawn=["ersp"], pixels=False).succeeds()
    group = out / "group"
    for name in ("touchhand", "touchhandvstouchfoot"):
        db, log_p = (load(group, stat, f"{name}_band-beta") for stat in ("db", "logp"))
        source, time = np.unravel_index(db.data.argmax(), db.data.shape)
        assert localisation_error(db, BETA) < 20  # the sources are 14 mm apart
        assert db.times[time] == pytest.approx(0.4, abs=0.021)
        assert 10 ** -log_p.data[source, time] == pytest.approx(1 / 512)
        assert np.mean(log_p.data[:, db.times < 0.1] > -np.log10(0.05)) < 0.001
    assert load(group, "logp", "touchfoot_band-beta").data.max() < -np.log10(0.05)
    chart = read_tsv(group, "*cond-touchhand_desc-ersp_chart.tsv")
    top = chart.loc[chart.db.idxmax()]
    assert (top.time, top.frequency) == (pytest.approx(0.4, abs=0.021), pytest.approx(15, abs=2))
    hand, foot = (maps_of(out, name, labels) for name in ("touchhand", "touchfoot"))
    paired = load(group, "t", "touchhandvstouchfoot_band-beta").data.T
    np.testing.assert_allclose(paired, stats.ttest_rel(hand, foot).statistic, atol=1e-3)
    page = (out / "group.html").read_text("utf-8")
    assert "touch/hand, beta (12–18 Hz), 10 participants: power rises at" in page
    assert "all 512 rearrangements" in page

    settings = [
        "group.by=group",
        "group.covariates=age",
        "group.nuisance=sex",
        "ersp.permutations=40",
    ]
    finished = cortistat(data, "group", "--random-seed", 5, settings=settings).succeeds()
    left_out = finished.warned("left-out-for-column")
    assert "tests by group" in left_out and "sub-10" in left_out
    assert not list(group.glob("*touchhandvstouchfoot*"))
    male, is_a = np.array([s == "M" for s in "FMMFFMFMMF"]), np.array(groups) == "a"
    for test, who, effect in [
        ("avsb", slice(9), is_a),
        ("age", slice(10), ages),
        ("a", is_a, None),
    ]:
        options = {"effect": None if effect is None else effect[who], "nuisance": male[who]}
        expected = tfce_test(hand[who], template_cortex(1284).adjacency, 40, 5, **options)
        name = f"touchhand_band-beta_test-{test}"
        np.testing.assert_allclose(10 ** -load(group, "logp", name).data.T, expected.p, rtol=1e-5)
        model = np.column_stack([np.ones(10) if effect is None else effect, male, np.ones(10)])[who]
        if effect is not None:
            slope = np.tensordot(np.linalg.pinv(model)[0], hand[who], axes=1)
            np.testing.assert_allclose(load(group, "db", name).data.T, slope, atol=1e-5)
    assert "adjusted for sex" in (out / "group.html").read_text("utf-8")


@pytest.mark.drawn("ersp", pixels=False)
def test_meg_in_two_head_positions_finds_the_place(dataset, cortistat, out):
    options = {"runs": 2, "head_movement": (0, 0.01, 0), "meg_rank": 70}
    data = dataset(array="neuromag", responses=(replace(BETA, amplitude=40e-9),), **options)
    cortistat(data, "participant", **ERSP).succeeds()
    assert localisation_error(load(out, "db", "touchhand_band-beta"), BETA) < 15


def test_times_are_those_that_the_wavelets_support_at_any_rate(dataset, cortistat, out):
    data = dataset(rate=128.0, window=(-0.25, 1.75))
    bands = ["ersp.frequencies=[4, 11]", "ersp.bands.mu=[6, 9]"]
    cortistat(data, "participant", "--dry-run", settings=bands, **ERSP).succeeds()
    bands = ["ersp.bands.mu=[6, 9]", "ersp.bands.low gamma=[30, 40]"]
    cortistat(data, "participant", "--random-seed", 1, settings=bands, **ERSP).succeeds()
    assert set(record(out, "ersp")["Summary"]["maps"]["touch/hand"]["bands"]) == {"mu", "low gamma"}
    sidecar = json.loads(only(out, "**/*touchhand_band-lowgamma_hemi-L*.json").read_text("utf-8"))
    assert sidecar["Frequencies"] == list(range(30, 41))
    np.testing.assert_allclose(sidecar["Times"], np.arange(-5, 81) / 50)
    db = load(out, "db", "touchhand_band-mu")
    np.testing.assert_allclose(db.data[:, db.times < 0.001].mean(axis=1), 0, atol=1e-5)
    assert len(positions(db)) == 1284


@pytest.mark.parametrize(
    ("setting", "phrases"),
    [
        (
            "epochs.baseline=[-0.25, 0]",
            ["epochs.baseline", "only -0.110 to 0.610 s", "ersp.baseline"],
        ),
        ("ersp.baseline=[-0.2, 0]", ["ersp.baseline", "only -0.110 to 0.610 s"]),
        ("ersp.window=[0, 0.7]", ["ersp.window", "only -0.110 to 0.610 s"]),
        ("ersp.cycles=5", ["no baseline", "support no time", "lower ersp.cycles"]),
        ("ersp.bands={ high = [40, 60] }", ["sampled at 100 Hz"]),
        ("ersp.bands={ a = [12.2, 12.4] }", ["ersp.bands.a", "holds none"]),
        ("ersp.bands={ a = [18, 12] }", ["ersp.bands", "lower frequency"]),
        ("ersp.frequencies=[4, 15]", ["beta reaches outside"]),
        ('ersp.contrasts=[["touch/hand", "feet"]]', ["ersp.contrasts", "'feet'"]),
    ],
)
def test_settings_that_the_data_cannot_meet_are_explained(
    setting, phrases, shared_study, cortistat
):
    cortistat(shared_study(), "participant", settings=[setting], **ERSP).fails(64, *phrases)


def test_unasked_for_it_gives_way_where_it_cannot_run(dataset, cortistat, out):
    data, settings = dataset(), ["epochs.baseline=[-0.25, 0]"]
    for _ in range(2):
        finished = cortistat(data, "participant", settings=settings, analyses=()).succeeds()
        assert "ersp" in finished.warned("unsuited")
    assert "ersp was not run" in (out / "sub-01.html").read_text("utf-8")
    assert "to run   activation\n" in cortistat(data, "group", "--dry-run").out
    late = cortistat(data, "participant", settings=["epochs.window=[-0.16, 0.7]"], analyses=())
    assert "ersp is only -0.02 to 0 s" in late.succeeds().warned("short-wavelet-baseline")
    averages = dataset("averages", "averages")
    assert (
        "to run   activation\n" in cortistat(averages, "participant", "--dry-run", analyses=()).out
    )
    cortistat(averages, "participant", **ERSP).fails(65, "needs single trials")


def test_groups_that_cannot_be_formed_are_explained(dataset, cortistat, out):
    data = dataset(participants=3)
    first = only(data, "sub-01/**/*_epo.fif")
    mne.read_epochs(first).crop(tmax=0.6).save(first, overwrite=True)
    cortistat(data, "participant", **ERSP).succeeds()
    cortistat(data, "group", settings=["group.by=group"]).fails(66, "participants.tsv", "group")
    write_participants(
        data, group=["a", "A", "b"], site=["x", "y", "y"], age=[3, "4,500", 5], no=["n/a"] * 3
    )
    for setting, code, *phrases in [
        ("group.by=grup", 64, "no column 'grup'", "Did you mean 'group'"),
        ("group.by=group", 65, "both 'a' and 'A'"),
        ("group.by=no", 65, "gives no no for any"),
        ("group.covariates=age", 65, "age of sub-02 is '4,500'"),
        ("group={ by = 'site', levels = ['x', 'z'] }", 64, "Nobody's site is 'z'"),
        ("group={ by = 'site', nuisance = ['site'] }", 64, "both tested and a nuisance"),
        ('ersp.contrasts=[["hand", "foot"]]', 64, "none of the conditions that are mapped"),
        ("ersp.snr=3", 64, "ersp.snr", "participant level again"),
    ]:
        cortistat(data, "group", settings=[setting]).fails(code, *phrases)
    finished = cortistat(data, "group", settings=["group.by=site"]).succeeds()
    assert "'x': it has 1 participant" in finished.warned("no-permutation-test")
    coarse = finished.warned("coarse-p-values")
    assert re.search(r"3 participants[^.]* the mean [^.]* 0\.25", coarse)
    assert "-0.1 to 0.46 s" in finished.warned("epochs-differ")
    write_participants(data, site=["e4+", "e4-", "e4+"], age=["3,500", "4,500", "3,500"])
    assert "1 step computed" in cortistat(data, "group", settings=["group.by=site"]).out
    assert only(out, "group/*touchhand*test-e4plusvse4minus_*peaks.tsv")
    cortistat(data, "group", settings=["group.nuisance=age"]).fails(
        65, "'3,500', which is no number"
    )
    finished = cortistat(data, "group", settings=["regression.alpha=0.1"]).succeeds()
    assert re.search(r"\[regression\].*ersp", finished.warned("section-without-effect"))
