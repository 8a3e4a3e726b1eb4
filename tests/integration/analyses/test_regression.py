"""`regression` through the command."""

import re
from functools import partial

import mne
import numpy as np
import pandas as pd
import pingouin
import pytest
import statsmodels.api as sm

from bids_app import read_map
from bids_app.simulation.study import Rhythm
from tests.support.studies import (
    HAND,
    edit_epochs,
    only,
    positions,
    read_tsv,
    record,
    write_participants,
)

HISTORY = Rhythm(
    (50, -58, 28), 0.45, ("touch/hand", "touch/foot"), None, 40e-9, 0.08, 20, ("touch/hand",)
)
REGRESSION = {"analyses": ["regression"]}
POWER = [
    "regression.frequencies=[12, 32]",
    "regression.frequency_step=2",
    "regression.time_step=0.02",
]
AT_SENSORS = ["regression.measure=amplitude", "regression.source_window=false"]
MODEL = "regression.formula=hand + previous(hand)"


def table(folder, pattern):
    return read_tsv(folder, f"**/*{pattern}.tsv")


def test_first_level_t_values_equal_mne_with_statsmodels(dataset, cortistat, out):
    data = dataset(window=(-0.8, 1.0), responses=(HISTORY,))
    cortistat(data, "participant", settings=[*POWER, MODEL], **REGRESSION).succeeds()
    epochs = mne.read_epochs(only(data, "**/*_epo.fif")).set_eeg_reference().apply_baseline()
    hand = (epochs.events[:, 2] == epochs.event_id["touch/hand"]).astype(float)
    matrix = np.column_stack([np.ones(39), hand[1:], hand[:-1]])
    power = epochs[1:].compute_tfr("morlet", np.arange(12, 33, 2), n_cycles=5, decim=2)
    db = 10 * np.log10(power.crop(-0.58, 0.78).data)
    db -= db[..., power.times <= 0].mean(axis=(0, 3), keepdims=True)
    points = np.random.default_rng(0).choice(db[0].size, 100)
    fits = np.array([sm.OLS(y, matrix).fit().tvalues for y in db.reshape(39, -1).T[points]])
    for term, expected in zip(("Intercept", "hand", "previoushand"), fits.T, strict=True):
        ours = mne.time_frequency.read_tfrs(only(out, f"**/*_term-{term}_stat-t_*tfr.h5"))
        np.testing.assert_allclose(ours.times, power.times, atol=1e-9)
        np.testing.assert_allclose(ours.data.ravel()[points], expected, atol=1e-3)
    assert not list(out.glob("**/*term-Intercept_hemi*"))

    settings = [MODEL, "regression.measure=amplitude", 'regression.eeg_reference=["P9", "P10"]']
    cortistat(data, "participant", settings=settings, **REGRESSION).succeeds()
    epochs.set_eeg_reference(["P9", "P10"])
    ours = mne.read_evokeds(only(out, "**/*_term-hand_stat-t_*ave.fif"))[0]
    expected = [sm.OLS(y, matrix).fit().tvalues[1] for y in epochs.get_data()[1:, 7].T]
    np.testing.assert_allclose(ours.data[7], expected, atol=1e-4)
    np.testing.assert_allclose(ours.times, epochs.times, atol=1e-6)
    assert not list(out.glob("**/*.h5"))


def test_a_planted_effect_of_the_previous_trial_is_found(dataset, shared_cortistat, out):
    cortistat = partial(shared_cortistat, output=out)
    data = dataset(participants=9, window=(-0.4, 0.9), responses=(HISTORY,))
    edit_epochs(only(data, "sub-02/**/*_epo.fif"), lambda epochs: epochs.info["bads"].append("P6"))
    scores = pd.DataFrame(
        {"age": [3, 9, 4, 7, 5, 8, 2, 6, 1], "iq": [5, 3, 8, 1, 9, 2, 4, 7, "n/a"]}
    )
    write_participants(data, **scores)
    drawn = {"drawn": ["regression"], "pixels": False}
    cortistat(data, "participant", settings=[*POWER, MODEL], **REGRESSION, **drawn).succeeds()
    settings = ['regression.correlate=["age", "iq"]', "regression.regions=right inferiorparietal"]
    settings.append('regression.contrasts=[["previous(hand)", "hand"]]')
    finished = cortistat(data, "group", settings=settings, **drawn)
    assert "P6 (sub-02)" in finished.succeeds().warned("channels-differ")
    assert re.search("correlations.* iq .*sub-09", finished.warned("left-out-for-column"))
    group = out / "group"
    for term in ("previoushand", "previoushandvshand"):
        best = table(group, f"term-{term}_desc-regression_clusters").iloc[0]
        assert best.p == 1 / 256
        assert best.time == pytest.approx(HISTORY.latency, abs=HISTORY.width)
        assert best.frequency == pytest.approx(HISTORY.frequency, abs=2)
        assert best.channel in ("CP6", "C6", "CP4", "P4", "P6", "P8", "TP8")  # CP6 and around
        source = table(group, f"term-{term}_space-fsaverage_desc-regression_clusters").iloc[0]
        assert source.supported == 1
        assert np.linalg.norm(source[["x", "y", "z"]] - HISTORY.position) < 35
    assert table(group, "term-hand_desc-regression_clusters").p.min() > 0.05
    assert not table(group, "term-hand_space-fsaverage_desc-regression_clusters").supported.any()

    t_maps = [read_map(path) for path in sorted(out.glob("sub-*/*/*term-previoushand_hemi-L*.gii"))]
    labels = read_map(only(group, "*term-previoushand_hemi-L*stat-cluster*.gii")).data
    assert labels[np.linalg.norm(positions(t_maps[0]) - HISTORY.position, axis=1).argmin()] == 1
    scores["t"] = [estimate.data[labels == 1].mean() for estimate in t_maps]
    expected = pingouin.partial_corr(scores[:8].astype(float), "t", "age", "iq", method="spearman")
    correlations = table(group, "correlations").set_index(["term", "measure", "column"])
    row = correlations.loc["previous(hand)", "source cluster 1", "age"]
    assert (row.rho, row.p) == pytest.approx((expected.r.item(), expected.p_val.item()))
    assert correlations.loc["hand", "right inferiorparietal", "iq"].held_fixed == "age"
    page = (out / "group.html").read_text("utf-8")
    for phrase in ("muscle check", "Regression: correlations", "Soto-Icaza et al., 2019"):
        assert phrase in page

    cortistat(data, "group", settings=["regression.terms=hnd"]).fails(64, "Did you mean 'hand'")
    cortistat(data, "group", settings=["regression.regions=tpj"]).fails(64, "no region 'tpj'")


@pytest.mark.drawn("regression", pixels=False)
def test_meg_with_eeg_runs_at_both_levels(dataset, cortistat, out):
    data = dataset(array="neuromag+eeg64", participants=2, meg_rank=70)
    edit_epochs(only(data, "sub-02/**/*_epo.fif"), lambda e: e.info["bads"].append(e.ch_names[0]))
    settings = ["regression.formula=hand", "regression.measure=amplitude"]
    settings.append("regression.source_window=[0.08, 0.12]")
    cortistat(data, "participant", settings=settings, **REGRESSION).succeeds()
    cortistat(data, "group", settings=["regression.cluster_p=0.3"]).succeeds()
    assert table(out / "group", "term-hand_desc-regression_clusters").p[0] == 0.5
    assert "0.18" in cortistat(data, "group").succeeds().warned("no-cluster-possible")
    assert "not tested" in (out / "group.html").read_text("utf-8")
    effect = read_map(only(out, "group/*hemi-L*stat-effect*.gii"))
    assert np.linalg.norm(positions(effect)[effect.data.argmax()] - HAND.position) < 25


def test_the_muscle_check_gives_the_amplitude_at_temporal_channels(dataset, cortistat, out):
    def clench(epochs):
        hand = epochs.events[:, 2] == epochs.event_id["touch/hand"]
        wave = 60e-6 * np.sin(2 * np.pi * 38 * epochs.times)
        for name in ("T7", "TP7", "FT7"):
            epochs.get_data(copy=False)[hand, epochs.ch_names.index(name)] += wave

    data = dataset(rate=200.0)
    edit_epochs(only(data, "**/*_epo.fif"), clench)
    settings = [*AT_SENSORS, "epochs.reject=false"]
    cortistat(data, "participant", settings=settings, **REGRESSION).succeeds()
    means = table(out, "muscle").groupby(["site", "band", "condition"]).amplitude.mean()
    assert 15 < means["temporal", "gamma", "touch/hand"] < 35  # half the channels, most of the band
    assert means["temporal", "gamma", "touch/foot"] < 5
    assert means["occipital", "gamma", "touch/hand"] < 5


def test_who_lacks_the_reference_level_is_left_out(dataset, cortistat, out):
    data = dataset(participants=3, trials={"a": 10, "b": 10, "c": 10})
    edit_epochs(only(data, "sub-01/**/*_epo.fif"), lambda epochs: epochs[["b", "c"]])
    cortistat(data, "participant", settings=AT_SENSORS, **REGRESSION)
    left_out = cortistat(data, "group").succeeds().warned("left-out-for-reference-level")
    assert "('a' of trial_type): sub-01" in left_out
    tests = record(out / "group", "regression")["Summary"]["tests"]
    assert {t["name"]: t["test"]["participants"] for t in tests}["trial_type[c]"] == ["02", "03"]


@pytest.mark.parametrize(
    ("settings", "code", "phrases"),
    [
        ([], 64, ["regression.baseline", "support only 0.250 to 0.250 s", "epochs.window"]),
        ([*POWER, "regression.formula=JA"], 65, ["_epo.fif", "no column 'JA'", "--derivatives"]),
        (["regression.formula=exec(JA)"], 64, ["regression.formula", "no function 'exec'"]),
        ([*POWER, "regression.source_window=[0.5, 0.9]"], 64, ["regression.source_window"]),
        ([*POWER, "regression.source_band=[4, 8]"], 64, ["regression.source_band", "12 to 32"]),
    ],
)
def test_what_cannot_be_fitted_is_explained(settings, code, phrases, shared_study, cortistat):
    cortistat(shared_study(), "participant", settings=settings, **REGRESSION).fails(code, *phrases)
