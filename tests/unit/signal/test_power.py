"""Wavelets, source power and the minimum norm beside MNE; least squares beside statsmodels."""

import mne
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_app.analyses.ersp.estimate import WhitenedEpochs, band_power, change_in_db, mean_power
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.inverse.eloreta import eloreta_kernels
from bids_app.inverse.minimum_norm import minimum_norm_kernel
from bids_app.signal.power import cross_spectra_by_trial, source_power
from bids_app.signal.wavelets import Morlet
from bids_app.simulation.signals import simulate_run
from bids_app.simulation.study import Study
from bids_app.stats import cluster_test, tfce_test
from bids_app.stats.glm.ols import LinearModel, dependent_columns
from validation.details.permutations import designs, levels
from validation.references import mne_python
from validation.references.literal_permutations import chain, smooth_noise

FREQUENCIES = np.arange(4.0, 26.0)
CYCLES = np.linspace(1, 7, 22)


@pytest.mark.parametrize("zero_mean", [True, False])
def test_coefficients_equal_mnes_up_to_the_edges(zero_mean):
    data, samples = (
        np.random.default_rng(0).standard_normal((3, 2, 300)),
        np.arange(300) / 200 - 0.3,
    )
    expected = mne.time_frequency.tfr_array_morlet(
        data, 200, FREQUENCIES, CYCLES, zero_mean=zero_mean, decim=13
    )
    wavelets = Morlet(FREQUENCIES, CYCLES, zero_mean)
    parts = np.array([wavelets.transform(data.T.copy(), samples, time) for time in samples[::13]])
    ours = (parts[:, :, 0] + 1j * parts[:, :, 1]).transpose(3, 2, 1, 0)
    np.testing.assert_allclose(ours, expected, atol=1e-9)


@given(st.floats(-0.2, 0.2), st.sampled_from([128.0, 160.0, 600.615]), st.floats(8, 30))
def test_a_sine_has_its_amplitude_at_any_time_and_rate(time, rate, frequency):
    samples, wavelet = np.arange(-rate, rate) / rate, Morlet(np.array([frequency]), np.array([5.0]))
    power = wavelet.power(3 * np.sin(2 * np.pi * frequency * samples) + 40, samples, time)
    assert np.sqrt(power) / wavelet.gains(rate) == pytest.approx(3, rel=1e-4)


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


@given(
    st.integers(0, 2**32), st.integers(8, 60), st.integers(1, 5), st.sampled_from([1e-13, 1, 50])
)
def test_t_values_equal_statsmodels(seed, n, k, unit):
    generator = np.random.default_rng(seed)
    matrix = np.column_stack([np.ones(n), 100 + 30 * generator.standard_normal((n, k - 1))])
    outcomes = unit * (generator.standard_normal((n, 3)) + 5)
    model = LinearModel(matrix)
    expected = np.transpose([sm.OLS(y, matrix).fit().tvalues for y in outcomes.T])
    np.testing.assert_allclose(model.t_values(outcomes), expected, rtol=1e-7, atol=1e-9)
    assert model.ignores_offset.tolist() == [False] + [True] * (k - 1)
    assert not model.t_values(np.full((n, 1), unit)).any()


def test_dependent_columns_are_found_whatever_their_units():
    a, b, c = np.random.default_rng(0).standard_normal((3, 20))
    matrix = np.column_stack([1e-9 * a, c, 1e6 * b, a - b])
    assert dependent_columns(matrix).tolist() == [True, False, True, True]
    assert not dependent_columns(matrix[:, :3]).any()


def test_only_the_mean_db_of_the_baseline_is_unbiased():
    power = np.random.default_rng(0).chisquare(10, (40, 4000))
    assert abs(change_in_db(power[20:], power[:20], "mean-db").mean()) < 0.03
    assert change_in_db(power[20:], power[:20], "mean-power").mean() < -0.35


def test_only_a_whitener_of_the_whole_epoch_leaves_pure_noise_level(cache):
    changes = [levels(cache, participant) for participant in range(20)]
    by_epoch, by_baseline = stats.ttest_1samp(changes, 0).pvalue
    assert by_epoch > 0.01
    assert by_baseline < 1e-6


@pytest.mark.parametrize("test", [tfce_test, cluster_test])
@pytest.mark.long
def test_the_family_wise_error_is_five_percent_in_every_design(test):
    """A quick form of `make validate ONLY=permutations`, on smooth noise."""
    found = {}
    for study in range(500):
        generator = np.random.default_rng(study)
        maps = (smooth_noise(generator, (14, 6, 16), chain(16), 1, 1.0) for _ in range(2))
        for name, x, options in designs(*maps, generator):
            found.setdefault(name, []).append(
                (test(x, chain(16), 39, study, **options).p <= 0.05).any()
            )
    # The 99% interval, for all the designs of both tests at once.
    low, high = stats.binom.interval(1 - 0.01 / (2 * len(found)), 500, 0.05)
    counts = {name: sum(studies) for name, studies in found.items()}
    assert all(low <= count <= high for count in counts.values()), counts
