"""Tests of dipoles' locations and signs, beside textbook ones."""

import numpy as np
import pandas as pd
import pingouin
import pytest
from scipy import sparse, stats
from statsmodels.formula.api import ols
from statsmodels.multivariate.manova import MANOVA

from bids_app.stats import location_test, tfce_test
from bids_app.stats.glm.locations import common_signs


def test_paired_location_tests_equal_pingouin_and_scipy():
    first, second = np.random.default_rng(0).normal([[[1, 0, 0.5]], [[0, 0, 0]]], 1, (2, 11, 3))
    ours = location_test(first - second)
    joint = pingouin.multivariate_ttest(first, second, paired=True).iloc[0]
    np.testing.assert_allclose([ours.t2, ours.f, ours.joint_p], joint.iloc[[0, 1, -1]])
    each = stats.ttest_rel(first, second)
    np.testing.assert_allclose([ours.t, ours.p], [each.statistic, each.pvalue])
    np.testing.assert_allclose(ours.effect + ours.margin, each.confidence_interval().high)
    assert np.isnan(location_test(first[:3]).joint_p)
    assert np.isnan(location_test(first * [1, 1, 0]).joint_p)
    assert location_test((first - second).tolist()).joint_p == ours.joint_p
    with pytest.raises(ValueError, match="x must have shape"):
        location_test(first[:, 0])


@pytest.mark.parametrize("tested", ["group", "score"])
def test_location_tests_with_a_nuisance_equal_statsmodels(tested):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(3, 1, (15, 5)), columns=[*"xyz", "score", "age"])
    table["group"] = (np.arange(15) < 6) * 1.0
    ours = location_test(table[[*"xyz"]].to_numpy(), table[tested].to_numpy(), table.age)
    joint = MANOVA.from_formula(f"x + y + z ~ {tested} + age", table).mv_test()[tested]["stat"]
    np.testing.assert_allclose([ours.f, ours.joint_p], joint.iloc[0, [3, 4]].astype(float))
    fit = ols(f"y ~ {tested} + age", table).fit()
    np.testing.assert_allclose(
        [ours.effect[1], ours.p[1], ours.effect[1] - ours.margin[1]],
        [fit.params[tested], fit.pvalues[tested], fit.conf_int()[0][tested]],
    )


@pytest.mark.parametrize("effect", [None, np.arange(10.0) % 2], ids=["paired", "groups"])
def test_location_p_values_are_uniform_on_null_data(effect):
    generator = np.random.default_rng(0)
    studies = generator.standard_normal((500, 10, 3)) @ generator.standard_normal((3, 3))
    tests = [location_test(x, effect) for x in studies]
    assert stats.kstest([test.joint_p for test in tests], "uniform").pvalue > 0.01
    assert stats.kstest([test.p[0] for test in tests], "uniform").pvalue > 0.01


def test_signs_from_orientations_do_not_make_noise_a_response():
    generator, ours, by_peak = np.random.default_rng(0), 0, 0
    for currents in generator.standard_normal((60, 12, 3, 2)):
        axes = np.linalg.svd(currents)[0][:, :, 0]
        x = np.einsum("sa,sat->st", axes, currents)
        peaks = np.sign(np.take_along_axis(x, np.abs(x).argmax(axis=1)[:, None], 1))
        x, axes = peaks * x, peaks * axes  # as each participant's fit leaves them
        aligned, left = (
            tfce_test(values[..., None], sparse.csr_array((1, 1)), 99).p.min() <= 0.05
            for values in (common_signs(axes)[0][:, None] * x, x)
        )
        ours, by_peak = ours + aligned, by_peak + left
    assert ours <= stats.binom.isf(0.01, 60, 0.05) < by_peak
