"""Raw Neuromag data through all the steps, against what was planted in them."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import mne_bids
import numpy as np
import pytest

from bids_app.errors import DataError
from bids_app.preprocessing.channels.selection import names_of
from bids_app.simulation.writing import write_raw
from tests.support.command import limit_reports, new_work_folder, run_command
from tests.support.notes import warned
from tests.support.studies import HAND, SMALL, only
from validation.references.cleaning import chain, shares_left, validator_errors
from validation.simulation.artefacts import NONE, Artefacts, record_run, write_recorded_study

STUDY = replace(SMALL, array="neuromag", rate=200.0, trials={"touch/hand": 40})
EVERYTHING = Artefacts(
    shifts=((0, 0, 0), (0.008, 0.004, -0.010)), active_shielding=True, empty_room=12
)
SHORT = replace(STUDY, trials={"touch/hand": 11})


@pytest.fixture(scope="module")
def whole(tmp_path_factory, cache):
    """Every artefact, through both levels of the command; `steps` reads what that left."""
    folder = tmp_path_factory.mktemp("whole")
    data = write_recorded_study(STUDY, folder / "data", cache, EVERYTHING)
    out, work = folder / "out", new_work_folder(folder / "work", cache)
    with pytest.MonkeyPatch.context() as patch:
        limit_reports(patch, drawn=True, pixels=False)
        finished = run_command(data, "participant", output=out, work=work).succeeds()
        run_command(data, "group", output=out, work=work).succeeds()
    truth, steps = record_run(STUDY, cache, EVERYTHING), chain(data, out, work)
    magnetometers = names_of(truth.raw.info, ["mag"])
    return SimpleNamespace(
        data=data,
        out=out,
        work=work,
        finished=finished,
        truth=truth,
        steps=steps,
        magnetometers=magnetometers,
        signals=steps.signals(magnetometers),
    )


def test_a_dry_run_names_every_step(whole, cortistat):
    planned = cortistat(whole.data, "participant", "--dry-run").succeeds().out
    assert "bad channels, OTP, Maxwell filter, movement compensation, ICA" in planned


def test_neither_shielding_nor_progress_bars_reach_the_terminal(whole):
    assert not whole.finished.warned("active-shielding")
    assert not any(word in whole.finished.err for word in ("shielding", "%|"))


def test_bad_channels_are_found_and_reconstructed(whole):
    step = whole.steps.epochs
    assert step.cleaning.result.summary.bad_channels == {"MEG 2211": "flat", "MEG 1043": "noisy"}
    assert step.info["bads"] == [] and len(step.epochs.data) >= 38


def test_the_head_is_tracked_and_moved_to_its_mean_position(whole):
    true = whole.truth.positions
    measured = whole.steps.epochs.cleaning.recipe.positions.query("abs(time - 20.1) > 0.5")
    for axis, column in zip("xyz", true.T[4:7], strict=True):
        assert np.abs(np.interp(measured.time, true[:, 0], column) - measured[axis]).max() < 5e-4
    destination = np.array(whole.steps.epochs.result.summary.device_to_head[0])
    assert np.allclose(destination[:3, 3], true[:, 4:7].mean(axis=0), atol=5e-4)


def test_the_response_stays_and_the_artefacts_go(whole, cache):
    # The amplitude of 40 trials' mean varies by 3%, and their noise is 7% of the response.
    size, error = whole.steps.survival(HAND, cache)
    assert 0.9 < size < 1.1 and error < 0.15
    assert whole.steps.localisation_error(HAND) < 10
    assert whole.signals.std() < 3e-13 < whole.truth.raw.get_data("mag").std() / 30
    assert (shares_left(whole.signals, whole.truth, "mag") < 0.2).all()


def test_the_whitener_has_the_rank_that_the_filter_and_ica_leave(whole):
    steps = whole.steps
    meg = steps.noise.result.summary.modalities["MEG"]
    removed = len(steps.epochs.ica.result.summary.modalities["MEG"].removed)
    rank = np.linalg.matrix_rank(steps.signals(names_of(whole.truth.raw.info, ["grad"])), rtol=1e-6)
    assert removed and rank == steps.epochs.cleaning.result.summary.maxwell.rank - removed
    assert meg.rank == meg.rank_by_data == meg.rank_by_header == rank
    assert 0.8 < meg.whitened_variance < 1.4
    assert steps.head.result and steps.outcome.computed == 0


def test_both_reports_tell_of_the_cleaning_in_a_valid_derivative(whole):
    for page in ("sub-01.html", "group.html"):
        text = (whole.out / page).read_text("utf-8")
        assert ">Cleaning<" in text and "Taulu &amp; Simola, 2006" in text
    assert validator_errors(whole.out) == []


def test_an_empty_room_is_cleaned_as_the_trials_are(whole, out):
    shutil.copytree(whole.out, out)
    settings = {"filter": {"lowpass": 40}, "noise": {"source": "empty-room"}}
    room = chain(whole.data, out, whole.work, **settings)
    covariance = room.noise.covariance().pick_channels(whole.magnetometers)
    assert room.outcome.computed == 2  # trials and noise, but neither cleaning nor ICA
    ranks = [steps.noise.result.summary.modalities["MEG"].rank for steps in (room, whole.steps)]
    assert ranks[0] == ranks[1]
    # What is left of a room with 30 pT of interference is the sensors' own 30 fT, or less.
    assert np.sqrt(covariance.data.diagonal().mean()) < 6e-14


def test_the_steps_files_restore_the_signals_in_an_empty_work_folder(whole, tmp_path, cache):
    again = chain(whole.data, whole.out, new_work_folder(tmp_path / "work", cache))
    assert np.array_equal(again.signals(whole.magnetometers), whole.signals)


def test_a_strong_response_in_clean_data_is_not_harmed(tmp_path, cache, out):
    """At this rate and noise, tSSS would take it for interference once OTP had run."""
    study = replace(STUDY, rate=1000.0, trials={"touch/hand": 13})
    data = write_recorded_study(study, tmp_path / "data", cache, NONE)
    plain = chain(data, tmp_path / "plain", cache.root, cleaning={"enabled": False})
    cleaned = chain(data, out, cache.root)
    assert cleaned.survival(HAND, cache)[0] == pytest.approx(plain.survival(HAND, cache)[0], 0.03)
    assert cleaned.epochs.cleaning.result.summary.bad_channels == {}
    assert not cleaned.epochs.ica.removals
    assert plain.epochs.cleaning.result is plain.epochs.ica.result is None
    warning = warned(cleaned.outcome, "site-file-missing")
    assert "no fine calibration" in warning and "no cross-talk" in warning


def test_runs_go_to_one_head_position_and_the_site_files_matter(tmp_path, cache, out):
    study = replace(SHORT, runs=2, head_movement=EVERYTHING.shifts[1])
    artefacts = replace(NONE, room=1, imperfect_sensors=True, tracking="file")
    data = write_recorded_study(study, tmp_path / "data", cache, artefacts)
    only_sss = dict.fromkeys(["bad_channels", "otp", "tsss_window", "ica"], False)
    cleaned = chain(data, out, cache.root, cleaning=only_sss)
    assert cleaned.head.result.summary.position_of_run == [0, 0]
    assert cleaned.epochs.cleaning.result.summary.positions_from == ["file"]
    gradiometers = names_of(cleaned.epochs.info, ["grad"])
    calibrated = cleaned.signals(gradiometers).std()
    assert cleaned.survival(HAND, cache)[1] < 0.2

    calibration = only(data, "**/*calibration_meg.dat")
    for file in (calibration, only(data, "**/*crosstalk_meg.fif")):
        content = file.read_bytes()
        file.write_bytes(content[:300])
        with pytest.raises(DataError, match=f"{file.name}: The Maxwell filter cannot use it"):
            _ = chain(data, out, cache.root, cleaning=only_sss).epochs.result
        file.unlink()
    assert (
        chain(data, out, cache.root, cleaning=only_sss).signals(gradiometers).std() > 2 * calibrated
    )


def test_data_that_were_filtered_without_a_trace_are_left_alone(shared_study, cache, out):
    data = shared_study("raw", array="neuromag", rate=200.0, trials=SHORT.trials, meg_rank=70)
    cleaned = chain(data, out, cache.root)
    assert "maxwell" not in cleaned.epochs.cleaning.result.summary.steps
    assert warned(cleaned.outcome, "meg-not-oversampled")
    with pytest.raises(DataError, match=r"cleaning\.maxwell cannot be applied"):
        _ = chain(data, out, cache.root, cleaning={"maxwell": True}).epochs.result


def test_a_flux_jump_and_a_saturation_cost_neither_trials_nor_response(tmp_path, cache, out):
    raw = record_run(replace(STUDY, trials={"touch/hand": 20}), cache, NONE).raw
    raw.apply_function(lambda x: x + 5e-9 * (raw.times > 7), ["MEG 0943"])
    raw.apply_function(lambda x: np.where(raw.times > 11, x[2200], x), ["MEG 0423"])
    write_raw(raw, mne_bids.BIDSPath("01", task="touch", datatype="meg", root=tmp_path / "data"))
    cleaned = chain(tmp_path / "data", out, cache.root, cleaning={"ica": False})
    assert len(cleaned.epochs.epochs.data) == 20
    assert cleaned.survival(HAND, cache)[0] == pytest.approx(1, abs=0.15)
    assert "MEG 0423 (flat)" in warned(cleaned.outcome, "bad-channels-detected")
