"""The eLORETA fit and T² beside MNE, at the size of Meltzoff et al."""

from collections.abc import Iterator
from functools import cache as remembered

import mne
import numpy as np

from benchmarks import mne_script
from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.anatomy.templates.cortex import FULL, template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.inverse.eloreta import eloreta_kernels
from bids_app.simulation.signals import simulate_run
from bids_app.stats import hotelling_test
from validation.harness import PAPER, Row, comparison, timed
from validation.references import mne_python

_LAMBDA2 = 1 / mne_script.ACTIVATION_SNR


@remembered
def mne_model(cache: ArrayCache) -> tuple[dict, np.ndarray, np.ndarray]:
    """MNE's inverse operator for the paper's recording, with its gain and its whitener."""
    epochs = simulate_run(PAPER, cache).epochs()
    head = template_head()
    rank = {"meg": PAPER.meg_rank}
    forward = mne_python.mne_forward(
        epochs.info, template_cortex(FULL).positions, head.head_to_mri, mne_python.mne_bem(head, 1)
    )
    covariance = mne.compute_covariance(epochs, tmax=0, rank=rank)
    inverse = mne_python.mne_inverse(epochs.info, forward, covariance, rank)
    whitener = mne.cov.compute_whitener(covariance, epochs.info, rank=rank, pca=True)[0]
    return inverse, mne_python.gain_of(forward), whitener


def rows(cache: ArrayCache, threads: int) -> Iterator[Row]:
    epochs = simulate_run(PAPER, cache).epochs()
    inverse, gain, whitener = mne_model(cache)

    def fit() -> np.ndarray:
        whitened = (gain.reshape(-1, gain.shape[2]) @ whitener.T).reshape(len(gain), 3, -1)
        return next(eloreta_kernels(whitened.astype(np.float32), [_LAMBDA2], threads))

    kernel, ours = timed(fit, 3)
    prepared, theirs = timed(
        lambda: mne.minimum_norm.prepare_inverse_operator(
            inverse, 1, _LAMBDA2, "eLORETA", copy="non-src"
        )
    )
    expected = mne_python.mne_kernel(epochs.info, prepared, _LAMBDA2, prepared=True)
    error = mne_python.relative_error(kernel @ whitener, expected)
    yield comparison("eLORETA fit", threads, ours, theirs, error, target=5, tolerance=1e-3)

    data = epochs.get_data(copy=False)
    test, ours = timed(lambda: hotelling_test(whitener @ data, kernel, n_jobs=threads), 3)
    (_, expected), theirs = timed(lambda: mne_script.hotelling(epochs, prepared))
    error = mne_python.relative_error(test.t2, expected.T)
    yield comparison("T²", threads, ours, theirs, error, target=15, tolerance=1e-3)
