"""`activation` on simulated studies, against their planted truth and against MNE."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from tests.support.studies import (
    HAND,
    at,
    edit_epochs,
    load,
    localisation_error,
    only,
    positions,
    read_tsv,
)
from validation.references import mne_python

CONTRAST = 'activation.contrasts=[["hand", "foot"]]'


@pytest.mark.parametrize("array", ["eeg64", "neuromag"])
def test_a_response_in_6_of_14_is_mapped_as_6(array, shared_study, shared_cortistat, out):
    response = replace(HAND, responders=6)
    rank = 70 if array == "neuromag" else None
    data = shared_study(
        array=array,
        participants=14,
        responses=(response,),
        trials={"touch/hand": 30},
        meg_rank=rank,
    )
    shared_cortistat(data, "participant", output=out, drawn=["activation"], pixels=False).succeeds()
    shared_cortistat(data, "group", output=out, drawn=["activation"], pixels=False).succeeds()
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


@pytest.mark.drawn("activation", pixels=False)
def test_averages_give_amplitudes_and_say_why_nothing_more(dataset, cortistat, out):
    data = dataset("averages", participants=2)
    assert cortistat(data, "participant").succeeds().warned("averages-only")
    assert cortistat(data, "group").succeeds().warned("no-conjunction")
    assert localisation_error(load(out / "group", "amplitude")) < 15
    assert not list(out.glob("**/*stat-logp*"))
    sidecar = json.loads(only(out / "sub-01", "**/*cond-touchfoot_hemi-L*.json").read_text())
    assert 0.5 < np.mean(sidecar["SNR"]) < 3  # the noise is scaled by the number of trials averaged


@pytest.mark.drawn("activation", pixels=False)
def test_a_participant_who_lacks_a_condition_counts_for_the_others(dataset, cortistat, out):
    data = dataset(participants=3)
    edit_epochs(only(data, "sub-02/**/*_epo.fif"), lambda epochs: epochs["foot"])
    settings = ['epochs.conditions=["hand", "foot"]']
    finished = cortistat(data, "participant", settings=settings).succeeds()
    assert "'hand'" in finished.warned("few-trials")
    left_out = cortistat(data, "group").succeeds().warned("left-out-for-trials")
    assert "'hand'" in left_out and "sub-02" in left_out
    assert load(out / "group", "minsubjects", "hand").data.max() == 2
