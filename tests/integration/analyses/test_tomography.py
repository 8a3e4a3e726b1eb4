"""`tomography` through the command: an attention study, literal recomputation, and mistakes."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pingouin
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from bids_app import read_map
from bids_app.anatomy.forward.conductor import Conductor
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.volume import brain_grid
from tests.support.studies import (
    HAND,
    assert_valid_derivative,
    edit_epochs,
    only,
    read_tsv,
    record,
    write_participants,
)
from validation.references import literal_mft
from validation.references.mne_python import relative_error
from validation.simulation import attention
from validation.simulation.attention import ONSET, V1, AttentionStudy

ONLY = ["tomography"]
COARSE = ["anatomy.spacing=0.014"]
# Fewer stimuli and samples than `make validate ONLY=tomography`, and more trials to make up for it.
SMALL = AttentionStudy(rate=1 / 0.0048, window=(-0.1, 0.092), stimuli=("face",), trials=1000)
EARLY = "tomography.window=[-0.02, 0.09]"
FACTORS = 'tomography.factors={limb=["hand", "foot"]}'


def table(folder, kind):
    return read_tsv(folder, f"**/*_desc-tomography_{kind}.tsv")


def volume(folder, condition, stat):
    return read_map(only(folder, f"**/*_cond-{condition}_*_stat-{stat}_*.nii.gz"))


def test_at_2500_hz_the_earliest_activation_is_at_its_time_and_place(
    tmp_path, cache, cortistat, out
):
    study = AttentionStudy(participants=1, window=(-0.01, 0.075))
    data = study.write(tmp_path / "data", cache)
    settings = ["epochs.conditions=localiser/left", "anatomy.spacing=0.012"]
    finished = cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    assert not finished.warned("activation-untested")
    assert mne.read_evokeds(only(out, "**/*_ave.fif"))[0].info.compensation_grade == 3
    assert record(out, "tomography")["Summary"]["integration"] == pytest.approx(0.0024)
    region = table(out, "regions").iloc[0]
    assert np.linalg.norm(region[list("xyz")] - V1["left"].position) < 10
    assert abs(region.time - ONSET) < 0.01


@pytest.mark.drawn("tomography", pixels=False)
def test_the_anova_finds_the_gain_and_equals_statsmodels(tmp_path, cache, cortistat, out):
    data = SMALL.write(tmp_path / "data", cache)
    settings = [*attention.SETTINGS, *COARSE, EARLY]
    settings += ['epochs.conditions=["localiser", "attended", "ignored"]']
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    cortistat(data, "group").succeeds()
    assert len(record(out / "sub-01", "head")["Summary"]["device_to_mri"]) == 4
    anova = table(out / "group", "anova").set_index(["signal", "measure", "effect"]).sort_index()
    peaks, behaviour = (
        rows.join(rows.condition.str.extract("(?P<attention>.*)/(?P<field>.*)"))
        for rows in (table(out / "group", kind) for kind in ("peaks", "behaviour"))
    )
    regional = peaks[peaks.signal != "strongest sensor"].rename(columns={"signal": "region"})
    for signal, rows, measures, factors in (
        ("all regions", regional, ("amplitude", "latency"), ["region"]),
        ("strongest sensor", peaks.drop(regional.index), ("amplitude", "latency"), []),
        ("behaviour", behaviour, ("hit_rate", "reaction_time"), []),
    ):
        for measure in measures:
            fit = AnovaRM(rows, measure, "participant_id", [*factors, "attention", "field"]).fit()
            expected = fit.anova_table.rename(lambda name: name.replace(":", " × "))
            found = anova.loc[signal, measure].loc[expected.index, ["f", "df", "df_error", "p"]]
            np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert anova.p["all regions", "amplitude", "attention"] < 0.05
    driven = regional[regional.region.str.split().str[0] != regional.field]
    means = driven.groupby("attention").amplitude.mean()
    assert means.attended / means.ignored == pytest.approx(SMALL.gain, abs=0.15)
    assert np.abs(driven.latency - V1["left"].latency).max() < 0.005

    events = pd.concat(pd.read_csv(f, sep="\t") for f in data.glob("sub-01/meg/*_events.tsv"))
    events = events[events.trial_type == "attended/left/face"]
    first = behaviour.iloc[0]
    assert [first.hit_rate, first.reaction_time] == pytest.approx(
        events[["hit", "response_time"]].mean()
    )
    each = [volume(out / f"sub-0{n}", "attended", "effect").data for n in range(1, 6)]
    assert relative_error(volume(out / "group", "attended", "effect").data, np.mean(each, 0)) < 1e-6
    page = (out / "group.html").read_text("utf-8")
    assert "amplitude, 5 participants: attention, F(1, 4)" in page and "Greenhouse" in page
    assert_valid_derivative(out)


def test_a_moved_head_alone_leaves_the_regions_amplitude(tmp_path, cache, cortistat, out):
    """Nearly without noise, so that a bias would show in one participant."""
    study = replace(SMALL, participants=1, gain=1.0, trials=10**4, head_spread=0.0)
    data = replace(study, last_shift=(0, 0.012, 0)).write(tmp_path / "data", cache)
    regions = '{"left V1"={at=[-10, -88, 5]}, "right V1"={at=[10, -87, 7]}}'
    settings = [s for s in attention.SETTINGS if "regions" not in s]
    settings += [EARLY, f"tomography.regions={regions}"]
    settings += ['epochs.conditions=["attended", "ignored"]']

    def change(*more):
        cortistat(data, "participant", settings=[*settings, *more], analyses=ONLY).succeeds()
        sizes = table(out, "peaks").set_index(["signal", "condition"]).amplitude
        moved = sizes[[("left V1", "attended/right"), ("right V1", "ignored/left")]].to_numpy()
        still = sizes[[("left V1", "ignored/right"), ("right V1", "attended/left")]].to_numpy()
        return np.abs(moved / still - 1).max()

    assert change() < 0.05
    assert change("anatomy.head_position_tolerance=0.05") > 0.2


def test_maps_curves_and_peaks_follow_from_the_literal_formulas(dataset, cortistat, out, cache):
    data = dataset("averages", array="eeg19", runs=2, rate=500.0, window=(-0.03, 0.12))
    settings = [
        *COARSE,
        "tomography.integration=0.004",
        'epochs.conditions=["touch", "hand", "foot"]',
    ]
    settings += ['tomography.contrasts=[["hand", "foot"]]', "tomography.radius=0.016", FACTORS]
    settings += ["tomography.curves=current"]
    settings += [
        "tomography.regions={S1={at=[-42, -26, 50]}}",
        "tomography.windows={N=[0.07, 0.115]}",
    ]
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    runs = [mne.read_evokeds(path) for path in sorted(data.glob("**/*_ave.fif"))]
    averages = {
        (n, e.comment[6:]): e.data - e.data.mean(0) for n, run in enumerate(runs) for e in run
    }
    averages = {key: x - x[:, :16].mean(axis=1, keepdims=True) for key, x in averages.items()}
    covariance = mne.read_cov(only(out, "**/*_cov.fif")).data
    values, axes = np.linalg.eigh(covariance)
    whitener, positions = (axes[:, 1:] / np.sqrt(values[1:])).T, brain_grid(0.014).positions
    to_mri = np.array(record(out, "head")["Summary"]["electrodes_to_mri"])
    gain = (
        Conductor(template_head(), cache).gain(runs[0][0].info, positions, to_mri, None)
        @ whitener.T
    )
    prior = 1 / np.sum(gain**2, axis=(1, 2))
    # From −28 ms, seven windows of two samples lead up to the event, and thirty follow.
    currents = {
        key: 1e9
        * np.reshape(
            [literal_mft.solve(gain, prior, b, 1.0, 0, 8)[0] for b in (whitener @ x).T[1:75]],
            (37, 2, -1, 3),
        ).mean(axis=1)
        for key, x in averages.items()
    }

    def sample(windows, *limbs):
        chosen = [currents[run, limb][windows] for run in (0, 1) for limb in limbs]
        return np.linalg.norm(np.concatenate(chosen), axis=2)

    late = slice(7 + 2 * 11, 11 + 2 * 11)
    for label, first, second in (
        ("touch", sample(late, "hand", "foot"), sample([0, 2, 4, 6], "hand", "foot")),
        ("handvsfoot", sample(late, "hand"), sample(late, "foot")),
    ):
        t, log_p = (volume(out, label, stat) for stat in ("t", "logp"))
        expected = stats.ttest_ind(first, second)
        assert t.times[11] == pytest.approx(0.095)
        assert relative_error(t.data[:, 11], expected.statistic) < 1e-3
        assert relative_error(log_p.data[:, 11], -np.log10(expected.pvalue)) < 1e-3

    inside = np.linalg.norm(1000 * positions - [-42, -26, 50], axis=1) <= 16
    direction = table(out, "regions").filter(like="direction").to_numpy()[0]
    summed = {k: (currents[0, k] + currents[1, k])[:, inside].sum(1) / 2 for k in ("hand", "foot")}
    both = (summed["hand"] + summed["foot"])[7:]
    assert abs(direction @ np.linalg.eigh(both.T @ both)[1][:, -1]) == pytest.approx(1, abs=1e-5)
    curve = table(out, "curves").query("condition == 'hand'")
    assert relative_error(curve.current, summed["hand"] @ direction) < 1e-3
    peaks = table(out, "peaks").query("condition == 'hand'").amplitude.tolist()
    scores = []
    for run in (0, 1):
        x = np.array([averages[run, k][:, 1:75] for k in ("hand", "foot")]).reshape(2, 19, 37, 2)
        scores.append(
            np.abs(stats.zscore(x.mean(3), axis=None)[0][:, curve.time.between(0.07, 0.115)]).max()
        )
    assert peaks == pytest.approx([curve.current.max(), np.mean(scores)], rel=1e-4)


def test_each_side_gets_its_own_region(dataset, cortistat, out):
    right = replace(HAND, near=(46, -24, 52))
    data = dataset(trials={"touch/hand": 60}, responses=(HAND, right))
    regions = ", ".join(f'{s}={{localiser="hand", side="{s}"}}' for s in ("left", "right"))
    late = 'late={localiser="hand", window=[0.25, 0.3]}'
    settings = [*COARSE, f"tomography.regions={{{regions}, {late}}}"]
    finished = cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    found = table(out, "regions")[list("xyz")].to_numpy()
    assert np.linalg.norm(found[:2] - [HAND.position, right.position], axis=1).max() < 20
    assert np.isnan(found[2]).all() and "'late'" in finished.warned("region-not-found")


@pytest.mark.drawn("tomography", pixels=False)
def test_noise_and_unbalanced_designs_give_no_result(dataset, cortistat, out):
    trials = {"hand/a": 12, "hand/b": 12, "foot/a": 12, "nose": 20}
    data = dataset(array="eeg19", participants=3, trials=trials, responses=())
    settings = [*COARSE, 'tomography.factors={limb=["hand", "foot"], kind=["a", "b"]}']
    settings += ['epochs.conditions=["hand", "foot", "nose"]', "tomography.alpha=0.01"]
    settings += ["tomography.steps=converge"]
    finished = cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    assert "'foot/b'" in finished.warned("empty-cell")
    assert "'nose' has no significant activation" in finished.warned("region-not-found")
    assert "20 trials in 1 average: no significant activation" in (out / "sub-01.html").read_text()
    assert record(out / "sub-01", "tomography")["Summary"]["regions"] == {"nose": {"centre": None}}
    assert "nobody has foot/b" in cortistat(data, "group").succeeds().warned("no-anova")
    assert table(out / "group", "anova").empty and table(out / "group", "curves").empty
    page = (out / "group.html").read_text("utf-8")
    assert "no result, as it is unbalanced" in page and "entered repeated-measures" not in page


def test_who_lacks_a_cell_is_left_out_and_groups_are_a_factor(dataset, cortistat, out):
    data = dataset(array="eeg19", participants=7, trials={"touch/hand": 12, "touch/foot": 6})
    lacking = dataset(name="other", array="eeg19", participants=7, trials={"touch/hand": 12})
    shutil.copytree(lacking / "sub-07", data / "sub-07", dirs_exist_ok=True)
    write_participants(data, sex=list("fmfmfmf"))
    settings = [*COARSE, FACTORS, "tomography.p=-1", "tomography.prior=0.04"]
    finished = cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    assert "trials (hand 12, foot 6)" in finished.warned("uneven-trials")
    assert finished.warned("no-regions")
    assert table(out / "sub-01", "peaks").responds.all()
    finished = cortistat(data, "group", settings=["group.by=sex"]).succeeds()
    assert "sub-07 (no foot)" in finished.warned("left-out-of-anova")
    peaks = table(out / "group", "peaks").query("participant_id != 'sub-07'")
    peaks["sex"] = peaks.participant_id.str[-1].astype(int) % 2
    expected = pingouin.mixed_anova(peaks, "amplitude", "condition", "participant_id", "sex")
    found = table(out / "group", "anova").query("measure == 'amplitude'")
    assert found.effect.tolist() == ["sex", "limb", "sex × limb"]
    np.testing.assert_allclose(found[["f", "p"]], expected[["F", "p_unc"]], rtol=1e-5)


def test_mistakes_are_explained(dataset, cortistat):
    data = dataset("raw", array="eeg19", trials={"touch/hand": 6, "touch/foot": 6})

    def run(*settings):
        return cortistat(data, "participant", settings=[*COARSE, *settings], analyses=ONLY)

    for setting, phrase in {
        'regions={a={localiser="hand"}}': "would bias their ANOVA",
        'regions={a={localiser="hnad"}}': "Did you mean 'hand'?",
        'regions={a={localizer="hand"}}': "no key 'localizer'",
        "regions={a={}}": "either localiser or at",
        "regions={a={at=[0, 0, 200]}}": "outside the brain",
        "regions={a={at=[0.04, -0.02, 0.05]}}": "in metres",
        'contrasts=[["touch", "hand"]]': "share trials",
        "windows={a=[50, 90]}": "outside the epoch",
        "window=[-0.01, 0.2]": "both before and after",
    }.items():
        run(FACTORS, f"tomography.{setting}").fails(64, phrase)
    run(FACTORS, "tomography.hit_column=correct").fails(65, "events.tsv", "no column 'correct'")
    path = only(data, "**/*_events.tsv")
    events = pd.read_csv(path, sep="\t")
    for column, value, phrase in (
        ("hit", "maybe", "holds 'maybe'"),
        ("response_time", 450, "seconds"),
    ):
        events.assign(**{column: value}).to_csv(path, sep="\t", index=False)
        run(FACTORS).fails(65, path.name, phrase)


def test_a_dipole_is_fixed_at_a_region(dataset, cortistat, out):
    data = dataset(trials={"touch/hand": 40, "touch/foot": 20})
    settings = [*COARSE, 'tomography.regions={S1={localiser="hand"}, none={localiser="foot"}}']
    models = (
        f'{n}={{window=[0.08, 0.12], dipoles=[{{name="a", at="{n}"}}]}}' for n in ("S1", "none")
    )
    settings += [f"dipoles.models={{{', '.join(models)}}}"]
    finished = cortistat(data, "participant", settings=settings, analyses=["dipoles"]).succeeds()
    assert "Running tomography, dipoles" in finished.out
    dipoles = read_tsv(out, "**/*_dipoles.tsv").set_index("fit")
    centre = table(out, "regions").iloc[0][list("xyz")]
    assert dipoles.loc["S1"][list("xyz")].tolist() == pytest.approx(centre, abs=0.1)
    assert dipoles.status.tolist() == ["accepted", "region not found"]


def test_averages_of_noise_are_not_screened_against_their_own_whitener(dataset, cortistat, out):
    data = dataset(
        "averages", rate=250.0, window=(-0.4, 0.2), responses=(), trials=dict.fromkeys("abc", 20)
    )
    cortistat(data, "participant", settings=COARSE, analyses=ONLY).succeeds()
    assert record(out, "noise")["Summary"]["modalities"]["EEG"]["source"] == "baseline"
    assert set(table(out, "regions").status) == {"no significant activation"}


@pytest.mark.drawn("tomography", pixels=False)
def test_an_anova_of_unequal_noise_says_so(dataset, cortistat, out):
    trials = dict.fromkeys(["hand/1", "hand/2", "hand/3", "foot/1"], 10)
    data = dataset(array="eeg19", participants=4, trials=trials, responses=())
    settings = [*COARSE, FACTORS, 'epochs.conditions=["hand", "foot"]', "tomography.alpha=0.001"]
    settings += ["tomography.regions={S1={at=[-42, -26, 50]}}"]
    finished = cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    assert "trials (hand 30, foot 10)" in finished.warned("uneven-trials")
    cortistat(data, "group").succeeds()
    page = (out / "group.html").read_text("utf-8")
    assert "Trial counts are unbalanced in 4" in page and "In 4 of them no response" in page


def test_curves_at_coordinates_share_a_sign_and_windows_must_agree(dataset, cortistat, out):
    first = replace(HAND, latency=0.06, width=0.012, repeat=(0.06, -1.0))
    data = dataset(array="eeg19", participants=5, trials={"touch/hand": 20}, responses=(first,))
    settings = [*COARSE, "tomography.regions={01={at=[-42, -26, 54]}}"]
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    cortistat(data, "group").succeeds()
    each = table(out / "group", "peaks").query("signal == '01'").amplitude
    assert table(out / "group", "curves").current.abs().max() > 0.75 * each.mean()
    edit_epochs(only(data, "sub-02/**/*_epo.fif"), lambda epochs: epochs.crop(tmax=0.14))
    cortistat(data, "participant", settings=settings, analyses=ONLY).succeeds()
    cortistat(data, "group").fails(65, "sub-02", "Set tomography.windows")


def test_an_average_of_the_cells_is_no_localiser_and_is_pooled_once(dataset, cortistat, out):
    path = only(data := dataset("averages", array="eeg19", window=(-0.05, 0.2)), "**/*_ave.fif")
    both = mne.combine_evoked(evokeds := mne.read_evokeds(path), "nave")
    both.comment = "touch"
    mne.write_evokeds(path, [both, *evokeds], overwrite=True)
    regions = 'tomography.regions={edge={at=[-44, -28, 68]}, S1={localiser="touch"}}'
    model = 'dipoles.models={m={window=[0.08, 0.12], dipoles=[{name="a", at="edge"}]}}'
    cortistat(data, "participant", settings=[*COARSE, FACTORS], analyses=ONLY).succeeds()
    assert table(out, "regions").empty
    cortistat(
        data, "participant", settings=[*COARSE, regions, model], analyses=["dipoles"]
    ).succeeds()
    assert "too few averages" in table(out, "regions").status[1]
    (fit,) = record(out, "dipoles")["Summary"]["fits"]
    assert fit["trials"] == 40 and "at the skull" in fit["status"]
