"""Each mistake gets one message and its exit code."""

from pathlib import Path

import mne
import numpy as np
import pytest

from bids_app import read_map
from bids_app.errors import DataError, MissingInputError
from tests.support.command import finish
from tests.support.studies import edit_epochs, only, samples, trials_table


def test_too_few_trials(dataset, cortistat):
    data = dataset(trials={"touch/hand": 3}, participants=2)
    cortistat(data, "participant").fails(65, "_epo.fif", "has 3 trials", "5 are needed", "sub-02")


@pytest.mark.parametrize(
    ("setting", "phrases"),
    [
        ('epochs.conditions=["hand", "fot"]', ["'fot'", "Did you mean 'foot'?", "touch/hand"]),
        ('activation.contrasts=[["hand", "nose"]]', ["activation.contrasts", "'nose'"]),
        ('activation.contrasts=[["hand", "touch"]]', ["share trials"]),
        ('epochs.conditions=["touch/hand", "touch/hand/"]', ["touch/hand/"]),
        ("activation.window=[0, 400]", ["activation.window", "-0.25 to 0.75 s"]),
        ("epochs.baseline=[-1, 0]", ["epochs.baseline", "outside the epoch"]),
        ("epochs.window=[0, 2]", ["epochs.window", "outside the epoch"]),
        ("filter.lowpass=80", ["above 50 Hz"]),
        ("epochs.windw=[0, 1]", ["no setting 'epochs.windw'", "Did you mean 'epochs.window'?"]),
        ("conditions=hand", ["Did you mean 'epochs.conditions'?"]),
        ("epochs.window=[1, 0]", ["start should come before the end"]),
        ("epochs.reject.eeg=150", ["epochs.reject.eeg cannot be 150", " V"]),
        ("activation.q=true", ["activation.q cannot be true"]),
        ("activation.snr=nan", ["activation.snr"]),
        ("epochs=3", ["should be a table"]),
        ("analyses=activaton", ["the analyses are activation"]),
        ("epochs.conditions=[hand]", ["need quotes"]),
        ("nonsense", ["section.key=value"]),
    ],
)
def test_wrong_settings(setting, phrases, dataset, cortistat):
    data = dataset(participants=2, trials={"touch/hand": 6, "touch/foot": 6})
    cortistat(data, "participant", settings=[setting]).fails(64, *phrases)


def test_conditions_whose_file_names_collide(dataset, cortistat):
    data = dataset(trials={"a/b": 6, "A b": 6})
    cortistat(data, "participant").fails(64, "'A b' and 'a/b' would both be written")


def test_no_sensor_positions(dataset, cortistat):
    data = dataset()
    edit_epochs(
        only(data, "**/*.fif"),
        lambda e: e.set_montage(None).rename_channels(lambda name: f"E{e.ch_names.index(name)}"),
    )
    cortistat(data, "participant").fails(65, "_epo.fif", "no positions", "electrodes.tsv")


def test_no_head_position(dataset, cortistat):
    data = dataset(array="ctf151")
    edit_epochs(only(data, "**/*.fif"), lambda epochs: epochs.info.update(dev_head_t=None))
    cortistat(data, "participant").fails(65, "_epo.fif", "dev_head_t")


def test_nan_samples_and_the_remedy_that_the_message_gives(dataset, cortistat, out):
    data = dataset()
    edit_epochs(only(data, "**/*.fif"), lambda epochs: samples(epochs)[:2, 0, 40].fill(np.nan))
    cortistat(data, "participant").fails(65, "_epo.fif", "2 of its trials", "Fp1", "drop_nan=true")
    cortistat(data, "participant", settings=["epochs.drop_nan=true"]).succeeds()
    assert trials_table(out).reason.dropna().tolist() == ["with NaN samples"] * 2
    edit_epochs(only(data, "**/*.fif"), lambda epochs: epochs.info["bads"].append("Fp1"))
    cortistat(data, "participant").succeeds()
    assert trials_table(out).reason.isna().all()


def test_group_before_participant(dataset, cortistat, out):
    cortistat(dataset(), "group").fails(66, str(out), "Run the participant level first")
    assert not out.exists()


@pytest.mark.parametrize(
    ("flags", "code", "phrase"),
    [
        (["--participant-label", "1"], 18, "no participant '1'"),
        (["--task", "tuch"], 18, "Did you mean 'touch'?"),
        (["--session-label", "a"], 18, "no session 'a'"),
        (["--config", "absent.toml"], 66, "absent.toml"),
        (["--derivatives", "absent"], 66, "no such folder"),
        (["--template", "infant"], 64, "anatomy.template"),
        (["--nprocs", "0"], 64, "--nprocs"),
        (["--partcipant-label", "01"], 64, "--partcipant-label"),
        (["--reports-only"], 66, "no results to report"),
    ],
)
def test_wrong_flags(flags, code, phrase, dataset, cortistat, out):
    cortistat(dataset(), "participant", *flags).fails(code, phrase)
    assert not out.exists()


def test_invalid_bids(dataset, cortistat):
    data = dataset("raw")
    header = only(data, "**/*.vhdr")
    stray = header.with_name("sub-01_task-touch_colour-red_eeg.vhdr")
    stray.write_bytes(header.read_bytes())
    cortistat(data, "participant").fails(16, stray.name)
    stray.unlink()
    (data / "dataset_description.json").unlink()
    cortistat(data, "participant").fails(16, "dataset_description.json")
    cortistat(data, "participant", "--skip_bids_validator").succeeds()


def test_unreadable_signals(dataset, cortistat):
    data = dataset()
    path = only(data, "**/*.fif")
    path.write_bytes(path.read_bytes()[:200_000])
    cortistat(data, "participant").fails(65, path.name, "cannot be read")
    path.unlink()
    path.symlink_to("never-fetched")
    cortistat(data, "participant").fails(66, path.name, "datalad get")


def test_a_recording_without_events(dataset, cortistat):
    data = dataset("cleaned")
    path = only(data, "**/*.fif")
    mne.io.read_raw(path, preload=True).set_annotations(None).save(path, overwrite=True)
    cortistat(data, "participant").fails(65, "events.tsv")


def test_outputs_that_must_not_or_cannot_be_written(dataset, cortistat, tmp_path):
    data, other = dataset(), dataset(name="other")
    before = sorted(data.glob("**/*"))
    cortistat(data, "participant", output=data).fails(64, "never writes")
    cortistat(data, "participant", output=data / "results").fails(64, "never writes")
    cortistat(data, "participant", output=other).fails(73, "not cortistat's")
    (tmp_path / "file").touch()
    cortistat(data, "participant", output=tmp_path / "file" / "out").fails(73, "cannot be written")
    assert sorted(data.glob("**/*")) == before


def test_an_output_of_a_later_format_is_left_alone(dataset, cortistat, out):
    out.mkdir()
    (out / "dataset_description.json").write_text('{"CortistatFormatVersion": 99}')
    cortistat(dataset(), "participant").fails(65, "format 99")


def test_read_map_says_what_is_wrong(tmp_path):
    with pytest.raises(DataError, match="no source map"):
        read_map(tmp_path / "peaks.tsv")
    with pytest.raises(MissingInputError, match="hemi-L"):
        read_map(tmp_path / "task-a_hemi-R_statmap.func.gii")


def test_a_helmet_that_cuts_through_the_head(dataset, cortistat):
    def lower(epochs):
        epochs.info["dev_head_t"]["trans"][2, 3] -= 0.06

    data = dataset(array="ctf151")
    edit_epochs(only(data, "**/*.fif"), lower)
    cortistat(data, "participant").fails(65, "inside the head model's skull")


@pytest.mark.parametrize(
    ("words", "code", "phrase"),
    [
        ("", 64, "required: BIDS_DIR, OUTPUT_DIR, level"),
        ("--input-dataset a --analysis-level subject", 64, "required: OUTPUT_DIR."),
        ("a b group --output-location c", 64, "OUTPUT_DIR is given twice"),
        ("a b --analysis-level session", 17, "no level 'session'"),
        ("a b group --subject-label absent.txt", 66, "absent.txt"),
        ("a b group --subject-label empty.txt", 64, "lists no labels"),
        ("~no-such-user/a b group", 64, "leads nowhere"),
    ],
)
def test_slips_in_the_arguments(words, code, phrase, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("empty.txt").write_text("\n")
    finish(words.split()).fails(code, phrase)
