import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from statsmodels.stats import multivariate

from bids_app.stats import hotelling_test
from bids_app.stats.glm.hotelling import Stratum, hotelling_log_sf, stratified_hotelling_test
from validation.references.mne_python import literal_t2

seeds = st.integers(0, 2**32 - 1)


def currents(kernel, trials):
    return np.einsum("vac,nct->nvat", kernel, trials)


def draw(seed, n_trials=20, n_channels=12):
    generator = np.random.default_rng(seed)
    trials = generator.normal(0.3, 1, (n_trials, n_channels, 4))
    return generator, trials, generator.normal(size=(5, 3, n_channels))


def test_equals_statsmodels():
    generator, trials, kernel = draw(0)
    other = generator.normal(size=(13, 12, 4))
    first, second = currents(kernel, trials)[:, 2, :, 1], currents(kernel, other)[:, 2, :, 1]
    for ours, theirs in [
        (hotelling_test(trials, kernel), multivariate.test_mvmean(first)),
        (hotelling_test(trials, kernel, other), multivariate.test_mvmean_2indep(first, second)),
    ]:
        assert ours.t2[1, 2] == pytest.approx(theirs.t2, rel=1e-5)
        assert np.exp(ours.log_p[1, 2]) == pytest.approx(theirs.pvalue, rel=1e-4)


@given(seeds, st.integers(6, 90), st.integers(4, 60))
def test_equals_the_formula_with_more_or_fewer_trials_than_channels(seed, n_trials, n_channels):
    _, trials, kernel = draw(seed, n_trials, n_channels)
    expected = literal_t2(currents(kernel, trials))
    np.testing.assert_allclose(hotelling_test(trials, kernel).t2, expected, rtol=2e-4)


@given(seeds)
def test_is_unchanged_by_units_and_by_an_invertible_map_of_each_source(seed):
    generator, trials, kernel = draw(seed)
    rotation = np.linalg.qr(generator.normal(size=(5, 3, 3)))[0] * [1, 5, 25]
    changed = hotelling_test(1e-13 * trials, 1e6 * rotation @ kernel)
    np.testing.assert_allclose(changed.t2, hotelling_test(trials, kernel).t2, rtol=1e-4)


@given(seeds, st.sampled_from([1, 2]))
def test_strata_equal_the_formula_on_pooled_currents(seed, n_conditions):
    generator = np.random.default_rng(seed)
    sizes = [(7, 0), (1, 9), (12, 5)]
    strata = [
        Stratum(
            generator.normal(size=(5, 3, 8)),
            [generator.normal(0.5, 1, (n, 8, 3)) for n in counts[:n_conditions]],
        )
        for counts in sizes
    ]
    pooled = [
        np.concatenate([currents(s.kernel, s.samples[condition]) for s in strata])
        for condition in range(n_conditions)
    ]
    np.testing.assert_allclose(stratified_hotelling_test(strata).t2, literal_t2(*pooled), rtol=1e-4)


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("two_samples", [False, True])
def test_p_values_are_uniform_on_noise(rank, two_samples):
    generator = np.random.default_rng(rank)
    kernel = generator.normal(size=(1, 3, rank)) @ generator.normal(size=(rank, 6))
    trials, other = (generator.normal(size=(n, 6, 20_000)) for n in (7, 4))
    result = hotelling_test(trials, kernel, other if two_samples else None)
    assert result.rank.tolist() == [rank]
    assert stats.kstest(np.exp(result.log_p[:, 0]), "uniform").pvalue > 0.001


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("dof", [3, 4, 29, 999, 50_000])
def test_log_p_equals_scipy(dimensions, dof):
    t2 = np.r_[0, np.geomspace(1e-8, 1e9, 3000)]
    second = dof - dimensions + 1
    expected = stats.f.sf(t2 * second / (dimensions * dof), dimensions, second)
    known = expected > 1e-300
    ours = hotelling_log_sf(t2, dimensions, dof)
    np.testing.assert_allclose(ours[known], np.log(expected[known]), atol=1e-6)
    assert np.isfinite(ours).all()
    assert (np.diff(ours) <= 0).all()


@pytest.mark.parametrize(("t2", "dof"), [(1e4, 999), (1e7, 999), (1e12, 99), (3000, 50_000)])
def test_log_p_beyond_underflow_equals_the_integral(t2, dof):
    a, b, x = (dof - 2) / 2, 1.5, 1 / (1 + t2 / dof)
    # The incomplete beta integral, with t = x exp(−s / a).
    rest = integrate.quad(lambda s: np.exp(-s) * (1 - x * np.exp(-s / a)) ** (b - 1), 0, 60)[0]
    expected = a * np.log(x) + np.log(rest / a) - special.betaln(a, b)
    assert expected < -745
    assert hotelling_log_sf(np.array([t2]), 3, dof)[0] == pytest.approx(expected, abs=1e-5)


def test_trials_that_do_not_vary_and_unseen_sources_give_p_of_one():
    _, trials, kernel = draw(0)
    trials[:, :, 0], kernel[3] = 0.0, 0.0
    result = hotelling_test(trials, kernel)
    assert np.isnan(result.t2[0]).all()
    assert not result.log_p[0].any()
    assert not result.log_p[:, 3].any()
    assert (result.log_p[1:, :3] < 0).all()


def test_threads_change_nothing():
    generator, trials, _ = draw(0)
    kernel = generator.normal(size=(700, 3, 12))
    one, two = (hotelling_test(trials, kernel, n_jobs=n).t2 for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_refuses_bad_arrays():
    _, trials, kernel = draw(0)
    for arguments, phrase in [
        ((trials[:3], kernel), "at least 4 trials"),
        ((trials[:, :5], kernel), "must have shape"),
        ((trials, kernel[:, :2]), "must have shape"),
        ((trials * np.nan, kernel), "finite"),
    ]:
        with pytest.raises(ValueError, match=phrase):
            hotelling_test(*arguments)
