import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats
from statsmodels.stats.multitest import multipletests

import bids_app
from bids_app.stats import partial_conjunction
from bids_app.stats.multiple_testing import conjunction_map, fisher_log_sf

p_maps = arrays(
    float,
    array_shapes(min_dims=2, max_dims=3, max_side=6),
    elements=st.floats(1e-12, 1) | st.sampled_from([1e-5, 0.003, 1.0]),
)


def literal(p, q):
    ascending = np.sort(p, axis=0)
    pooled = np.array([stats.combine_pvalues(ascending[u:], axis=0).pvalue for u in range(len(p))])
    rejected = [multipletests(row.ravel(), q, "fdr_bh")[0].reshape(row.shape) for row in pooled]
    return pooled, np.cumprod(rejected, axis=0).sum(axis=0)


def test_worked_example():
    result = bids_app.stats.partial_conjunction([0.3, 0.01, 0.5, 0.02])
    np.testing.assert_allclose(result.pooled, [0.00761687, 0.07104664, 0.434568, 0.5], rtol=1e-6)
    assert result.min_subjects == 1


@given(p_maps, st.sampled_from([0.0123, 0.0567, 0.2345]))
def test_equals_scipy_and_statsmodels(p, q):
    before = p.copy()
    result = partial_conjunction(p, q)
    pooled, min_subjects = literal(p, q)
    np.testing.assert_allclose(result.pooled, pooled, rtol=1e-9)
    np.testing.assert_array_equal(result.min_subjects, min_subjects)
    np.testing.assert_array_equal(p, before)


def test_equals_statsmodels_on_a_large_map_with_a_mixture_of_effects():
    generator = np.random.default_rng(0)
    p = generator.uniform(size=(9, 30, 200)) ** generator.choice([1, 1, 3, 12], size=(30, 200))
    expected = literal(p, 0.05)[1]
    assert len(np.unique(expected)) > 6
    np.testing.assert_array_equal(partial_conjunction(p).min_subjects, expected)


@given(p_maps)
def test_smaller_p_values_never_lower_the_count(p):
    assert (partial_conjunction(p / 2).min_subjects >= partial_conjunction(p).min_subjects).all()


@pytest.mark.parametrize("responders", [0, 3])
def test_claims_too_many_participants_no_more_often_than_q(responders):
    generator, studies = np.random.default_rng(1), 2000
    wrong = 0
    for _ in range(studies):
        p = generator.uniform(size=(8, 50))
        p[:responders] = 1e-30  # the least favourable case
        wrong += partial_conjunction(p).min_subjects.max() > responders
    low, high = stats.binom.interval(0.999, studies, 0.05)
    assert low <= wrong <= high


def test_survives_p_values_that_underflow():
    surprise = np.array([[5000.0, 0.1], [4000.0, 0.2], [0.3, 0.3]], np.float32)
    assert conjunction_map(surprise, 0.05).min_subjects.tolist() == [2, 0]
    assert partial_conjunction([[0.0], [0.0], [0.9]]).min_subjects.tolist() == [2]
    assert fisher_log_sf(np.array(4000.0), 2) == pytest.approx(-4000 + np.log(4001))
    evidence = np.array([0.0, 0.5, 30.0, 300.0])
    expected = stats.chi2.logsf(2 * evidence, 14)
    np.testing.assert_allclose(fisher_log_sf(evidence, 7), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("p", "q"), [([0.1, np.nan], 0.05), ([1.5], 0.05), ([-3.0], 0.05), ([], 0.05), ([0.1], 5)]
)
def test_refuses_what_is_no_probability(p, q):
    with pytest.raises(ValueError, match="must"):
        partial_conjunction(p, q)
