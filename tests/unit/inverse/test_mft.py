"""MFT against its formulas and a group lasso."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso
from statsmodels.api import GLS

from bids_app.inverse.mft import Pattern, Tomograph, depth_prior, gaussian_prior
from bids_app.inverse.minimum_norm import minimum_norm_kernel
from validation.references import literal_mft
from validation.references.mne_python import relative_error


def problem(seed, n_sources=60, rank=24, samples=3):
    """Sources of very different strength, two of which are active."""
    rng = np.random.default_rng(seed)
    gain = rng.standard_normal((n_sources, 3, rank)) * rng.lognormal(14, 1, (n_sources, 1, 1))
    signal = gain[0, 0] / gain[0].std() + gain[1, 2] / gain[1].std()
    return gain.astype(np.float32), signal + 0.3 * rng.standard_normal((samples, rank))


def currents(gain, prior, data, lambda2=1.0, p=0, *until):
    return Tomograph(gain, prior, lambda2, p).solve(data, *until).current.transpose(0, 2, 1)


@pytest.mark.parametrize("lambda2", [1.0, 1e-5])
@pytest.mark.parametrize("p", [-1, 0, 1])
def test_it_equals_the_literal_iteration(p, lambda2):
    gain, data = problem(0)
    positions = np.random.default_rng(0).normal(0, 0.04, (len(gain), 3))
    for prior in (depth_prior(gain), gaussian_prior(positions, np.zeros(3), 0.04)):
        expected = [literal_mft.solve(gain, prior, b, lambda2, p, 8)[0] for b in data]
        assert relative_error(currents(gain, prior, data, lambda2, p), np.array(expected)) < 1e-4


def test_p_of_minus_one_is_the_weighted_minimum_norm():
    gain, data = problem(1)
    power = np.sum(gain.astype(float) ** 2, axis=(1, 2))
    power = np.maximum(power, 1e-4 * power.max())
    prior = 1 / power * gain.shape[2] / np.sum(np.sum(gain.astype(float) ** 2, (1, 2)) / power)
    # The penalised least-squares problem itself, in the space of the sources.
    stacked = np.vstack([gain.reshape(-1, 24).T, np.diag(np.repeat(np.sqrt(0.2 / prior), 3))])
    expected = np.linalg.lstsq(stacked, np.vstack([data.T, np.zeros((180, 3))]))[0]
    found = currents(gain, depth_prior(gain), data, 0.2, -1)
    assert relative_error(found.reshape(3, -1), expected.T) < 1e-5
    # Without weights it is the kernel that other tests hold equal to MNE's.
    plain = np.einsum("var,sr->sva", minimum_norm_kernel(gain, 0.2, 0.0), data)
    assert relative_error(currents(gain, np.ones(60), data, 0.2, -1), plain) < 1e-5


@given(st.integers(0, 10**6), st.sampled_from([0, 1]), st.sampled_from([1e-4, 0.1, 1.0, 10.0]))
def test_the_objective_falls_at_every_step(seed, p, lambda2):
    gain, data = problem(seed, 30, 12, 1)
    prior = depth_prior(gain)
    objective = literal_mft.solve(gain, prior, data[0], lambda2, p, 0)[1]
    steps = [currents(gain, prior, data, lambda2, p, n)[0].astype(float) for n in range(13)]
    values = [*map(objective, steps)]
    assert all(after <= before + 1e-7 * abs(before) for before, after in pairwise(values))
    assert values[-1] < values[1] < values[0]


def _group_lasso(gain, b, penalties):
    """Proximal gradient descent with momentum, which shares nothing with reweighting."""
    g = (gain / penalties[:, None, None]).reshape(-1, len(b)).T
    step, x = 0.5 / np.linalg.norm(g, 2) ** 2, np.zeros(g.shape[1])
    y = x
    for k in range(5000):
        z = (y - 2 * step * g.T @ (g @ y - b)).reshape(-1, 3)
        new = (z * np.maximum(1 - step / np.linalg.norm(z, axis=1, keepdims=True), 0)).ravel()
        x, y = new, new + k / (k + 3) * (new - x)
    return x.reshape(-1, 3) / penalties[:, None]


def test_converged_standard_mft_is_the_group_lasso():
    gain, data = problem(2)
    prior = depth_prior(gain)
    tight, usual = (currents(gain, prior, data, 1.0, 0, 5000, limit) for limit in (1e-6, 1e-3))
    for b, exact, near in zip(data, tight, usual, strict=True):
        objective = literal_mft.solve(gain, prior, b, 1.0, 0, 0)[1]
        expected = _group_lasso(gain, b, objective.penalties)
        assert 2 <= np.count_nonzero(expected.any(axis=1)) < 30
        assert relative_error(exact, expected) < 1e-3
        assert relative_error(near, expected) < 0.05
        assert objective(near) == pytest.approx(objective(expected), rel=1e-3)


def test_with_one_direction_for_each_source_it_is_scikit_learns_lasso():
    gain, data = problem(3)
    gain[:, 1:] = 0
    prior = depth_prior(gain)
    penalties = literal_mft.solve(gain, prior, data[0], 1.0, 0, 0)[1].penalties
    lasso = Lasso(0.5 / gain.shape[2], fit_intercept=False, tol=1e-12, max_iter=10**5)
    expected = lasso.fit(gain[:, 0].T / penalties, data[0]).coef_ / penalties
    assert relative_error(currents(gain, prior, data, 1.0, 0, 5000, 1e-6)[0, :, 0], expected) < 1e-3


def test_samples_are_solved_each_by_itself_on_any_number_of_threads():
    gain, data = problem(4, samples=1100)
    data[7], data[8] = 0, -1e-12 * data[9]
    gain[5] = 0  # the centre of a sphere
    tomograph = Tomograph(gain, depth_prior(gain), 1.0, 0)
    one, three = (tomograph.solve(data, 40, 1e-2, n_jobs) for n_jobs in (1, 3))
    assert np.array_equal(one.current, three.current) and one.converged.all()
    assert not one.current[7].any() and not one.current[:, :, 5].any()
    assert relative_error(one.current[8], -1e-12 * one.current[9]) < 1e-4
    assert (
        relative_error(tomograph.solve(data[[900]], 40, 1e-2).current[0], one.current[900]) < 1e-4
    )
    assert tomograph.solve(data[6:9], 2, 1e-3).converged.tolist() == [False, True, False]


@pytest.mark.parametrize("p", [-1, 0, 1])
def test_a_patterns_moment_is_its_planted_size_and_the_weighted_fit(p):
    gain, data = problem(5)
    patterns = [
        Pattern(np.array([0]), np.array([1.0, 0, 0]), np.array([0])),
        Pattern(np.array([4, 5]), np.array([0, 0.6, 0.8]), np.arange(1, 9)),
    ]
    fields = [direction @ gain[sources].mean(axis=0) for sources, direction, _ in patterns]
    data[0], data[1] = 3e-6 * fields[0], 0
    prior = depth_prior(gain)
    tomograph = Tomograph(gain, prior, 1.0, p)
    current = tomograph.solve(data).current
    found = tomograph.moments(current, data, patterns)
    assert found[0, 0] == pytest.approx(3e-6, rel=1e-4) and not found[1].any()
    d = prior * (np.sum(current[2].astype(float) ** 2, axis=0) / prior) ** ((p + 1) / 2)
    each = np.einsum("v,var,vas->vrs", d, gain, gain)
    each *= 24 / np.trace(each.sum(axis=0))
    for moment, field, pattern in zip(found[2], fields, patterns, strict=True):
        noise = np.delete(each, pattern.near, axis=0).sum(axis=0) + np.eye(24)
        assert moment == pytest.approx(GLS(data[2], field, noise).fit().params[0], rel=1e-3)
