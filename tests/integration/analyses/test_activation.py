"""The command on simulated studies, against their planted truth and against MNE."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.simulation.signals import simulate_run
from tests.support.studies import (
    HAND,
    SMALL,
    assert_valid_derivative,
    at,
    edit_epochs,
    load,
    localisation_error,
    only,
    positions,
    read_tsv,
    record,
    write_participants,
)
from validation.references import mne_python

CONTRAST = 'activation.contrasts=[["hand", "foot"]]'


@pytest.mark.parametrize("array", ["eeg64", "neuromag"])
@pytest.mark.drawn
@pytest.mark.long
def test_a_response_in_6_of_14_is_mapped_as_6(array, dataset, cortistat, out):
    response = replace(HAND, responders=6)
    rank = 70 if array == "neuromag" else None
    data = dataset(
        array=array,
        participants=14,
        responses=(response,),
        trials={"touch/hand": 30},
        meg_rank=rank,
    )
    cortistat(data, "participant").succeeds()
    cortistat(data, "group").succeeds()
    count = load(out / "group", "minsubjects")
    nearest = np.argmin(np.linalg.norm(positions(count) - HAND.position, axis=1))
    assert at(count, HAND.latency)[nearest] == 6
    assert count.data.max() == 6
    assert load(out / "group", "consistency").data[nearest, 0] == 6
    assert localisation_error(load(out / "group", "amplitude")) < 15
    peak = read_tsv(out, "group/*peaks.tsv").iloc[0]
    assert (peak.minsubjects, peak.hemisphere) == (6, "L")
    assert peak.time == pytest.approx(HAND.latency, abs=0.011)
    assert np.linalg.norm(peak[list("xyz")].astype(float) - HAND.position) < 15
    np.testing.assert_allclose(
        peak[list("xyz")].astype(float), positions(count)[peak.vertex], atol=0.1
    )
    assert "at least 6 of 14 participants respond" in (out / "group.html").read_text("utf-8")


def test_the_written_maps_equal_an_mne_script(dataset, cortistat, out):
    """With a forward model, whitener, SNR and kernels that are all MNE's own."""
    data = dataset(array="ctf151")
    path = only(data, "**/*_epo.fif")
    epochs = mne.read_epochs(path).apply_baseline((None, 0))
    covariance = mne.compute_covariance(epochs, tmax=0, method="shrinkage")
    covariance.save(path.with_name("sub-01_task-touch_cov.fif"))
    settings = ["activation.window=[0.06, 0.1]", CONTRAST, "anatomy.meg_model=sphere"]
    cortistat(data, "participant", settings=settings).succeeds()

    to_mri = mne.read_trans(only(out, "**/*_trans.fif"))["trans"]
    sphere = mne_python.mne_sphere(template_head(), to_mri)
    forward = mne_python.mne_forward(epochs.info, template_cortex(1284).positions, to_mri, sphere)
    inverse = mne_python.mne_inverse(epochs.info, forward, covariance)
    whitener = mne.cov.compute_whitener(covariance, epochs.info, pca=True)[0]
    hand, foot = (epochs[name].crop(0.06, 0.1) for name in ("hand", "foot"))
    difference = mne.combine_evoked([hand.average(), foot.average()], [1, -1])
    for label, evoked, samples in [
        ("touchhand", hand.average(), [hand]),
        ("handvsfoot", difference, [hand, foot]),
    ]:
        sidecar = json.loads(only(out, f"**/*cond-{label}_hemi-L*t2*.json").read_text("utf-8"))
        snr = evoked.nave * np.mean((whitener @ evoked.data) ** 2, axis=0)
        np.testing.assert_allclose(sidecar["SNR"], snr, rtol=1e-4)
        np.testing.assert_allclose(np.log10(sidecar["Lambda2"]), -np.log10(snr), atol=0.125)
        assert sidecar["Lambda2"][0] > sidecar["Lambda2"][-1]
        for time in (0, -1):
            lambda2 = sidecar["Lambda2"][time]
            currents = [np.array([*mne_python.mne_currents(s, inverse, lambda2)]) for s in samples]
            effect = currents[0].mean(axis=0) - sum(c.mean(axis=0) for c in currents[1:])
            for stat, expected in [
                ("t2", mne_python.literal_t2(*currents)[time]),
                ("amplitude", 1e9 * np.linalg.norm(effect[:, :, time], axis=1)),
            ]:
                assert (
                    mne_python.relative_error(load(out, stat, label).data[:, time], expected) < 1e-3
                )


def test_every_form_of_the_same_study_gives_the_same_maps(dataset, cortistat, tmp_path):
    maps = {}
    for form in ("epochs", "cleaned", "raw"):
        output = tmp_path / f"from-{form}"
        cortistat(dataset(form, form, runs=2), "participant", output=output).succeeds()
        assert record(output, "trials")["Summary"]["conditions"]["touch/hand"]["kept"] == 40
        maps[form] = load(output, "t2").data
    assert mne_python.relative_error(maps["cleaned"], maps["epochs"]) < 1e-4
    assert mne_python.relative_error(maps["raw"], maps["epochs"]) < 1e-3


@pytest.mark.drawn
def test_averages_give_amplitudes_and_say_why_nothing_more(dataset, cortistat, out):
    data = dataset("averages", participants=2)
    assert "T² needs single trials" in cortistat(data, "participant").succeeds().err
    assert "no conjunction" in cortistat(data, "group").succeeds().err
    assert localisation_error(load(out / "group", "amplitude")) < 15
    assert not list(out.glob("**/*stat-logp*"))
    variance = json.loads(only(out / "sub-01", "**/*cond-touchfoot_hemi-L*.json").read_text())[
        "SNR"
    ]
    assert 0.5 < np.mean(variance) < 3  # the noise is scaled by the number of trials averaged


@pytest.mark.parametrize(("use", "ranks"), [("all", [70, 63]), ("grad", [70]), ("eeg", [63])])
def test_meg_and_eeg_together_or_apart(use, ranks, dataset, cortistat, out):
    data = dataset("raw", array="neuromag+eeg64", meg_rank=70)
    cortistat(data, "participant", settings=[f"channels.use={use}"]).succeeds()
    assert [m["rank"] for m in record(out, "noise")["Summary"]["modalities"].values()] == ranks
    assert localisation_error(load(out, "amplitude")) < 15


def test_each_head_position_gets_its_own_forward_model(dataset, cortistat, out, tmp_path):
    data = dataset(array="ctf151", runs=3, head_movement=(0, 0.012, -0.009))
    cortistat(data, "participant", coarse=False, settings=["anatomy.sources=5124"]).succeeds()
    head = record(out, "head")
    assert head["Summary"]["position_of_run"] == [0, 1, 2]
    assert "30.0 mm" in head["Remarks"][0]
    pooled = tmp_path / "pooled"
    settings = ["anatomy.sources=5124", "anatomy.head_position_tolerance=0.05"]
    cortistat(data, "participant", settings=settings, output=pooled).succeeds()
    error = localisation_error(load(out, "amplitude"))
    assert error < 8
    assert localisation_error(load(pooled, "amplitude")) > 8


@pytest.mark.drawn
def test_sessions_and_tasks_are_analysed_apart(dataset, cortistat, out):
    dataset(participants=2, sessions=("pre", "post"), trials={"touch/hand": 10})
    data = dataset(participants=2, sessions=("pre",), task="sham", trials={"none": 10})
    cortistat(data, "participant").succeeds()
    cortistat(data, "group").succeeds()
    assert sorted(path.name.split("_hemi")[0] for path in out.glob("group/*-L_*minsub*.gii")) == [
        "ses-post_task-touch_cond-touchhand",
        "ses-pre_task-sham_cond-none",
        "ses-pre_task-touch_cond-touchhand",
    ]
    assert load(out / "group", "minsubjects", "none").data.max() == 0
    assert "no evidence that any of 2" in (out / "group.html").read_text("utf-8")


def test_signals_from_a_cropped_derivative_use_the_raw_events(dataset, cortistat, out, tmp_path):
    raw, cleaned = dataset("raw", "raw"), dataset("cleaned", "cleaned")
    path = only(cleaned, "**/*_raw.fif")
    signal = mne.io.read_raw(path, preload=True).set_annotations(None).crop(1.5)
    signal.save(path, overwrite=True)
    cortistat(raw, "participant", "--derivatives", cleaned).succeeds()
    conditions = record(out, "trials")["Summary"]["conditions"].values()
    assert sum(counts["dropped"].get("outside the recording", 0) for counts in conditions) == 2
    assert localisation_error(load(out, "amplitude")) < 15
    assert abs(load(out, "amplitude").get_peak()[1] - HAND.latency) <= 0.02
    assert record(out, "status")["Inputs"][0].startswith("bids:cleaned:sub-01/")


@pytest.mark.parametrize(("source", "task"), [("empty-room", "noise"), ("rest", "rest")])
def test_noise_from_another_recording(source, task, dataset, cortistat, out, cache):
    data = dataset(array="ctf151")
    settings = [f"noise.source={source}"]
    cortistat(data, "participant", settings=settings).fails(66, "noise.source")
    quiet = simulate_run(replace(SMALL, array="ctf151", responses=(), seed=9), cache).raw()
    subject = "emptyroom" if source == "empty-room" else "01"
    path = data / f"sub-{subject}" / "meg" / f"sub-{subject}_task-{task}_raw.fif"
    path.parent.mkdir(parents=True, exist_ok=True)
    quiet.set_annotations(None).apply_function(lambda signal: signal / 2).save(path)
    cortistat(data, "participant", settings=settings).succeeds()
    facts = record(out, "noise")["Summary"]["modalities"]["MEG"]
    assert facts["source"] == source
    assert facts["whitened_variance"] == pytest.approx(4, rel=0.3)
    assert path.name in only(out, "**/*_cov.json").read_text("utf-8")


@pytest.mark.drawn
def test_a_participant_who_lacks_a_condition_counts_for_the_others(dataset, cortistat, out):
    data = dataset(participants=3)
    edit_epochs(only(data, "sub-02/**/*_epo.fif"), lambda epochs: epochs["foot"])
    settings = ['epochs.conditions=["hand", "foot"]']
    assert "no map of 'hand'" in cortistat(data, "participant", settings=settings).succeeds().err
    assert (
        "Left out of 'hand', for lack of trials: sub-02" in cortistat(data, "group").succeeds().err
    )
    assert load(out / "group", "minsubjects", "hand").data.max() == 2


def test_the_output_is_a_valid_derivative_whose_sources_resolve(dataset, cortistat, out):
    data = dataset(participants=2)
    write_participants(data, age=[3, 4])
    settings = ["regression.frequencies=[15, 25]", "regression.time_step=0.05"]
    settings += ["components.second_stimulus=0.3", "components.starts=1"]
    cortistat(data, "participant", settings=settings, analyses=()).succeeds()
    settings = [
        "regression.cluster_p=0.3",
        "regression.regions=left insula",
        "regression.correlate=age",
    ]
    cortistat(data, "group", settings=settings).succeeds()
    files = assert_valid_derivative(out)
    assert len(files) > 100
    assert all(sidecar["Settings"]["epochs.window"] == "auto" for sidecar in files.values())
    assert "Benjamini & Heller, 2008" in (out / "logs" / "CITATION.md").read_text("utf-8")
    assert "@article{benjamini2008" in (out / "logs" / "CITATION.bib").read_text("utf-8")
