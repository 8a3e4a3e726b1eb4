"""eLORETA and the T² of its currents, beside MNE's."""

import mne
import numpy as np
import pytest

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.inverse.eloreta import eloreta_kernels
from bids_app.inverse.regularisation import LAMBDA2_GRID
from bids_app.simulation.signals import simulate_run
from bids_app.simulation.study import Study
from bids_app.stats import hotelling_test
from tests.support.studies import HAND
from validation.references import mne_python


@pytest.fixture(scope="module", params=["eeg", "meg-bem", "meg-sphere"])
def model(request, cache):
    """Epochs, MNE's inverse operator and whitener, and the gain that we are given."""
    is_eeg = request.param == "eeg"
    study = Study(
        "eeg64" if is_eeg else "neuromag",
        trials={"touch/hand": 15, "touch/foot": 12},
        responses=(HAND,),
        rate=100.0,
        window=(-0.6, 0.12),
        meg_rank=None if is_eeg else 70,
    )
    epochs, head = simulate_run(study, cache).epochs(), template_head(642)
    if is_eeg:
        epochs.set_eeg_reference(projection=True).apply_proj()
    conductor = (
        mne_python.mne_sphere(head, head.head_to_mri)
        if request.param == "meg-sphere"
        else mne_python.mne_bem(head, 3 if is_eeg else 1)
    )
    sources = template_cortex(1284).positions
    forward = mne_python.mne_forward(epochs.info, sources, head.head_to_mri, conductor)
    rank = {"eeg": 63} if is_eeg else {"meg": 70}
    covariance = mne.compute_covariance(epochs, tmax=0, rank=rank)
    whitener = mne.cov.compute_whitener(covariance, epochs.info, rank=rank, pca=True)[0]
    inverse = mne_python.mne_inverse(epochs.info, forward, covariance, rank)
    gain = (mne_python.gain_of(forward) @ whitener.T).astype(np.float32)
    return epochs.crop(0.06), inverse, whitener, gain


def test_kernel_equals_mne(model):
    epochs, inverse, whitener, gain = model
    lambda2s = [10, 1, 1 / 9, 1e-4]
    for lambda2, kernel in zip(lambda2s, eloreta_kernels(gain, lambda2s), strict=True):
        expected = mne_python.mne_kernel(epochs.info, inverse, lambda2)
        assert mne_python.relative_error(kernel @ whitener, expected) < 1e-3


def test_every_point_source_localises_exactly_at_every_lambda2(model):
    gain = model[3]
    moments = np.random.default_rng(0).normal(size=(len(gain), 3)).astype(np.float32)
    fields = np.einsum("va,var->rv", moments, gain)
    for kernel in eloreta_kernels(gain, LAMBDA2_GRID[::-1]):
        estimates = (kernel.reshape(-1, len(fields)) @ fields).reshape(len(gain), 3, -1)
        found = np.linalg.norm(estimates, axis=1).argmax(axis=0)
        np.testing.assert_array_equal(found, np.arange(len(gain)))


def test_t2_equals_that_of_mne_trial_by_trial(model):
    epochs, inverse, whitener, gain = model
    (kernel,) = eloreta_kernels(gain, [1 / 9])
    currents = np.array(list(mne_python.mne_currents(epochs, inverse, 1 / 9)))
    whitened, hand = whitener @ epochs.get_data(), epochs.events[:, 2] == 2
    one = hotelling_test(whitened[hand], kernel)
    two = hotelling_test(whitened[hand], kernel, whitened[~hand])
    for ours, expected in [
        (one.t2, mne_python.literal_t2(currents[hand])),
        (two.t2, mne_python.literal_t2(currents[hand], currents[~hand])),
    ]:
        np.testing.assert_allclose(ours, expected, rtol=1e-3, atol=1e-3)
    radial_is_silent = np.linalg.matrix_rank(gain[0], rtol=1e-5) == 2
    assert set(one.rank) == {2 if radial_is_silent else 3}
