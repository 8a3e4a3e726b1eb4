"""`components` from the command to its files and reports."""

import json
from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pandas as pd
import pingouin
import pytest
from statsmodels.stats.multitest import multipletests

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.simulation.study import Response, Study
from tests.support.notes import warned
from tests.support.studies import edit_epochs, load, only, read_tsv, record, samples
from validation.references import mne_python
from validation.simulation import gating
from validation.simulation.artefacts import write_recorded_study

ONLY = ["components"]
PAIRED = ["components.second_stimulus=0.4", "components.starts=1"]
SOURCE = Response((-42, -26, 54), 0.1, ("pair",), amplitude=300e-9, repeat=(0.4, 0.6))
SMALL = {"trials": {"pair": 24}, "responses": (SOURCE,), "array": "eeg19"}
STRONG = tuple(replace(source, amplitude=4 * source.amplitude) for source in gating.STUDY.responses)
AGES, LEVELS = [10, 12, 15, 17, 25, 30, "n/a", 45], ("adult", "child")


def table(folder, suffix, entities="*"):
    return read_tsv(folder, f"**/{entities}_desc-components_{suffix}.tsv")


def page(out):
    return (out / "group.html").read_text("utf-8")


def gated(group, level, cluster):
    return table(group, "members", f"*_test-{level}").query(f"cluster == {cluster} and responds")


@pytest.fixture(scope="module")
def paired_meg(shared_study, shared_cortistat, tmp_path_factory):
    """A small version, with stronger sources, of the study in `make validate ONLY=components`."""
    changes = {"participants": 8, "trials": {"pair": 40}, "window": (-0.3, 0.8)}
    changes |= {"columns": {"group": ["child"] * 4 + ["adult"] * 4, "age": AGES}}
    data = shared_study(**vars(gating.STUDY) | changes | {"responses": STRONG})
    out = tmp_path_factory.mktemp("paired") / "out"
    run = partial(shared_cortistat, data, output=out, pixels=False)
    settings = ["components.second_stimulus=0.5", "components.starts=2"]
    run("participant", settings=settings, analyses=ONLY, drawn=ONLY).succeeds()
    run("group", settings=["group.by=group", "group.covariates=age"], drawn=ONLY).succeeds()
    return out


def test_a_paired_meg_study_gives_each_source_its_cluster_and_ratio(paired_meg):
    group = paired_meg / "group"
    for source in STRONG:
        near = []
        for level in LEVELS:
            clusters = table(group, "clusters", f"*_test-{level}").query("locked")
            away = np.linalg.norm(clusters[list("xyz")] - source.position, axis=1)
            assert away.min() < 20
            near += [gated(group, level, cluster) for cluster in clusters.cluster[away < 20]]
        # One cluster's ratios are too few for the tolerance, and rounding decides which is nearest.
        assert pd.concat(near).ratio.median() == pytest.approx(source.repeat[1], abs=0.1)


@pytest.mark.parametrize("level", LEVELS)
def test_a_clusters_course_and_interval_follow_from_its_members_files(level, paired_meg):
    members = table(paired_meg / "group", "members", f"*_test-{level}")
    assert not members.duplicated(["cluster", "participant_id"]).any()
    courses = []
    for member in members.query("cluster == 1").itertuples():
        stored = table(paired_meg / member.participant_id, "courses")
        shifted = np.interp(stored.time + member.lag, stored.time, stored[str(member.component)])
        courses.append(member.sign * shifted)
    written = table(paired_meg / "group", "courses", f"*_test-{level}").query("cluster == 1")
    np.testing.assert_allclose(written["mean"], np.mean(courses, axis=0), atol=1e-5)
    peak = written["mean"].argmax()
    interval = pingouin.ttest(np.array(courses)[:, peak], 0).CI95.iloc[0]
    np.testing.assert_allclose(written[["low", "high"]].iloc[peak], interval, atol=0.006)


def test_the_statistics_of_gating_equal_pingouins(paired_meg):
    group = paired_meg / "group"
    ratios = table(group, "gating").query("course == 'component'").set_index(["group", "cluster"])
    first, second = gated(group, "adult", 1), gated(group, "child", 1)
    paired = pingouin.ttest(first.a1, first.a2, paired=True).iloc[0]
    assert ratios.loc[("adult", 1), ["t", "p"]].tolist() == pytest.approx(
        [paired["T"], paired.p_val]
    )
    tested = ratios.loc["adult"].dropna(subset="p")
    np.testing.assert_allclose(tested.q, multipletests(tested.p, method="fdr_bh")[1], rtol=1e-6)
    match = table(group, "matches").iloc[0]
    assert match.iloc[:4].tolist() == ["adult", 1, "child", 1]
    welch = pingouin.ttest(first.ratio, second.ratio, correction=True).iloc[0]
    assert [match.t, match.p] == pytest.approx([welch["T"], welch.p_val], rel=1e-5)
    pooled = table(group, "correlations").query("cluster == 1 and second_cluster == 1").iloc[0]
    both = pd.concat([second, first]).query("participant_id != 'sub-07'")
    pearson = pingouin.corr(both.ratio, [age for age in AGES if age != "n/a"]).iloc[0]
    assert [pooled.n, pooled.r, pooled.p] == pytest.approx([7, pearson.r, pearson.p_val], rel=1e-5)


def test_the_report_has_the_comparisons_and_who_is_missing_from_them(paired_meg):
    left_out = warned(record(paired_meg / "group", "components"), "left-out-for-column")
    assert "age" in left_out and "sub-07" in left_out
    for phrase in ("Gating and age", "Matched clusters", "Welch", left_out):
        assert phrase in page(paired_meg)
    assert "could not be drawn" not in page(paired_meg)


def test_the_papers_chain_runs_from_raw_neuromag_data(tmp_path, cache, cortistat, out):
    source = replace(gating.SOURCES["primary"], amplitude=150e-9)
    study = Study("neuromag", 1, {"pair": 24}, (source,), rate=200.0, window=(-0.6, 1.4))
    data = write_recorded_study(study, tmp_path / "raw", cache)
    settings = [*gating.SETTINGS, "components.trials=20", "components.starts=1"]
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    steps = record(out, "cleaning")["Summary"]["steps"]
    assert {"otp", "maxwell", "movement_compensation"} <= set(steps)
    assert record(out, "ica")["Summary"]["modalities"]["MEG"]["eog"]
    entry = record(out, "components")["Summary"]["conditions"]["pair"]
    assert entry["onset"] == pytest.approx(source.latency - 2 * source.width, abs=0.01)
    best = table(out, "components").sort_values("amplitude").iloc[-1]
    assert np.linalg.norm(best[list("xyz")].to_numpy(float) - source.position) < 20
    assert best.ratio == pytest.approx(0.7, abs=0.1)


@pytest.mark.drawn("components", pixels=False)
def test_noise_forms_full_clusters_but_none_is_locked(dataset, cortistat, out):
    data = dataset(**SMALL | {"responses": (), "participants": 3})
    cortistat(data, "participant", settings=PAIRED, analyses=ONLY).succeeds()
    coarse = warned(record(out / "sub-01", "components"), "rank-limits-components")
    assert "18" in coarse and "65" in coarse
    assert load(out / "sub-01", "magnitude", "pair").data.shape == (1284, 18)
    cortistat(data, "group").succeeds()
    clusters = table(out / "group", "clusters")
    assert (clusters.members == 3).sum() > 5
    assert not clusters.locked.any()
    assert table(out / "group", "gating").empty
    assert "clusters is stimulus-locked" in page(out)
    cortistat(data, "group", settings=["components.threshold=0.01"]).succeeds()
    assert "no cluster has 2 members" in page(out)
    assert not list(out.glob("group/*clusters.tsv"))
    cortistat(data, "group", "--participant-label", "01").succeeds()
    assert "1 participant" in warned(record(out / "group", "components"), "too-few-to-cluster")


@pytest.mark.drawn("components", pixels=False)
def test_no_convergence_and_no_threshold_are_told(dataset, cortistat, out):
    data = dataset(**SMALL | {"participants": 2})
    settings = ["components.max_iterations=1", "components.keep=2"]
    settings += ["epochs.baseline=false", "components.trials=6", "components.alpha=0.01"]
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    for code in ("components-not-converged", "constant-offsets", "few-sign-flips"):
        assert warned(record(out / "sub-01", "components"), code)
    assert "ratio" not in table(out / "sub-01", "components")
    cortistat(data, "group").succeeds()
    assert "components.threshold" in warned(
        record(out / "group", "components"), "no-cluster-threshold"
    )
    assert "could not be drawn" not in page(out)


def test_components_and_regions_equal_what_mne_estimates(dataset, cortistat, out):
    """At full rank the components add up to MNE's dSPM, and the regions are its PCA."""
    data = dataset(**SMALL | {"array": "ctf151", "meg_model": "sphere", "meg_rank": 20})
    settings = [*PAIRED, "components.lowpass=false", "components.rate=false"]
    settings += ["anatomy.meg_model=sphere", "components.loose=1", "components.depth=0"]
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    currents = _mne_dspm(out)
    names = template_cortex(1284).regions[:642]
    inside = currents[:642][names == "postcentral"]
    rows = inside.reshape(-1, currents.shape[2])
    courses = table(out, "courses")
    pattern = np.linalg.svd(rows[:, courses.time > 0], full_matrices=False)[0][:, 0]
    expected = np.abs(pattern @ rows) / np.sqrt(len(inside))
    np.testing.assert_allclose(courses["left postcentral"].abs(), expected, atol=1e-3)
    # The maps are orthogonal, so the components' powers add up to that of the whole estimate.
    sizes = np.sum(load(out, "magnitude", "pair").data ** 2, axis=0)
    power = courses.iloc[:, 1 : 1 + len(sizes)] ** 2 @ sizes
    np.testing.assert_allclose(power, np.sum(currents**2, axis=(0, 1)), rtol=2e-3)


def _mne_dspm(out):
    (evoked,) = mne.read_evokeds(only(out, "**/*_ave.fif"))
    covariance = mne.read_cov(only(out, "**/*_cov.fif"))
    head_to_mri = mne.read_trans(only(out, "**/*_trans.fif"))["trans"]
    sphere = mne_python.mne_sphere(template_head(), head_to_mri)
    positions = template_cortex(1284).positions
    forward = mne_python.mne_forward(evoked.info, positions, head_to_mri, sphere)
    inverse = mne_python.mne_inverse(evoked.info, forward, covariance, {"mag": 20})
    evoked.nave = 1
    return mne.minimum_norm.apply_inverse(evoked, inverse, 1 / 9, "dSPM", "vector").data


def test_onsets_are_aligned_and_a_draw_equalises_the_trials(dataset, cortistat, out):
    data = dataset(**SMALL | {"rate": 250.0, "window": (-0.25, 0.9), "trials": {"pair": 30}})
    settings = [*PAIRED, "components.align_onset=true", "components.trials=20"]

    def run(*flags):
        cortistat(data, "participant", *flags, settings=settings, analyses=ONLY).succeeds()
        sidecar = json.loads(only(out, "**/*_courses.json").read_text("utf-8"))
        courses = table(out, "courses")
        return sidecar, courses.time[courses["1"].argmax()]

    sidecar, peak = run()
    assert sidecar["Onset"] == pytest.approx(0.1 - 2.08 * SOURCE.width, abs=0.004)
    assert len(set(sidecar["Trials"])) == 20
    assert table(out, "courses").time.tolist() == pytest.approx(np.arange(-24, 81) / 100)
    assert table(out, "components").ratio[0] == pytest.approx(0.6, abs=0.1)

    def delay(epochs):
        samples(epochs)[:] = np.roll(samples(epochs), 6, axis=2)

    edit_epochs(only(data, "**/*_epo.fif"), delay)
    later, same_peak = run("--random-seed", "1")
    assert later["Onset"] - sidecar["Onset"] == pytest.approx(0.024, abs=0.003)
    assert same_peak == pytest.approx(peak) == pytest.approx(0.04)
    assert later["Trials"] != sidecar["Trials"]


def test_runs_with_their_own_head_positions_are_pooled(dataset, cortistat, out):
    changes = {"array": "ctf151", "runs": 2, "head_movement": (0, 0.02, 0), "meg_model": "sphere"}
    data = dataset(**SMALL | changes | {"responses": (replace(SOURCE, amplitude=80e-9),)})
    settings = [*PAIRED, "anatomy.meg_model=sphere"]
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    best = table(out, "components").sort_values("amplitude").iloc[-1]
    assert np.linalg.norm(best[list("xyz")].to_numpy(float) - SOURCE.position) < 20
    assert best.ratio == pytest.approx(0.6, abs=0.1)


def test_settings_that_cannot_work_are_refused(dataset, cortistat):
    data = dataset(**SMALL)
    for settings, code, *phrases in [
        (["second_stimulus=0.6"], 64, "runs to 0.9 s", "end at 0.75 s"),
        (["second_stimulus=0.2", "gating_window=[0, 0.3]"], 64, "between 0 and second_stimulus"),
        (["rate=50"], 64, "a lowpass of 20 Hz"),
        (["second_stimulus=0.3", "paired=piar"], 64, "Did you mean 'pair'"),
        (["permutations=9"], 64, "no p is below 0.1"),
        (["align_onset=[0, 0.7]"], 64, "under 10 samples"),
        (["trials=90"], 65, "has 24 trials", "components.trials"),
    ]:
        settings = [f"components.{setting}" for setting in settings]
        cortistat(data, "participant", settings=settings, analyses=ONLY).fails(code, *phrases)
    averages = dataset("averages", "averages")
    cortistat(averages, "participant", analyses=ONLY).fails(65, "needs single trials")


@pytest.mark.drawn("components", pixels=False)
def test_late_responses_and_unpaired_conditions_get_no_ratio(dataset, cortistat, out):
    """With numbered groups, a covariate that has a gap, and a condition that one alone has."""
    late = Response((40, -60, 50), 0.36, ("pair",), amplitude=600e-9, width=0.01)
    changes = {"responses": (SOURCE, late), "trials": {"pair": 24, "single": 12}, "participants": 4}
    data = dataset(**SMALL | changes, columns={"site": [1, 1, 2, 2], "group": [0, 1, 0, "n/a"]})
    for path in sorted(data.glob("**/*_epo.fif"))[:3]:
        edit_epochs(path, lambda epochs: epochs["pair"])
    settings = [*PAIRED, "components.paired=pair", "components.latencies=both"]
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    assert "ratio" not in table(out / "sub-04", "components", "*_cond-single")
    cortistat(data, "group", settings=["group.by=site", "group.covariates=group"]).succeeds()
    clusters = table(out / "group", "clusters", "*_test-1")
    at_late = clusters.query("locked and x > 30").cluster.iloc[0]
    gated = table(out / "group", "gating", "*_cond-pair").query("group == 1")
    assert at_late not in gated.cluster.tolist()
    assert gated.ratio.iloc[0] == pytest.approx(0.6, abs=0.1)
    assert "site 1, no. 1 / site 2, no." in page(out)
    assert "could not be drawn" not in page(out)
    assert "only if both windows are equally noisy" in page(out)
    assert "Gating of single" not in page(out)
