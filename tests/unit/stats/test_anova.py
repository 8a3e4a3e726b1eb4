"""The ANOVA against statsmodels and pingouin, and both it and response detection on noise."""

from itertools import product

import numpy as np
import pandas as pd
import pingouin
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.anova import AnovaRM, anova_lm

from bids_app.stats import repeated_anova
from bids_app.stats.permutation.locking import detect_response, fewest_trials


def long(y, names):
    index = pd.MultiIndex.from_product([*map(range, y.shape)], names=["who", *names])
    return pd.Series(y.ravel(), index, name="y").reset_index()


def uneven(rng, *shape):
    """Cells that differ in variance and are correlated, against sphericity."""
    size = np.prod(shape[1:])
    return (rng.standard_normal((shape[0], size)) @ rng.lognormal(size=(size, size))).reshape(shape)


@given(
    st.integers(0, 10**6), st.integers(3, 7), st.lists(st.integers(2, 3), min_size=1, max_size=3)
)
def test_it_equals_statsmodels(seed, n, levels):
    y, names = uneven(np.random.default_rng(seed), n, *levels), list("abc"[: len(levels)])
    expected = AnovaRM(long(y, names), "y", "who", names).fit().anova_table
    effects = repeated_anova(y, names)
    assert len(effects) == len(expected)
    for effect in effects:
        found = [effect.f, effect.df, effect.df_error, effect.p_uncorrected]
        assert found == pytest.approx(expected.loc[":".join(effect.factors)].tolist(), rel=1e-6)


def test_its_correction_and_effect_size_equal_pingouins():
    y = uneven(np.random.default_rng(0), 9, 2, 4)
    expected = pingouin.rm_anova(long(y, "ab"), "y", ["a", "b"], "who", effsize="np2")
    found = [[e.f, e.epsilon, e.p, e.partial_eta2] for e in repeated_anova(y, "ab")]
    np.testing.assert_allclose(found, expected[["F", "eps", "p_GG_corr", "np2"]], rtol=1e-8)
    assert found[1][1] < 0.9


def test_groups_and_covariates_equal_pingouin_and_type_three_regression():
    rng = np.random.default_rng(1)
    y, group = uneven(rng, 12, 3), np.repeat([1.0, -1.0], 6)
    table = long(y, "a").assign(group=np.repeat(group, 3))
    expected = pingouin.mixed_anova(table, "y", "a", "who", "group")
    found = [[e.f, e.df, e.df_error] for e in repeated_anova(y, "a", {"group": group[:, None]})]
    np.testing.assert_allclose(found, expected[["F", "DF1", "DF2"]], rtol=1e-8)

    group, (age, motion) = np.repeat([1.0, -1.0], [8, 4]), rng.standard_normal((2, 12, 1))
    effects = repeated_anova(y[:, :2], "a", {"group": group[:, None], "age": age}, motion)
    table = pd.DataFrame({"group": group, "age": age[:, 0], "motion": motion[:, 0]})
    fits = [
        smf.ols("y ~ group + age + motion", table.assign(y=y @ w)).fit()
        for w in ([1, 1, 0], [1, -1, 0])
    ]
    mean, difference = (anova_lm(fit, typ=3)["PR(>F)"] for fit in fits)
    assert [e.p for e in effects] == pytest.approx([*mean.iloc[1:3], *difference.iloc[:3]])
    with pytest.raises(ValueError, match="collinear"):
        repeated_anova(y, "a", {"age": age}, 2 * age)


def test_values_that_do_not_vary_give_no_f():
    (effect,) = repeated_anova(np.tile([0.9, 1.0], (5, 1)), "a")
    assert np.isnan([effect.f, effect.p]).all()


def test_noise_without_sphericity_is_rejected_at_the_nominal_rate():
    rng = np.random.default_rng(2)
    studies = rng.standard_normal((800, 10, 2, 4)) * [1, 1, 1, 6]
    p = np.array([[(e.p, e.p_uncorrected) for e in repeated_anova(y, "ab")] for y in studies])
    corrected, plain = (p < 0.05).mean(axis=0).T
    assert np.all(np.abs(corrected - 0.05) < 0.025)
    assert plain[1] > corrected[1]


def test_detection_equals_enumeration():
    x = np.random.default_rng(3).standard_normal((7, 4, 5))

    def score(trials):
        pairs = np.array([np.sum(trials[i] * trials[j], 1) for i in range(7) for j in range(i)])
        return pairs.sum(axis=0) / np.sqrt(np.sum(pairs**2, axis=0))

    null = [score(x * np.array(s)[:, None, None]).max() for s in product([1, -1], repeat=7)]
    found = detect_response(x, 0.05, 0)
    np.testing.assert_allclose(found.score, score(x))
    assert np.mean(np.greater(null, found.limit + 1e-9)) == 3 / 64
    assert [fewest_trials(alpha) for alpha in (0.05, 1 / 32, 0.01)] == [6, 6, 8]


@pytest.mark.parametrize("n_trials", [8, 14])
def test_drifting_noise_is_detected_at_the_nominal_rate(n_trials):
    studies = np.random.default_rng(4).standard_normal((500, n_trials, 8, 6)).cumsum(axis=2)
    found = [detect_response(x, 0.05, seed) for seed, x in enumerate(studies)]
    assert 0.02 < np.mean([own.score.max() > own.limit for own in found]) < 0.08


def test_a_strong_late_response_does_not_hide_a_weak_early_one():
    x = np.random.default_rng(5).standard_normal((200, 10, 30))
    x[:, 3] += 0.15
    x[:, 7] += 100
    found = detect_response(x, 0.01, 0)
    assert np.flatnonzero(found.score > found.limit).tolist() == [3, 7]


def test_lists_serve_as_arrays_and_a_wrong_shape_is_refused():
    y, age = np.random.default_rng(0).standard_normal((8, 3)), np.arange(8) - 3.5
    from_lists = repeated_anova(y.tolist(), ["a"], {"age": age.tolist()})
    assert from_lists == repeated_anova(y, ["a"], {"age": age[:, None]})
    for wrong in (y[:, 0], y[:, :1], y[:, :, None], np.where(y > 1, np.nan, y)):
        with pytest.raises(ValueError, match="y must have"):
            repeated_anova(wrong, ["a"])
    with pytest.raises(ValueError, match="age must have a number for each of the 8"):
        repeated_anova(y, ["a"], {"age": age[:7]})
