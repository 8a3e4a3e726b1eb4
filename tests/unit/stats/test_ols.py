"""Least squares, beside statsmodels."""

import numpy as np
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from bids_app.stats.glm.ols import LinearModel, dependent_columns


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
