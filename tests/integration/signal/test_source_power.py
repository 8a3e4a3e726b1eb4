"""Source power and the minimum norm of simulated epochs, beside MNE's."""

import mne
import numpy as np
import pytest

from bids_app.analyses.ersp.estimate import WhitenedEpochs, band_power, mean_power
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.inverse.eloreta import eloreta_kernels
from bids_app.inverse.minimum_norm import minimum_norm_kernel
from bids_app.signal.power import cross_spectra_by_trial, source_power
from bids_app.signal.wavelets import Morlet
from bids_app.simulation.signals import simulate_run
from bids_app.simulation.study import Study
from validation.references import mne_python

FREQUENCIES = np.arange(4.0, 26.0)
CYCLES = np.linspace(1, 7, 22)


@pytest.fixture(scope="module")
def model(cache):
    """Epochs, MNE's forward model and covariance, and the whitener."""
    study = Study(array="neuromag", meg_rank=40, trials={"a": 12}, rate=100.0, window=(-0.5, 0.7))
    epochs, head = simulate_run(study, cache).epochs().pick("grad"), template_head()
    sphere = mne_python.mne_sphere(head, head.head_to_mri)
    sources = template_cortex(1284).positions[::9]
    forward = mne_python.mne_forward(epochs.info, sources, head.head_to_mri, sphere)
    covariance = mne.compute_covariance(epochs, rank={"grad": 40})
    whitener = mne.cov.compute_whitener(covariance, epochs.info, rank={"grad": 40}, pca=True)[0]
    return epochs, forward, covariance, whitener


def test_source_power_equals_mnes(model):
    epochs, forward, covariance, whitener = model
    inverse = mne_python.mne_inverse(epochs.info, forward, covariance, {"grad": 40})
    wavelets = Morlet(FREQUENCIES, CYCLES)[8:15]
    expected, _ = (
        mne.minimum_norm.source_induced_power(
            *(epochs, inverse, wavelets.frequencies),
            **{"lambda2": 1.0, "method": "eLORETA", "n_cycles": wavelets.cycles, "decim": 4},
            **{"zero_mean": True, "return_plv": False, "pick_ori": None},
        ),
        None,
    )
    kernel = next(eloreta_kernels(mne_python.gain_of(forward) @ whitener.T, [1.0]))
    signals = (whitener @ epochs.get_data()).transpose(2, 0, 1).astype(np.float32, order="C")
    parts = [
        WhitenedEpochs(signals[:, :5].copy(), kernel),
        WhitenedEpochs(signals[:, 5:].copy(), kernel),
    ]
    axes = (epochs.times, wavelets, epochs.times[::4])
    np.testing.assert_allclose(band_power(parts, *axes), expected.mean(axis=1).T, rtol=1e-3)
    np.testing.assert_allclose(mean_power(parts, *axes, 1), expected.mean(axis=0).T, rtol=1e-3)
    by_trial = source_power(kernel, cross_spectra_by_trial(signals, *axes))
    np.testing.assert_allclose(by_trial.mean(axis=0), expected.mean(axis=(1, 2)), rtol=1e-3)
    alone = band_power([WhitenedEpochs(signals[:, 7:8].copy(), kernel)], *axes).mean(axis=0)
    np.testing.assert_allclose(by_trial[7], alone, rtol=1e-5)


@pytest.mark.parametrize("depth", [0.8, 0.3])
def test_the_minimum_norm_equals_mnes(depth, model):
    epochs, forward, covariance, whitener = model
    options = {"exp": depth, "limit_depth_chs": "whiten"}
    inverse = mne.minimum_norm.make_inverse_operator(
        epochs.info, forward, covariance, loose=1.0, depth=options, rank={"grad": 40}
    )
    identity = mne.EvokedArray(np.eye(204), epochs.info, nave=1)
    expected = mne.minimum_norm.apply_inverse(identity, inverse, 1 / 9, "MNE", pick_ori="vector")
    kernel = minimum_norm_kernel(mne_python.gain_of(forward) @ whitener.T, 1 / 9, depth)
    assert mne_python.relative_error(kernel @ whitener, expected.data) < 1e-6
