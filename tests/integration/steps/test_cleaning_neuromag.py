"""Raw Neuromag data through all the steps, against what was planted in them."""

import shutil
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pytest

from bids_app.errors import DataError
from bids_app.preprocessing.channels.selection import names_of
from bids_app.simulation.artefacts import (
    NONE,
    Artefacts,
    record_run,
    write_raw,
    write_recorded_study,
)
from tests.support.studies import HAND, SMALL, only, record
from validation.references.cleaning import chain, shares_left, validator_errors

STUDY = replace(SMALL, array="neuromag", rate=200.0, trials={"touch/hand": 40})
EVERYTHING = Artefacts(
    shifts=((0, 0, 0), (0.008, 0.004, -0.010)), active_shielding=True, empty_room=12
)
SHORT = replace(STUDY, trials={"touch/hand": 11})


@pytest.mark.drawn
@pytest.mark.long
def test_the_whole_chain(tmp_path, cache, cortistat, out):
    """One test, since its steps take a while and build on each other."""
    data, work = (
        write_recorded_study(STUDY, tmp_path / "data", cache, EVERYTHING),
        tmp_path / "work",
    )
    planned = cortistat(data, "participant", "--dry-run").succeeds().out
    assert "bad channels, OTP, Maxwell filter, movement compensation, ICA" in planned
    finished = cortistat(data, "participant").succeeds()
    assert not any(word in finished.err for word in ("shielding", "could not be drawn", "%|"))
    cleaned, truth = chain(data, out, work), record_run(STUDY, cache, EVERYTHING)
    summary = cleaned.trials.cleaning.result.summary
    assert summary["bad_channels"] == {"MEG 2211": "flat", "MEG 1043": "noisy"}
    assert cleaned.trials.info["bads"] == [] and len(cleaned.trials.trials.data) >= 38

    measured = cleaned.trials.cleaning.recipe.positions.query("abs(time - 20.1) > 0.5")
    for axis, column in zip("xyz", truth.positions.T[4:7], strict=True):
        assert (
            np.abs(np.interp(measured.time, truth.positions[:, 0], column) - measured[axis]).max()
            < 5e-4
        )
    destination = cleaned.head.after.result.summary["device_to_head"][0]
    assert np.allclose(
        np.array(destination)[:3, 3], truth.positions[:, 4:7].mean(axis=0), atol=5e-4
    )

    # The amplitude of 40 trials' mean varies by 3%, and their noise is 7% of the response.
    size, error = cleaned.survival(HAND, cache)
    assert 0.9 < size < 1.1 and error < 0.15
    assert cleaned.localisation_error(HAND) < 10
    magnetometers = names_of(truth.raw.info, ["mag"])
    signals = cleaned.signals(magnetometers)
    assert signals.std() < 3e-13 < truth.raw.get_data("mag").std() / 30
    assert (shares_left(signals, truth, "mag") < 0.2).all()

    meg = cleaned.noise.result.summary["modalities"]["MEG"]
    removed = len(cleaned.trials.ica.result.summary["modalities"]["MEG"]["removed"])
    rank = np.linalg.matrix_rank(cleaned.signals(names_of(truth.raw.info, ["grad"])), rtol=1e-6)
    assert removed and rank == summary["maxwell"]["rank"] - removed
    assert meg["rank"] == meg["rank_by_data"] == meg["rank_by_header"] == rank
    assert 0.8 < meg["whitened_variance"] < 1.4
    assert cleaned.outcome.computed == 0

    cortistat(data, "group").succeeds()
    for page in ("sub-01.html", "group.html"):
        text = (out / page).read_text("utf-8")
        assert ">Cleaning<" in text and "Taulu &amp; Simola, 2006" in text
    assert validator_errors(out) == []

    room = chain(data, out, work, filter={"lowpass": 40}, noise={"source": "empty-room"})
    covariance = mne.read_cov(room.noise.result.path(room.noise.result.summary["covariance"]))
    assert room.outcome.computed == 2  # trials and noise, but neither cleaning nor ICA
    assert room.noise.result.summary["modalities"]["MEG"]["rank"] == rank
    # What is left of a room with 30 pT of interference is the sensors' own 30 fT, or less.
    assert np.sqrt(covariance.pick_channels(magnetometers).data.diagonal().mean()) < 6e-14

    shutil.rmtree(work / "cleaning")
    assert np.array_equal(chain(data, out, work).signals(magnetometers), signals)


def test_a_strong_response_in_clean_data_is_not_harmed(tmp_path, cache, out):
    """At this rate and noise, tSSS would take it for interference once OTP had run."""
    study = replace(STUDY, rate=1000.0, trials={"touch/hand": 13})
    data = write_recorded_study(study, tmp_path / "data", cache, NONE)
    plain = chain(data, tmp_path / "plain", cache.root, cleaning={"enabled": False})
    cleaned = chain(data, out, cache.root)
    assert cleaned.survival(HAND, cache)[0] == pytest.approx(plain.survival(HAND, cache)[0], 0.03)
    assert cleaned.trials.cleaning.result.summary["bad_channels"] == {}
    assert not cleaned.trials.ica.removals
    assert plain.trials.cleaning.result is plain.trials.ica.result is None
    assert "no fine calibration" in cleaned.warnings and "no cross-talk" in cleaned.warnings


def test_runs_go_to_one_head_position_and_the_site_files_matter(tmp_path, cache, out):
    study = replace(SHORT, runs=2, head_movement=EVERYTHING.shifts[1])
    artefacts = replace(NONE, room=1, imperfect_sensors=True, tracking="file")
    data = write_recorded_study(study, tmp_path / "data", cache, artefacts)
    only_sss = dict.fromkeys(["bad_channels", "otp", "tsss_window", "ica"], False)
    cleaned = chain(data, out, cache.root, cleaning=only_sss)
    assert cleaned.head.result.summary["position_of_run"] == [0, 0]
    assert record(out, "cleaning")["Summary"]["positions_from"] == ["file"]
    gradiometers = names_of(cleaned.trials.info, ["grad"])
    calibrated = cleaned.signals(gradiometers).std()
    assert cleaned.survival(HAND, cache)[1] < 0.2

    calibration = only(data, "**/*calibration_meg.dat")
    for file in (calibration, only(data, "**/*crosstalk_meg.fif")):
        content = file.read_bytes()
        file.write_bytes(content[:300])
        with pytest.raises(DataError, match=f"{file.name}: The Maxwell filter cannot use it"):
            _ = chain(data, out, cache.root, cleaning=only_sss).trials.result
        file.unlink()
    assert (
        chain(data, out, cache.root, cleaning=only_sss).signals(gradiometers).std() > 2 * calibrated
    )


def test_data_that_were_filtered_without_a_trace_are_left_alone(dataset, cache, out):
    data = dataset("raw", array="neuromag", rate=200.0, trials=SHORT.trials, meg_rank=70)
    cleaned = chain(data, out, cache.root)
    assert "maxwell" not in cleaned.trials.cleaning.result.summary["steps"]
    assert "depend on each other" in cleaned.warnings
    with pytest.raises(DataError, match=r"cleaning\.maxwell cannot be applied"):
        _ = chain(data, out, cache.root, cleaning={"maxwell": True}).trials.result


def test_a_flux_jump_and_a_saturation_cost_neither_trials_nor_response(tmp_path, cache, out):
    raw = record_run(replace(STUDY, trials={"touch/hand": 20}), cache, NONE).raw
    raw.apply_function(lambda x: x + 5e-9 * (raw.times > 7), ["MEG 0943"])
    raw.apply_function(lambda x: np.where(raw.times > 11, x[2200], x), ["MEG 0423"])
    write_raw(raw, mne_bids.BIDSPath("01", task="touch", datatype="meg", root=tmp_path / "data"))
    cleaned = chain(tmp_path / "data", out, cache.root, cleaning={"ica": False})
    assert len(cleaned.trials.trials.data) == 20
    assert cleaned.survival(HAND, cache)[0] == pytest.approx(1, abs=0.15)
    assert "MEG 0423 (flat)" in cleaned.warnings
