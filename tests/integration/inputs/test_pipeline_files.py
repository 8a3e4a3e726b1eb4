"""Files like mne-bids-pipeline's, made without it, give what one file for each run gives."""

import shutil
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from bids_app import read_map
from tests.support.pipeline import describe, write_sessions
from tests.support.studies import SMALL, only, read_tsv, record, trials_table

EEG = replace(SMALL, array="eeg19", runs=2)
DROPPED = [0, 17, 39]
MEG = {
    "settings": [
        "anatomy.spacing=0.015",
        "anatomy.meg_model=sphere",
        "tomography.window=[-0.05, 0.12]",
    ],
    "analyses": ["activation", "tomography"],
}
REGRESSION = ["regression.measure=amplitude", "regression.source_window=false"]


def imitate(raw_root, root, *, joined=True, rename=None, prepare=lambda raw: raw):
    """Or, unless `joined`, the same epochs by another program that keeps the runs apart."""
    describe(root, "mne-bids-pipeline" if joined else "another")
    runs = []
    for path in mne_bids.find_matching_paths(raw_root, extensions=[".vhdr", ".fif"]):
        (folder := root / "sub-01" / path.datatype).mkdir(parents=True, exist_ok=True)
        raw, start = (
            prepare(mne_bids.read_raw_bids(path).load_data()),
            f"sub-01_task-touch_run-{path.run}",
        )
        raw.annotations.rename(rename or {})
        events, codes = mne.events_from_annotations(raw)
        rows = [name for name in codes if name != "press"]
        metadata, events, codes = mne.epochs.make_metadata(
            events, codes, -0.2, 0.6, raw.info["sfreq"], row_events=rows
        )
        epochs = mne.Epochs(raw, events, codes, -0.2, 0.6, metadata=metadata if joined else None)
        runs.append(epochs.drop([index for index in DROPPED if index < len(events)]))
        if joined:
            raw.save(folder / f"{start}_proc-filt_raw.fif")
        else:
            epochs.save(folder / f"{start}_epo.fif")
    if joined:
        whole = mne.concatenate_epochs(runs, on_mismatch="ignore")
        whole.save(folder / "sub-01_task-touch_proc-clean_epo.fif")
        whole.apply_function(lambda x: 0 * x).save(folder / "sub-01_task-touch_epo.fif")
    return root


@pytest.fixture(scope="module")
def raw(tmp_path_factory, cache):
    write_sessions(EEG, root := tmp_path_factory.mktemp("raw"), cache)
    return root


@pytest.fixture(scope="module")
def imitated(raw, tmp_path_factory):
    return imitate(raw, tmp_path_factory.mktemp("imitated"))


@pytest.fixture
def derivative(imitated, tmp_path):
    return shutil.copytree(imitated, tmp_path / "derivative")


@pytest.fixture
def fit(cortistat, out):
    def run(formula, data, *flags):
        settings = [f"regression.formula={formula}", *REGRESSION]
        done = cortistat(data, "participant", *flags, settings=settings, analyses=["regression"])
        return done.succeeds(), read_tsv(out, "**/*_design.tsv")

    return run


def delete(root, pattern):
    for path in list(root.glob(pattern)):
        path.unlink()


def kept(runs=(0, 100)):
    return [run + k for run in runs for k in range(40) if k not in DROPPED]


@pytest.fixture(scope="module")
def meg_apart(tmp_path_factory, cache, shared_cortistat):
    """A raw dataset in which the head moves between the runs, and the results of its runs."""
    folder = tmp_path_factory.mktemp("meg")
    study = replace(EEG, array="ctf151", head_movement=(0.008, 0.0, -0.008))
    write_sessions(study, raw := folder / "raw", cache)
    apart = imitate(raw, folder / "apart", joined=False)
    shared_cortistat(apart, "participant", output=folder / "out", **MEG).succeeds()
    return raw, folder / "out"


@pytest.mark.parametrize("evidence", ["continuous runs", "raw dataset"])
def test_joined_meg_runs_give_the_maps_of_separate_ones(
    evidence, meg_apart, tmp_path, cortistat, out
):
    raw, expected = meg_apart
    joined = imitate(raw, tmp_path / "joined")
    given = [joined]
    if evidence == "raw dataset":
        delete(joined, "**/*_raw.fif")
        given = [raw, "--derivatives", joined]
    cortistat(given[0], "participant", *given[1:], **MEG).succeeds()
    assert record(out, "head")["Summary"]["position_of_run"] == [0, 1]
    pd.testing.assert_frame_equal(trials_table(expected), trials_table(out))
    for pattern in ("hemi-L_*_stat-t2_*.gii", "*_stat-amplitude_desc-tomography_*.nii.gz"):
        one, two = (
            read_map(only(folder, f"**/*cond-touchhand_{pattern}")).data
            for folder in (expected, out)
        )
        np.testing.assert_allclose(two, one, atol=1e-5 * one.max())


@pytest.mark.parametrize("with_raw", [False, True])
@pytest.mark.parametrize(
    "changed", [False, True], ids=["as recorded", "renamed, cropped, resampled"]
)
def test_columns_and_history_come_back_within_each_run(with_raw, changed, raw, tmp_path, fit):
    changes = {
        "rename": {"touch/hand": "hand", "touch/foot": "foot"},
        "prepare": lambda signal: signal.crop(2.02).resample(80),
    }
    root = imitate(raw, tmp_path / "derivative", **(changes if changed else {}))
    given = [raw, "--derivatives", root] if with_raw else [root]
    told, design = fit("hand + previous(number) + I(number * number)", *given)
    numbers = [n + 2 for n in kept() if n % 100 < 38] if changed else kept()
    assert np.sqrt(design["I(number * number)"]).tolist() == numbers
    assert design["previous(number)"].tolist() == [n - 1 for n in numbers]
    listed = pd.concat(pd.read_csv(path, sep="\t") for path in raw.glob("**/*_events.tsv"))
    names = listed.dropna(subset="number").set_index("number").trial_type
    assert design.hand.tolist() == (names[numbers] == "touch/hand").tolist()
    assert not told.warned("history-from-stored-order")


def test_a_column_goes_before_the_latency_of_the_same_name(raw, derivative, tmp_path, fit):
    copy = shutil.copytree(raw, tmp_path / "copy")
    for path in copy.glob("**/*_events.tsv"):
        path.write_text(path.read_text("utf-8").replace("number", "press"), "utf-8")
    assert fit("press", copy, "--derivatives", derivative)[1].press.tolist() == kept()


@pytest.mark.parametrize("by_value", [False, True])
def test_behaviour_follows_renamed_events(by_value, raw, tmp_path, cortistat, out):
    copy = shutil.copytree(raw, tmp_path / "copy")
    for path in copy.glob("**/*_events.tsv"):
        events = pd.read_csv(path, sep="\t")
        times = events.trial_type.map({"touch/hand": 0.3, "touch/foot": 0.5})
        if by_value:  # mne-bids then adds the value to the name
            events["trial_type"] = events.trial_type.str.split("/").str[0]
        events.assign(response_time=times).to_csv(path, sep="\t", index=False, na_rep="n/a")
    old = ["touch/3", "touch/2"] if by_value else ["touch/hand", "touch/foot"]
    root = imitate(copy, tmp_path / "derivative", rename=dict(zip(old, "ab", strict=True)))
    settings = [
        "anatomy.spacing=0.015",
        "tomography.window=[-0.05, 0.12]",
        'tomography.factors={limb=["a", "b"]}',
    ]
    cortistat(
        copy, "participant", "--derivatives", root, settings=settings, analyses=["tomography"]
    ).succeeds()
    found = read_tsv(out, "**/*_behaviour.tsv")
    np.testing.assert_allclose(found[["reaction_time", "responses"]], [[0.3, 40], [0.5, 40]])


@pytest.mark.parametrize("lost", ["**/*_raw.fif", "**/*run-2*_raw.fif"])
def test_runs_that_cannot_be_told_apart_are_one_with_a_warning(lost, derivative, cortistat, out):
    assert not cortistat(derivative, "participant").succeeds().warned("joined-runs")
    assert trials_table(out).groupby("run").size().tolist() == [37, 37]
    delete(derivative, lost)
    assert cortistat(derivative, "participant").succeeds().warned("joined-runs")
    assert trials_table(out).groupby("run").size().tolist() == [74]


def test_a_run_without_epochs_is_told(derivative, fit):
    path = only(derivative, "**/*proc-clean_epo.fif")
    mne.read_epochs(path).drop(range(37)).save(path, overwrite=True)
    told, design = fit("number", derivative)
    assert design.number.tolist() == kept([100])
    assert "1 of the 2 runs" in told.warned("run-without-epochs")


def test_epochs_that_it_did_not_finish_are_used_only_if_chosen(derivative, cortistat, tmp_path):
    clean = only(derivative, "**/*proc-clean_epo.fif")
    clean.rename(clean.with_name("sub-01_task-touch_proc-ica_epo.fif"))
    cortistat(derivative, "participant").fails(66, "has not finished", "proc-clean_epo.fif")
    (choice := tmp_path / "filter.json").write_text('{"processing": "ica"}')
    cortistat(derivative, "participant", "--bids-filter-file", choice).succeeds()
    delete(derivative, "**/*_epo.fif")
    assert "left no epochs" in cortistat(derivative, "participant", "--dry-run").out


def test_equal_pieces_of_rest_are_no_trials(raw, tmp_path, cortistat):
    (folder := describe(tmp_path / "rest") / "sub-01" / "eeg").mkdir(parents=True)
    signal = mne.io.read_raw(only(raw, "**/*run-1_eeg.vhdr")).set_annotations(None)
    signal.save(folder / "sub-01_task-rest_proc-filt_raw.fif")
    pieces = mne.Epochs(
        signal, mne.make_fixed_length_events(signal, 3000), {"rest": 3000}, 0, 1, None
    )
    pieces.save(folder / "sub-01_task-rest_proc-clean_epo.fif")
    shown = cortistat(tmp_path / "rest", "participant", "--dry-run", analyses=()).succeeds().out
    assert "to run   networks" in shown and "activation" not in shown
    asked = cortistat(tmp_path / "rest", "participant", "--dry-run").succeeds().out
    assert "to run   activation" in asked and "joins runs" not in asked
