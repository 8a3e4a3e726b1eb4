"""Columns of events.tsv and of metadata reach the trials that they belong to."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

from tests.support.studies import only, read_tsv

NAMES = {"touch/foot": 1, "touch/hand": 2}
DROPPED = [3, 4, 17]


@pytest.fixture
def raw_data(dataset):
    """Two runs whose events carry their own number: 0 to 39, and 100 to 139."""
    root = dataset("raw", "raw", array="eeg19", runs=2)
    for run, path in enumerate(sorted(root.glob("**/*_events.tsv"))):
        events = pd.read_csv(path, sep="\t")
        events.assign(Number=100 * run + events.index).to_csv(path, sep="\t", index=False)
    return root


def cut(root, run):
    raw = mne.io.read_raw(only(root, f"**/*run-{run}_eeg.vhdr"), preload=True)
    table = read_tsv(root, f"**/*run-{run}_events.tsv")
    events = np.column_stack([table["sample"], 0 * table["sample"], table.trial_type.map(NAMES)])
    metadata = pd.DataFrame({"stored": table.Number, "run": run})
    epochs = mne.Epochs(raw, events, NAMES, -0.2, 0.6, metadata=metadata, preload=True)
    return epochs.drop(DROPPED)


def save(tmp_path, **files):
    root = tmp_path / "derivative"
    (root / "sub-01" / "eeg").mkdir(parents=True)
    description = {"Name": "epochs", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    for key, epochs in files.items():
        run = "" if key == "joined" else f"_run-{key[-1]}"
        epochs.save(root / "sub-01" / "eeg" / f"sub-01_task-touch{run}_epo.fif")
    return root


@pytest.fixture
def fit(cortistat, out):
    def run(root, formula, *flags, settings=()):
        settings = [f"regression.formula={formula}", "regression.measure=amplitude", *settings]
        settings.append("regression.source_window=false")
        return cortistat(root, "participant", *flags, settings=settings, analyses=["regression"])

    return run


def design(out):
    """The columns after the trial and the intercept."""
    return read_tsv(out, "**/*_design.tsv").to_numpy()[:, 2:].T.tolist()


def numbers(without, runs=(0, 100)):
    return [run + k for run in runs for k in range(40) if k not in without]


SQUARED = "Number + I(previous(Number) * previous(Number))"


def test_raw_events_keep_their_history_when_trials_are_rejected(raw_data, fit, out):
    path = only(raw_data, "**/*run-1_events.tsv")
    events = pd.read_csv(path, sep="\t").astype({"Number": object})
    events.loc[20, "Number"] = "n/a"
    extra = [
        {"onset": events.onset[5], "duration": 0.1, "trial_type": "BAD_blink"},
        {"onset": events.onset[9] + 0.3, "duration": 0, "trial_type": "press", "Number": 999},
    ]
    events = pd.concat([events, pd.DataFrame(extra)]).sample(frac=1, random_state=0)
    events.to_csv(path, sep="\t", index=False, na_rep="n/a")
    told = fit(raw_data, SQUARED, settings=["epochs.conditions=touch"]).succeeds()
    expected = numbers([0, 5, 20, 21], [0]) + numbers([0], [100])
    assert design(out) == [expected, [(n - 1) ** 2 for n in expected]]
    left_out = told.warned("trials-without-value")
    assert "4 of 79 trials (1 where Number is n/a; 2 with no I(previous" in left_out
    assert "press" in told.warned("history-skips-events")
    fit(raw_data, SQUARED, settings=["epochs.conditions=touch", "regression.sequence=press"])
    assert design(out)[1][expected.index(10)] == 999**2


@pytest.mark.parametrize("form", ["by run", "joined", "renamed and resampled", "without a log"])
def test_stored_epochs_are_matched_to_the_raw_events(form, raw_data, fit, out, tmp_path):
    files = {f"run{run}": cut(raw_data, run) for run in (1, 2)}
    if form == "joined":
        files = {"joined": mne.concatenate_epochs(list(files.values()))}
    for key, epochs in files.items():
        if form == "renamed and resampled":
            epochs.resample(50).event_id = {"F": 1, "H": 2}
        if form == "without a log":
            arguments = (epochs.info, epochs.events, epochs.tmin, NAMES)
            files[key] = mne.EpochsArray(epochs.get_data(), *arguments)
    derivative = save(tmp_path, **files)
    fit(raw_data, SQUARED, "--derivatives", derivative).succeeds()
    expected = numbers([0, *DROPPED])
    assert design(out) == [expected, [(n - 1) ** 2 for n in expected]]


def test_metadata_alone_know_nothing_of_a_dropped_trial(raw_data, fit, out, tmp_path):
    derivative = save(tmp_path, joined=mne.concatenate_epochs([cut(raw_data, r) for r in (1, 2)]))
    told = fit(derivative, SQUARED.replace("Number", "stored")).succeeds()
    expected = numbers([0, *DROPPED, 5, 18])
    assert design(out) == [expected, [(n - 1) ** 2 for n in expected]]
    assert "or its trial is unknown" in told.warned("trials-without-value")


def test_a_changed_table_is_read_again_and_another_table_is_refused(raw_data, fit, out, tmp_path):
    flags = ("--derivatives", save(tmp_path, run1=cut(raw_data, 1)))
    fit(raw_data, "Number", *flags).succeeds()
    path = only(raw_data, "**/*run-1_events.tsv")
    events = pd.read_csv(path, sep="\t")
    events.assign(Number=-events.Number).to_csv(path, sep="\t", index=False)
    assert "1 step computed" in fit(raw_data, "Number", *flags).out
    assert design(out) == [[-n for n in numbers(DROPPED, [0])]]
    path.write_text(only(raw_data, "**/*run-2_events.tsv").read_text())
    fit(raw_data, "Number", *flags).fails(65, path.name, "do not match the 37 epochs", "Number")


def test_untidy_metadata_are_not_misread(raw_data, fit, out, tmp_path):
    epochs = cut(raw_data, 1)
    words = {"onset": "b", "RT": 1.0, "rt": 2.0, "trial_type": "go"}
    epochs.metadata = epochs.metadata.assign(**words)
    derivative = save(tmp_path, run1=epochs[1:])
    told = fit(derivative, "stored + trial_type").succeeds()
    assert design(out)[0] == numbers([0, *DROPPED], [0])
    assert told.warned("metadata-trial-type-differs")
    assert "1 event that" in fit(derivative, "previous(stored)").warned("history-from-stored-order")
    assert "from the order of the stored epochs" in (out / "sub-01.html").read_text("utf-8")
    fit(derivative, "RT").fails(65, "RT, rt of its metadata cannot be told apart")
