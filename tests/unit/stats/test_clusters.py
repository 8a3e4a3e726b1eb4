from itertools import combinations, product

import mne
import numpy as np
import pandas as pd
import pingouin
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_app.stats import cluster_test, partial_spearman
from validation.references.literal_permutations import chain, smooth_noise, whole_graph

LIMIT = stats.norm.isf(0.025)


def signed_rank_z(x):
    test = stats.wilcoxon(x, alternative="greater", method="asymptotic", nan_policy="omit")
    return test.zstatistic


def rank_sum_z(first, second):
    options = {"method": "asymptotic", "use_continuity": False, "nan_policy": "omit"}
    return stats.norm.isf(
        stats.mannwhitneyu(first, second, alternative="greater", **options).pvalue
    )


def data(n, seed=0):
    x = smooth_noise(np.random.default_rng(seed), (n, 5, 11, 8), chain(8), 1, 1.0).astype(float)
    x[: n // 2 + 2, 1:4, 3:8, 2:5] += 1.5
    return x


@given(st.integers(0, 2**32), st.integers(8, 30), st.sampled_from([0, 1, 8]))
def test_wilcoxon_statistics_equal_scipys_with_ties_and_zeros(seed, n, decimals):
    generator = np.random.default_rng(seed)
    x = np.round(1.5 * generator.standard_normal((n, 6)) + 0.4, decimals)
    x[0], x[1] = 9, -7
    first = generator.permutation(n) < n // 3
    np.testing.assert_allclose(cluster_test(x, chain(6), 1).z, signed_rank_z(x), atol=1e-9)
    between = cluster_test(x, chain(6), 1, effect=first).z
    np.testing.assert_allclose(between, rank_sum_z(x[first], x[~first]), atol=1e-7)
    age = generator.permutation(n) // 2
    rho = [stats.spearmanr(column, age).statistic for column in x.T]
    z = cluster_test(x, chain(6), 1, effect=age**2).z
    np.testing.assert_allclose(z, np.multiply(rho, np.sqrt(n - 1)), atol=1e-9)


def test_a_missing_value_counts_for_neither_side():
    x = data(12)[:, 2, 4]
    x[[0, 7], 3], x[:, 5] = np.nan, np.nan
    z = cluster_test(x, chain(8), 1).z
    assert z[3] == pytest.approx(signed_rank_z(x[:, 3]))
    assert z[5] == 0
    first = np.arange(12) < 6
    expected = rank_sum_z(x[first, 3], x[~first, 3]) * np.sqrt(11 / 9 * 10 / 12)
    assert cluster_test(x, chain(8), 1, effect=first).z[3] == pytest.approx(expected)


def assert_same_clusters(result, z, clusters):
    np.testing.assert_allclose(result.z, z, atol=1e-7)
    ours = {frozenset(np.flatnonzero(result.labels == k + 1)): m for k, m in enumerate(result.mass)}
    theirs = {frozenset(np.flatnonzero(mask)): z.ravel()[mask.ravel()].sum() for mask in clusters}
    assert len(ours) > 3
    assert ours == pytest.approx(theirs)
    assert (np.diff(np.abs(result.mass)) <= 0).all()


OPTIONS = {"threshold": LIMIT, "tail": 0, "out_type": "mask", "buffer_size": None}


def test_one_sample_clusters_and_p_values_equal_mnes():
    x = data(9)
    result = cluster_test(x, chain(8))
    z, clusters, p, null = mne.stats.permutation_cluster_1samp_test(
        x,
        n_permutations=1000,
        stat_fun=signed_rank_z,
        adjacency=whole_graph(chain(8), 5, 11),
        **OPTIONS,
    )
    assert_same_clusters(result, z, clusters)
    assert result.exhaustive
    literal = [
        np.abs(cluster_test(np.reshape(signs, (9, 1, 1, 1)) * x, chain(8), 1).mass).max(initial=0)
        for signs in product((1,), *[(1, -1)] * 8)
    ]
    np.testing.assert_allclose(np.sort(result.null), np.sort(literal))
    np.testing.assert_allclose(np.sort(result.null), np.sort(np.abs(null)))
    np.testing.assert_allclose(np.sort(result.p), np.sort(p), atol=1.01 / 256)
    assert result.labels[2, 5, 3] == 1


def test_two_group_clusters_equal_mnes_and_all_splits_are_used():
    x, first = data(10), np.arange(10) < 6
    result = cluster_test(x, chain(8), effect=first)
    z, clusters, *_ = mne.stats.permutation_cluster_test(
        [x[first], x[~first]],
        n_permutations=2,
        stat_fun=rank_sum_z,
        adjacency=whole_graph(chain(8), 5, 11),
        **OPTIONS,
    )
    assert_same_clusters(result, z, clusters)
    splits = (np.isin(np.arange(10), chosen) for chosen in combinations(range(10), 6))
    null = [np.abs(cluster_test(x, chain(8), 1, effect=s).mass).max(initial=0) for s in splits]
    np.testing.assert_allclose(np.sort(result.null), np.sort(null))
    assert result.p[0] == np.mean(np.array(null) >= abs(result.mass[0]) - 1e-9)


def test_mass_can_sum_minus_ln_p_above_any_threshold():
    result = cluster_test(data(14), chain(8), 20, threshold=0.01, mass="logp")
    p = 2 * stats.norm.sf(np.abs(result.z))
    np.testing.assert_array_equal(result.labels > 0, p < 0.01)
    assert result.mass[0] == pytest.approx(-np.log(p[result.labels == 1]).sum())


def test_nuisance_is_removed_before_and_after_ranking():
    generator = np.random.default_rng(1)
    group, age = np.arange(20) % 2, generator.standard_normal(20) + np.arange(20) % 2
    x = generator.standard_normal((20, 4))
    result = cluster_test(x + 30 * age[:, None], chain(4), 50, effect=group, nuisance=age)
    for z, column in zip(result.z, x.T, strict=True):
        ranks = stats.rankdata(column - np.polyval(np.polyfit(age, column, 1), age))
        table = pd.DataFrame({"ranks": ranks, "group": group, "age": age})
        r = pingouin.partial_corr(table, "ranks", "group", "age").r.item()
        assert z == pytest.approx(r * np.sqrt(18))


def test_threads_change_nothing_and_no_cluster_is_no_error():
    one, three = (cluster_test(data(16), chain(8), 50, 2, n_jobs) for n_jobs in (1, 3))
    np.testing.assert_array_equal(one.null, three.null)
    empty = cluster_test(np.zeros((6, 3, 8)), chain(8))
    assert (len(empty.p), empty.labels.any(), empty.null.any()) == (0, False, False)


@given(st.integers(0, 2**32), st.integers(10, 40), st.integers(0, 3))
def test_partial_spearman_equals_pingouins(seed, n, k):
    generator = np.random.default_rng(seed)
    values = np.round(generator.standard_normal((n, k + 2)) + generator.standard_normal((n, 1)), 1)
    names = ["x", "y", *"abc"[:k]]
    table = pd.DataFrame(values, columns=names)
    if k:
        expected = pingouin.partial_corr(table, "x", "y", names[2:], method="spearman")
    else:
        expected = pingouin.corr(table.x, table.y, method="spearman")
    result = partial_spearman(table.x, table.y, values[:, 2:] if k else None)
    assert result.rho == pytest.approx(expected.r.item(), abs=1e-9)
    assert result.p == pytest.approx(expected.p_val.item(), rel=1e-6)
    assert result.df == n - 2 - k


def test_partial_spearman_of_nothing_is_nan_and_too_few_is_an_error():
    assert np.isnan(partial_spearman([1, 2, 3, 4], [5, 1, 2, 2], [2, 4, 6, 9]).rho)
    with pytest.raises(ValueError, match="4 subjects or more"):
        partial_spearman([1, 2, 3], [3, 1, 2], [1, 3, 2])
