"""Cutting, filtering and rejecting epochs, and the channels that they are cut on."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import DataError, SettingsError
from bids_app.notes import Notes
from bids_app.numerics.filtering import convolve_centred
from bids_app.preprocessing import cutting
from bids_app.preprocessing.channels.selection import common_info
from bids_app.preprocessing.epochs.epoching import make_epochs
from bids_app.runs import Run, selects
from bids_app.settings.shared import ChannelSettings, EpochSettings, FilterSettings
from bids_app.simulation.sensors import sensor_info
from tests.support.notes import remarked, warned

RATE = 200.0
ONSETS = np.arange(2.0, 38.0, 1.5)


def noise(seed=0, info=None, rate=RATE):
    info = info or sensor_info("eeg19", rate)
    data = np.random.default_rng(seed).normal(0, 5e-6, (info["nchan"], int(40 * rate)))
    return mne.io.RawArray(data, info, first_samp=123)


def as_run(raw, *extra):
    rows = [(onset, 0.0, ("a/x", "a/y", "b")[index % 3]) for index, onset in enumerate(ONSETS)]
    events = pd.DataFrame([*rows, *extra], columns=["onset", "duration", "trial_type"])
    return Run("run", "continuous", raw, events.sort_values("onset", ignore_index=True))


def cut(*runs, filtering=None, seed=0, notes=None, **settings):
    notes = notes or Notes()
    info, _ = common_info(runs, ChannelSettings(), notes)
    filtering = FilterSettings(**filtering or {})
    return make_epochs(runs, info, filtering, EpochSettings(**settings), seed, notes)


def mne_epochs(raw, **options):
    events = np.zeros((len(ONSETS), 3), int) + 1
    events[:, 0] = np.round(ONSETS * RATE) + raw.first_samp
    raw = raw.copy().set_eeg_reference(projection=True)
    return mne.Epochs(raw, events, tmin=-0.25, tmax=0.75, preload=True, **options)


def spike(raw, channel, onset, value):
    raw[channel, int((onset + 0.3) * RATE)] = value


@pytest.mark.parametrize("edges", [(False, False), (False, 30), (0.5, False), (1, 40)])
def test_trials_cut_in_pieces_equal_those_of_mne(edges, monkeypatch):
    monkeypatch.setattr(cutting, "_VALUES_PER_PIECE", 19 * 1000)
    raw = noise()
    ours = cut(as_run(raw), filtering=dict(zip(("highpass", "lowpass"), edges, strict=True)))
    expected = mne_epochs(raw.copy().filter(edges[0] or None, edges[1] or None))
    np.testing.assert_allclose(ours.times, expected.times)
    np.testing.assert_allclose(ours.data, expected.get_data(), atol=1e-11)


@given(st.integers(2, 400), st.sampled_from([(None, 30), (0.3, None), (4, 8)]))
def test_filter_equals_mne_at_any_length(length, edges):
    data = np.random.default_rng(length).normal(3, 1, (2, 3, length))
    taps = mne.filter.create_filter(None, RATE, *edges)
    expected = mne.filter.filter_data(data, RATE, *edges)
    np.testing.assert_allclose(convolve_centred(data, taps), expected, atol=1e-10)


def test_rejection_and_projections_equal_those_of_mne():
    raw = noise()
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1)).info["bads"] = ["Pz"]
    for index, size in enumerate(np.linspace(80e-6, 160e-6, 12)):
        spike(raw, index, ONSETS[2 * index], size)
    ours = cut(as_run(raw), reject={"eeg": 120e-6})
    expected = mne_epochs(raw, reject={"eeg": 120e-6})
    assert 12 < len(expected) < 24
    np.testing.assert_array_equal(np.flatnonzero(ours.table.trial.notna()), expected.selection)
    good = np.array(raw.ch_names) != "Pz"
    np.testing.assert_allclose(ours.data[:, good], expected.get_data()[:, good], atol=1e-11)


def test_every_lost_trial_has_its_reason():
    raw = noise()
    spike(raw, "Cz", ONSETS[0], 1e-3)
    spike(raw, "Fz", ONSETS[1], np.nan)
    raw["O1", int((ONSETS[2] - 0.3) * RATE) : int((ONSETS[2] + 0.8) * RATE)] = 0.0
    run = as_run(raw, (ONSETS[3] + 0.7, 0.1, "BAD_move"), (39.9, 0, "b"), (0.1, 0, "b"))
    epochs = cut(run, drop_nan=True)
    lost = epochs.table.dropna(subset="reason")
    assert lost.reason.tolist() == [
        *("outside the recording", "too large", "with NaN samples", "flat"),
        *("in a stretch marked bad", "outside the recording"),
    ]
    assert lost.channels.dropna().tolist() == ["Cz", "Fz", "O1"]
    np.testing.assert_allclose(epochs.data, cut(as_run(noise())).data[4:], atol=1e-11)


def test_a_filter_spreads_neither_nan_nor_a_step_at_a_join():
    raw = noise()
    spike(raw, "Fz", ONSETS[1] + 0.6, np.nan)  # between two trials
    raw[0, round(19.4 * RATE) :] = raw[0, round(19.4 * RATE) :][0] + 1e-2
    epochs = cut(as_run(raw, (19.4, 0, "EDGE boundary")), filtering={"highpass": 1})
    assert len(epochs.data) == len(ONSETS)
    assert np.abs(epochs.data).max() < 50e-6


def test_failing_channels_go_instead_of_all_trials():
    raw, notes = noise(), Notes()
    raw["T7"], raw["Cz"] = raw["T7"][0] * 500, 0.0
    epochs = cut(as_run(raw), notes=notes)
    assert sorted(epochs.info["bads"]) == ["Cz", "T7"]
    assert len(epochs.data) == len(ONSETS)
    assert [note.code for note in notes.warnings] == ["flat-channels", "noisy-channels"]
    assert warned(notes, "flat-channels").endswith(": Cz.")
    assert warned(notes, "noisy-channels").endswith(": T7.")
    with pytest.raises(DataError, match="No trial is left"):
        cut(as_run(raw), bad_channel_share=1)


def test_the_automatic_limit_follows_large_signals_and_says_so():
    raw, notes = noise().apply_function(lambda signal: 10 * signal), Notes()
    spike(raw, "Cz", ONSETS[0], 2e-3)
    assert len(cut(as_run(raw), notes=notes).data) == len(ONSETS) - 1
    assert "epochs.reject.eeg" in warned(notes, "rejection-limit-raised")


def test_runs_at_different_rates_resample_to_the_same_waveform():
    runs = []
    for rate in (RATE, 600.615):
        raw = noise(rate=rate)
        raw[:] = 1e-6 * np.outer(np.arange(19) - 9, np.sin(2 * np.pi * 10 * raw.times))
        raw[:] = raw.get_data() + 1e-6 * np.outer(np.arange(19), np.sin(2 * np.pi * 90 * raw.times))
        runs.append(as_run(raw))
    with pytest.raises(DataError, match=r"epochs\.resample"):
        cut(*runs)
    epochs = cut(*runs, resample=128, baseline=False, flat=False)
    assert epochs.info["sfreq"] == pytest.approx(128)
    expected = 1e-6 * np.outer(np.arange(19) - 9, np.sin(2 * np.pi * 10 * epochs.times))
    np.testing.assert_allclose(epochs.average(np.arange(48)), expected, atol=1e-7)


def test_events_on_one_sample_count_once():
    epochs = cut(as_run(noise(), (ONSETS[0], 0, "a/y")))
    assert [len(epochs.indices_of(name)) for name in ("a", "a/x", "a/y")] == [16, 8, 9]
    assert len(epochs.data) == len(ONSETS)


def test_a_run_without_events_is_named():
    run, notes = as_run(noise()), Notes()
    epochs = cut(run, Run("second", "continuous", noise(1), run.events[:0]), notes=notes)
    assert len(epochs.data) == len(ONSETS)
    assert warned(notes, "run-without-events").startswith("second ")


def test_equalising_is_seeded_and_refuses_overlap():
    first, again, other = (
        cut(as_run(noise()), conditions=["a", "b"], equalise=True, seed=seed) for seed in (1, 1, 2)
    )
    assert [len(first.indices_of(name)) for name in "ab"] == [8, 8]
    assert first.table.equals(again.table)
    assert not first.table.equals(other.table)
    with pytest.raises(SettingsError, match="share trials"):
        cut(as_run(noise()), conditions=["a", "a/x"], equalise=True)


def test_runs_with_different_channels_and_projections_are_brought_together():
    first, second, notes = noise(0), noise(1).drop_channels("O2"), Notes()
    first.info["bads"] = ["Fz"]
    second.add_proj(mne.compute_proj_raw(second, n_eeg=2)).apply_proj()
    epochs = cut(as_run(first), as_run(second), notes=notes)
    assert np.linalg.matrix_rank(np.concatenate(epochs.data, axis=1), rtol=1e-5) == 19 - 2 - 1 - 2
    assert "O2" in warned(notes, "channels-not-in-all-runs")
    assert "Fz" in remarked(notes, "channels-marked-bad")


tags = st.lists(st.sampled_from(["a", "b", "ab", "c"]), min_size=1, max_size=3, unique=True)


@given(st.lists(tags.map("/".join), min_size=1, max_size=5, unique=True), tags.map("/".join))
def test_conditions_select_as_in_mne(names, condition):
    expected = mne.event.match_event_names(names, [condition], on_missing="ignore")
    assert set(np.array(names)[selects(condition, names)]) == set(expected)


@pytest.mark.parametrize(
    "spell",
    [str.upper, lambda n: n.capitalize().ljust(4, "."), "EEG {}".format, "EEG {}-REF".format],
)
def test_untidy_names_get_standard_positions(spell):
    tidy, notes = sensor_info("eeg19", RATE), Notes()
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    names = [*(spell(old.get(name, name)) for name in tidy["ch_names"]), "Photo"]
    run = as_run(noise(info=mne.create_info(names, RATE, "eeg")))
    info, standard = common_info([run], ChannelSettings(), notes)
    assert standard
    for ours, expected in zip(info["chs"], tidy["chs"], strict=True):
        np.testing.assert_allclose(ours["loc"][:3], expected["loc"][:3])
    assert warned(notes, "standard-electrodes")
    assert "Photo" in warned(notes, "channels-without-position")


@pytest.mark.parametrize(
    "names",
    [
        mne.channels.make_standard_montage("biosemi128").ch_names,
        ["Fp1-F7", "F7-T3", "T3-T5", "T5-O1", "Fp2-F8", "F8-T4"],
    ],
)
def test_names_that_only_resemble_standard_ones_get_no_positions(names):
    run = as_run(noise(info=mne.create_info(names, RATE, "eeg")))
    with pytest.raises(DataError, match="have no positions"):
        common_info([run], ChannelSettings(), Notes())


def test_another_montage_can_be_named():
    names = mne.channels.make_standard_montage("biosemi128").ch_names
    run = as_run(noise(info=mne.create_info(names, RATE, "eeg")))
    info, _ = common_info([run], ChannelSettings(montage="biosemi128"), Notes())
    heights = [channel["loc"][2] for channel in info["chs"]]
    assert names[np.argmax(heights)] == "A1"


@pytest.mark.parametrize(("order", "signs"), [([1, 0, 2], [1, -1, 1]), ([0, 1, 2], [-1, 1, 1])])
def test_a_turned_or_mirrored_cap_is_refused(order, signs):
    info = sensor_info("eeg64", RATE)
    for channel in info["chs"]:
        channel["loc"][:3] = channel["loc"][order] * signs
    with pytest.raises(DataError, match="where their names belong"):
        common_info([as_run(noise(info=info))], ChannelSettings(), Notes())
