"""Input that could be misread without any error."""

import json
import shutil

import mne
import numpy as np
import pandas as pd
import pytest

from tests.support.notes import remarked
from tests.support.studies import (
    edit_epochs,
    load,
    localisation_error,
    only,
    read_tsv,
    record,
    samples,
    trials_table,
)


def kept(out):
    return {name: c["kept"] for name, c in record(out, "trials")["Summary"]["conditions"].items()}


def test_a_derivative_that_forgot_its_first_sample_is_not_shifted(dataset, cortistat, out):
    raw, cleaned = (dataset(form, form, array="ctf151") for form in ("raw", "cleaned"))
    path = only(raw, "**/*_meg.fif")
    signal = mne.io.read_raw(path, preload=True)
    mne.io.RawArray(signal.get_data(), signal.info, first_samp=520).save(path, overwrite=True)
    cortistat(raw, "participant", "--derivatives", cleaned).succeeds()
    assert load(out, "amplitude").get_peak()[1] == pytest.approx(0.1, abs=0.021)


def test_raw_onsets_are_refused_for_a_derivative_with_a_stretch_cut_out(dataset, cortistat):
    raw, cleaned = dataset("raw", "raw"), dataset("cleaned", "cleaned")
    path = only(cleaned, "**/*_raw.fif")
    signal = mne.io.read_raw(path, preload=True)
    parts = [signal.copy().crop(0, 5), signal.copy().crop(5.2)]
    mne.concatenate_raws(parts).save(path, overwrite=True)
    cortistat(raw, "participant", "--derivatives", cleaned).fails(65, "unbroken stretch")
    cortistat(cleaned, "participant").succeeds()


def test_corrected_units_of_electrodes_are_noticed_and_wrong_ones_refused(dataset, cortistat):
    data = dataset("raw")
    cortistat(data, "participant").succeeds()
    path = only(data, "**/*_coordsystem.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"EEGCoordinateUnits": "mm"}))
    cortistat(data, "participant").fails(65, "of one point", "units")


def test_a_run_in_another_form_is_named(dataset, cortistat):
    data = dataset(runs=2)
    first = only(data, "**/*run-1*")
    first.rename(first.with_name(first.name.replace("_epo", "_proc-clean_epo")))
    assert "sub-01_task-touch_run-2" in cortistat(data, "participant").succeeds().warned(
        "runs-unused"
    )


def test_a_file_in_another_participants_folder_is_refused(dataset, cortistat):
    data = dataset()
    shutil.copytree(data / "sub-01", data / "sub-02")
    cortistat(data, "participant").fails(16, "says sub-01, but it lies in sub-02")


def test_mne_style_file_endings(dataset, cortistat, out):
    data = dataset()
    path = only(data, "**/*_epo.fif")
    path.rename(path.with_name("sub-01_task-touch-epo.fif"))
    cortistat(data, "participant", "--task", "touch").succeeds()
    assert (out / "sub-01" / "eeg" / "sub-01_task-touch_desc-trials_ave.fif").is_file()


def test_conditions_that_look_like_something_else(dataset, cortistat, out):
    data = dataset("cleaned", trials={"bad": 6, "badminton": 7, "+": 8, "n/a": 9})
    cortistat(data, "participant").succeeds()
    assert kept(out) == {"badminton": 7, "+": 8, "n/a": 9}
    assert remarked(record(out, "trials"), "marks-of-bad-stretches").endswith(": bad.")
    assert load(out, "logp", "u002b").data.max() > 0
    cortistat(data, "participant", settings=["epochs.conditions=bad"]).succeeds()
    assert kept(out) == {"bad": 6}


def test_nan_in_a_bad_channel_does_not_spread_through_projections(dataset, cortistat, out):
    def spoil(epochs):
        epochs.info["bads"] = ["Fp1"]
        epochs.set_eeg_reference(projection=True).apply_proj()
        samples(epochs)[:, 0] = np.nan

    data = dataset()
    edit_epochs(only(data, "**/*.fif"), spoil)
    cortistat(data, "participant").succeeds()
    assert localisation_error(load(out, "amplitude")) < 15


def test_each_task_keeps_its_own_settings_at_the_group_level(dataset, cortistat, out):
    dataset(trials={"a": 6})
    data = dataset(task="other", trials={"a": 6})
    cortistat(data, "participant", "--task", "touch", settings=["activation.q=0.001"]).succeeds()
    cortistat(data, "participant", "--task", "other", settings=["activation.snr=9"]).succeeds()
    cortistat(data, "group").succeeds()
    for task, q in [("touch", 0.001), ("other", 0.05)]:
        sidecar = json.loads(only(out, f"group/task-{task}*-L_*minsub*.json").read_text("utf-8"))
        assert sidecar["Settings"]["activation.q"] == q
    cortistat(data, "group", settings=["activation.snr=9"]).fails(64, "activation.snr")
    assert "task-other" in cortistat(data, "group", "--task", "touch").warned("older-group-results")


def test_sessions_named_by_date_form_one_group(dataset, cortistat, out):
    dataset(participants=2, sessions=("0102",))
    data = dataset(sessions=("0101",))
    assert not cortistat(data, "participant").succeeds().warned("one-participant")
    assert "--session-label" in cortistat(data, "group").succeeds().warned("one-participant")
    shutil.rmtree(out / "sub-01" / "ses-0102")
    cortistat(data, "group").succeeds()
    assert read_tsv(out, "group/task*hand*peaks.tsv").minsubjects[0] == 2


def test_untidy_events_give_the_maps_of_tidy_ones(dataset, cortistat, out, tmp_path):
    data = dataset("raw", array="eeg19", trials={"touch/hand": 8, "touch/foot": 8})
    quick = ["cleaning.ica=false"]
    cortistat(data, "participant", settings=quick, output=tmp_path / "tidy").succeeds()
    path = only(data, "**/*_events.tsv")
    table = pd.read_csv(path, sep="\t")
    codes = table.assign(value=np.where(table.trial_type == "touch/hand", 7, 8), trial_type="n/a")
    late = codes[:2].assign(onset=[500.0, 1e30], value=7)
    untidy = pd.concat([late, codes[::-1], codes[:3], codes.assign(value=99)])
    untidy.to_csv(
        path, sep="\t", decimal=",", encoding="utf-16", lineterminator="\r\n", index=False
    )
    told = cortistat(data, "participant", settings=[*quick, "epochs.conditions=[7, 8]"]).succeeds()
    np.testing.assert_array_equal(load(out, "logp", "7").data, load(tmp_path / "tidy", "logp").data)
    assert "2 of its 37 events" in told.warned("events-after-end")
    assert trials_table(out).reason.dropna().tolist() == ["outside the recording"] * 2
    assert "3 events" in remarked(record(out, "trials"), "events-share-sample")
    codes.assign(onset=1000 * (codes.onset - 0.24)).to_csv(path, sep="\t", index=False)
    cortistat(data, "participant", settings=quick).fails(65, "15 of its 16 events", "seconds")
