"""Participants who differ in channels, sampling rate and conditions, and runs that differ."""

import json
import re
import shutil
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pytest

from bids_app.report.blocks import Section
from bids_app.simulation.coupling import StateStudy, simulate_states, write_states
from bids_app.simulation.writing import write_raw, write_study
from tests.support.formats import write_table
from tests.support.notes import warned
from tests.support.studies import (
    HAND,
    SMALL,
    edit_epochs,
    load,
    localisation_error,
    only,
    read_tsv,
    record,
    samples,
)

OTHERS = {
    "ersp": ["ersp.bands={beta=[15,20]}", "ersp.time_step=0.05"],
    "components": ["components.starts=1", "components.dimensions=10", "components.keep=5"],
    "dipoles": ["dipoles.windows={early=[0.08,0.12]}"],
    "tomography": ["anatomy.spacing=0.014", "tomography.window=[-0.1,0.15]"],
}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory, cache):
    """sub-01 has another cap and rate, sub-02 no 'foot', and sub-03 other channels in disorder."""
    study = replace(SMALL, trials={"touch/hand": 14, "touch/foot": 14})
    data = write_study(replace(study, participants=4), tmp_path_factory.mktemp("mixed"), cache)
    write_study(replace(study, array="eeg19", rate=128.0), data, cache)
    edit_epochs(only(data, "sub-02/**/*.fif"), lambda epochs: epochs["hand"])
    edit_epochs(only(data, "sub-03/**/*.fif"), lambda epochs: epochs.pick(epochs.ch_names[:9:-1]))
    return data


@pytest.fixture(scope="module")
def of_mixed(mixed, shared_cortistat, tmp_path_factory):
    out, settings = tmp_path_factory.mktemp("out"), [s for each in OTHERS.values() for s in each]
    analyses = ["activation", *OTHERS]
    shared_cortistat(
        mixed, "participant", output=out, settings=settings, analyses=analyses
    ).succeeds()
    finished = shared_cortistat(mixed, "group", output=out).succeeds()
    assert "sub-02" in finished.warned("left-out-for-trials")
    return out


@pytest.fixture(scope="module")
def of_two_rates(shared_cortistat, tmp_path_factory, cache):
    """sub-01 has 256 Hz and the others 250 Hz, so all have a sample at 0 s and at no other time."""
    data, out = tmp_path_factory.mktemp("rates"), tmp_path_factory.mktemp("out")
    study = replace(SMALL, trials={"touch/hand": 20}, window=(-0.25, 0.3))
    write_study(replace(study, participants=3, rate=250.0), data, cache)
    write_study(replace(study, rate=256.0), data, cache)
    at = HAND.position.round().tolist()
    settings = [*OTHERS["tomography"], f"tomography.regions={{S1={{at={at}}}}}"]
    settings += ["dipoles.windows={early=[0.095,0.105]}"]
    settings += [f"dipoles.models={{m={{window=[0.08,0.12], dipoles=[{{name='a', near={at}}}]}}}}"]
    analyses = ["dipoles", "tomography"]
    shared_cortistat(
        data, "participant", output=out, settings=settings, analyses=analyses
    ).succeeds()
    finished = shared_cortistat(data, "group", output=out).succeeds()
    assert "of sub-01 the nearest" in finished.warned("sampling-differs")
    return out


def assert_nearest_sample_mean(mean, column, each, source_column):
    """At the times of the second participant that lie within the first one's."""
    first, second, _ = (table.time.to_numpy() for table in each)
    common = second[(second > first[0] - 4e-4) & (second < first[-1] + 4e-4)]
    assert len(common) >= len(second) - 2
    np.testing.assert_allclose(mean.time, common, atol=1e-6)
    nearest = [
        [table[source_column].iloc[np.abs(table.time - time).argmin()] for time in common]
        for table in each
    ]
    np.testing.assert_allclose(mean[column], np.mean(nearest, axis=0), atol=1e-5)


def test_regional_curves_at_two_rates_are_the_mean_of_the_nearest_samples(of_two_rates):
    mean, *each = (
        read_tsv(of_two_rates / folder, "**/*_desc-tomography_curves.tsv")
        for folder in ("group", "sub-01", "sub-02", "sub-03")
    )
    assert_nearest_sample_mean(mean, "current", each, "current")
    assert set(mean.participants) == {3}
    peak = mean.loc[mean.current.idxmax()]
    assert peak.time == pytest.approx(HAND.latency, abs=0.005)
    assert peak.current == pytest.approx(1e9 * HAND.amplitude, rel=0.2)


@pytest.mark.parametrize("fit", ["early", "m"])
def test_waveforms_at_two_rates_are_the_mean_of_the_nearest_samples(of_two_rates, fit):
    mean, *each = (
        read_tsv(of_two_rates / folder, "**/*_desc-dipoles_waveforms.tsv").query(f"fit == '{fit}'")
        for folder in ("group", "sub-01", "sub-02", "sub-03")
    )
    assert_nearest_sample_mean(mean, "effect", each, "moment")
    assert set(mean.n) == {3}
    peak = mean.loc[mean.effect.idxmax()]
    assert peak.time == pytest.approx(HAND.latency, abs=0.005)
    assert peak.effect == pytest.approx(1e9 * HAND.amplitude, rel=0.2)


def test_activation_of_participants_who_differ(of_mixed):
    told = record(of_mixed / "group", "activation")
    assert "of sub-01 the nearest" in warned(told, "sampling-differs")
    each = [load(of_mixed / f"sub-0{number}", "amplitude") for number in range(1, 5)]
    mean = load(of_mixed / "group", "amplitude")
    nearest = [e.data[:, np.abs(e.times - mean.times[:, None]).argmin(axis=1)] for e in each]
    np.testing.assert_allclose(mean.data, np.mean(nearest, axis=0), rtol=1e-5)
    assert localisation_error(mean) < 15
    assert load(of_mixed / "group", "minsubjects").data.max() == 4


@pytest.mark.parametrize("analysis", ["activation", *OTHERS])
def test_a_participant_is_left_out_of_the_condition_it_lacks_only(analysis, of_mixed):
    told = record(of_mixed / "group", analysis)
    assert told["WarningCodes"].count("left-out-for-trials") == 1
    lacking = warned(told, "left-out-for-trials")
    assert "'touch/foot'" in lacking and re.findall(r"sub-\d+", lacking) == ["sub-02"]
    if analysis == "dipoles":
        assert len(told["Summary"]["participants"]) == 4
    else:
        paths = of_mixed.glob(f"group/*hand*desc-{analysis}_*.json")
        listed = [json.loads(path.read_text("utf-8")).get("Participants") for path in paths]
        assert [f"sub-0{number}" for number in range(1, 5)] in listed


@pytest.mark.parametrize("rate", [200, 256])
def test_regression_of_participants_who_differ(mixed, cortistat, out, tmp_path, rate):
    mixed = shutil.copytree(mixed, tmp_path / "data")
    edit_epochs(only(mixed, "sub-03/**/*.fif"), lambda epochs: epochs.resample(rate))
    settings = ["regression.measure=amplitude", "regression.formula=hand"]
    finished = cortistat(mixed, "participant", settings=settings, analyses=["regression"])
    finished.fails(1, "sub-02", "rank-deficient")
    cortistat(mixed, "group").fails(65, "sub-01", "only 19 of the group's 64 channels")
    finished = cortistat(mixed, "group", "--participant-label", "02", "03", "04").succeeds()
    assert "sub-02" in finished.warned("missing-from-group")
    assert "of sub-03 the nearest" in finished.warned("sampling-differs")
    assert "absent: Fp1 (sub-03)" in finished.warned("channels-differ")
    assert not finished.warned("source-windows-differ")
    assert only(out, "group/*hemi-L*stat-effect_desc-regression_statmap.func.gii")


@pytest.mark.drawn("evoked responses")
def test_grand_averages_end_with_the_shortest_epoch(dataset, cortistat, out, monkeypatch):
    data, drawn = dataset(array="eeg19", participants=2, trials={"touch/hand": 12}), []
    edit_epochs(only(data, "sub-02/**/*.fif"), lambda epochs: epochs.crop(tmax=0.1))

    def keep(evokeds, *_):
        drawn[:] = evokeds
        return Section("Evoked responses", [])

    monkeypatch.setattr("bids_app.workflow.reports.signals.evoked_section", keep)
    cortistat(data, "participant").succeeds()
    assert cortistat(data, "group").succeeds().warned("epochs-differ")
    paths = sorted(out.glob("sub-*/**/*desc-trials_ave.fif"))
    each = [mne.read_evokeds(path)[0].crop(tmax=0.1).data for path in paths]
    assert drawn[0].tmax == pytest.approx(0.1)
    np.testing.assert_allclose(drawn[0].data, np.mean(each, axis=0), atol=1e-11)


def test_networks_of_participants_who_differ(cache, cortistat, out, tmp_path):
    usual = StateStudy(participants=3, stretches=(("active", 30), ("quiet", 30)), rate=125.0)
    data = write_states(usual, tmp_path / "data", cache)
    for subject, changes in {
        "01": {"array": "eeg64", "rate": 160.0},
        "02": {"stretches": (("active", 30),)},
    }.items():
        shutil.rmtree(data / f"sub-{subject}")
        raw = simulate_states(replace(usual, **changes), cache, int(subject) + 9)
        write_raw(raw, mne_bids.BIDSPath(subject, task="sleep", root=data))
    settings = [
        *(
            "networks.simulation={duration=30, collapse=5, coupled=5, uncoupled=10}",
            "networks.parcels=16",
        ),
        *(
            'networks.states=["quiet", "active"]',
            "networks.bands={alpha=[8, 13]}",
            "cleaning.ica=false",
        ),
    ]
    cortistat(data, "participant", settings=settings, analyses=["networks"]).succeeds()
    finished = cortistat(data, "group").succeeds()
    for state, count in (("active", 3), ("quiet", 2)):
        sidecars = [
            json.loads(p.read_text("utf-8")) for p in out.glob(f"group/*cond-{state}_*mean*.json")
        ]
        assert {len(sidecar["Sources"]) for sidecar in sidecars} == {count}
    assert "sub-02" in finished.warned("left-out-of-state")


def test_runs_with_their_own_head_positions_and_bad_channels(dataset, cortistat, out, tmp_path):
    moving = {"array": "ctf151", "runs": 2, "head_movement": (0, 0.012, -0.009)}
    trials = {"touch/hand": 12}
    tidy, untidy = (dataset(name=name, trials=trials, **moving) for name in ("tidy", "untidy"))
    names = mne.io.read_info(only(tidy, "**/*run-1*")).ch_names
    for run, channel in ((1, 20), (2, 45)):
        edit_epochs(only(tidy, f"**/*run-{run}*"), lambda e: e.drop_channels(names[20:46:25]))
        path = only(untidy, f"**/*run-{run}*")
        edit_epochs(path, lambda epochs, at=channel: samples(epochs)[:, at].fill(1e-9))
    edit_epochs(path, lambda epochs: epochs.reorder_channels(names[::-1]))
    edit_epochs(path, lambda epochs: epochs.info["bads"].append(names[45]))
    status = ["bad" if name == names[20] else "good" for name in names]
    write_table(path.with_name("sub-01_task-touch_run-1_channels.tsv"), name=names, status=status)
    cortistat(tidy, "participant", output=tmp_path / "expected").succeeds()
    cortistat(untidy, "participant").succeeds()
    assert record(out, "head")["Summary"]["position_of_run"] == [0, 1]
    assert record(out, "trials")["Summary"]["bad_channels"] == names[20:46:25]
    ours, theirs = (load(folder, "amplitude").data for folder in (out, tmp_path / "expected"))
    np.testing.assert_allclose(ours, theirs, atol=1e-3 * theirs.max())
