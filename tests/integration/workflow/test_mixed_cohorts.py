"""Participants who differ in channels, sampling rate and conditions, and runs that differ."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.second_level.participants import common_times
from bids_app.simulation.coupling import StateStudy, simulate_states, write_states
from bids_app.simulation.writing import write_raw
from tests.support.formats import write_table
from tests.support.studies import edit_epochs, load, localisation_error, only, record, samples


def members(*times):
    return {f"0{n}": SimpleNamespace(summary={"times": list(t)}) for n, t in enumerate(times, 1)}


@given(st.lists(st.sampled_from([100, 128, 250, 500, 600.615]), min_size=1, max_size=4))
def test_each_gives_its_nearest_sample_to_the_coarsest_times(rates):
    own = [np.arange(round(-0.1 * rate), round(0.3 * rate) + 1) / rate for rate in rates]
    times, places = common_times(members(*own), notes := Notes())
    np.testing.assert_allclose(np.diff(times), 1 / min(rates))
    assert len(times) >= len(own[np.argmin(rates)]) - 2
    for theirs, rate, taken in zip(own, rates, places.values(), strict=True):
        assert np.abs(theirs[taken] - times).max() <= 0.5 / rate + 1e-12
    assert ["sampling differs" in text for text in notes.warnings] == [True] * (len({*rates}) > 1)


def test_epochs_with_no_time_in_common_are_refused():
    with pytest.raises(DataError, match=r"sub-02.*none in common"):
        common_times(members([0.0, 0.1], [0.2, 0.3]), Notes())


@pytest.fixture
def mixed(dataset):
    """sub-01 has another cap and rate, sub-02 no 'foot', and sub-03 other channels in disorder."""
    dataset(participants=4, trials={"touch/hand": 14, "touch/foot": 14})
    data = dataset(array="eeg19", rate=128.0, trials={"touch/hand": 14, "touch/foot": 14})
    edit_epochs(only(data, "sub-02/**/*.fif"), lambda epochs: epochs["hand"])
    edit_epochs(only(data, "sub-03/**/*.fif"), lambda epochs: epochs.pick(epochs.ch_names[:9:-1]))
    return data


def test_activation_of_participants_who_differ(mixed, cortistat, out):
    cortistat(mixed, "participant").succeeds()
    told = cortistat(mixed, "group").succeeds().err
    assert "of sub-01 the nearest samples were taken" in told
    assert "Left out of 'touch/foot', for lack of trials: sub-02" in told
    own = [load(out / f"sub-0{number}", "amplitude") for number in range(1, 5)]
    mean = load(out / "group", "amplitude")
    nearest = [e.data[:, np.abs(e.times - mean.times[:, None]).argmin(axis=1)] for e in own]
    np.testing.assert_allclose(mean.data, np.mean(nearest, axis=0), rtol=1e-5)
    assert localisation_error(mean) < 15
    assert load(out / "group", "minsubjects").data.max() == 4


@pytest.mark.long
@pytest.mark.parametrize(
    ("analysis", "settings"),
    [
        ("ersp", ["ersp.bands={beta=[15,20]}", "ersp.time_step=0.05"]),
        ("components", ["components.starts=1"]),
        ("dipoles", ["dipoles.windows={early=[0.08,0.12]}"]),
        ("tomography", ["anatomy.spacing=0.014", "tomography.window=[-0.1,0.15]"]),
    ],
)
def test_other_analyses_of_participants_who_differ(analysis, settings, mixed, cortistat, out):
    cortistat(mixed, "participant", settings=settings, analyses=[analysis]).succeeds()
    told = cortistat(mixed, "group").succeeds().err
    assert told.count("for lack of trials") == 1
    assert "Left out of 'touch/foot', for lack of trials: sub-02" in told
    everyone = [f"sub-0{number}" for number in range(1, 5)]
    if analysis == "dipoles":
        assert len(record(out / "group", analysis)["Summary"]["participants"]) == 4
    else:
        sidecars = [json.loads(path.read_text("utf-8")) for path in out.glob("group/*hand*.json")]
        assert everyone in [sidecar.get("Participants") for sidecar in sidecars]


@pytest.mark.long
def test_regression_of_participants_who_differ(mixed, cortistat, out):
    edit_epochs(only(mixed, "sub-03/**/*.fif"), lambda epochs: epochs.resample(200))
    settings = ["regression.measure=amplitude", "regression.formula=hand"]
    finished = cortistat(mixed, "participant", settings=settings, analyses=["regression"])
    finished.fails(1, "sub-02", "rank-deficient")
    cortistat(mixed, "group").fails(65, "sub-01", "only 19 of the group's 64 channels")
    told = cortistat(mixed, "group", "--participant-label", "02", "03", "04").succeeds().err
    for phrase in ("sub-02", "of sub-03 the nearest samples", "absent: Fp1 (sub-03)"):
        assert phrase in told


@pytest.mark.long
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
    told = cortistat(data, "group").succeeds().err
    for state, count in (("active", 3), ("quiet", 2)):
        sidecars = [
            json.loads(p.read_text("utf-8")) for p in out.glob(f"group/*cond-{state}_*mean*.json")
        ]
        assert {len(sidecar["Sources"]) for sidecar in sidecars} == {count}
    assert "sub-02" in told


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
