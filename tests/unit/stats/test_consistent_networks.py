"""Consistent networks and the tests that compare them."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from bids_app.stats import consistent_network, density_test
from bids_app.stats.multiple_testing import adjusted_p, survives_discarding
from bids_app.stats.networks import as_matrix
from bids_app.stats.nonparametric import spearman_columns, wilcoxon

seeds = st.integers(0, 2**32)


def study(generator, n, strong=0, size=2.0, nodes=20):
    """The first `strong` edges are raised in everybody."""
    edges = generator.standard_normal((n, nodes * (nodes - 1) // 2))
    edges[:, :strong] += size
    return as_matrix(edges)


def test_the_neonets_rule_gives_what_the_authors_code_does(real_data):
    cases = np.load(real_data / "neonets" / "cases.npz")
    names = {key.split("__")[0] for key in cases}
    assert len(names) == 5
    for name in names:
        found = consistent_network(cases[f"{name}__input"], cases[f"{name}__k"], rule="neonets")
        np.testing.assert_array_equal(np.triu(found.mask), cases[f"{name}__net"])
        np.testing.assert_allclose(np.triu(found.frequency), cases[f"{name}__freq"])
        np.testing.assert_allclose(found.density, cases[f"{name}__density"])
        np.testing.assert_allclose(found.overlap, cases[f"{name}__overlap"])


@given(seeds, st.integers(1, 30), st.sampled_from([0.1, 0.2, 0.3]), st.booleans())
def test_the_default_rule_is_the_literal_one(seed, n, k, shared_mask):
    generator, upper = np.random.default_rng(seed), np.triu_indices(20, 1)
    edges = study(generator, n, 15)[:, *upper]
    edges *= generator.random(edges.shape[shared_mask:]) > 0.3
    kept = np.zeros(edges.shape, bool)
    for own, row in zip(kept, np.abs(edges), strict=True):
        own[np.argsort(-row)[: np.count_nonzero(row) * round(10 * k) // 10]] = True
    tested, mask = edges.any(axis=0), np.zeros(190, bool)
    p = [stats.binom.pmf(np.arange(count, n + 1), n, k).sum() for count in kept.sum(axis=0)[tested]]
    mask[tested] = multipletests(p, 0.05, "fdr_bh")[0]
    found, frequency = consistent_network(as_matrix(edges), k), mask * kept.mean(axis=0)
    np.testing.assert_array_equal(found.mask, as_matrix(mask))
    np.testing.assert_allclose(found.frequency, as_matrix(frequency))
    assert found.density == pytest.approx(mask.sum() / np.count_nonzero(edges, axis=1).mean())
    np.testing.assert_allclose(found.overlap * frequency.sum(), kept @ frequency)


@given(seeds)
def test_only_each_subjects_ranks_matter_and_any_form_of_the_matrices(seed):
    generator = np.random.default_rng(seed)
    matrices, order = study(generator, 12, 10, 3), generator.permutation(20)
    expected = consistent_network(matrices)
    changed = (-(matrices**3) * generator.uniform(1, 9, (12, 1, 1)))[:, order][:, :, order]
    for form in (np.triu(changed), np.tril(changed), changed + np.diag(np.full(20, np.nan))):
        found = consistent_network(form)
        np.testing.assert_array_equal(found.frequency, expected.frequency[order][:, order])
        np.testing.assert_allclose(found.overlap, expected.overlap)


@pytest.mark.parametrize(("n", "k"), [(12, 0.2), (40, 0.1), (52, 0.3)])
def test_noise_rarely_has_a_network_except_by_the_authors_rule(n, k):
    generator = np.random.default_rng(0)
    found = [consistent_network(study(generator, n), k) for _ in range(600)]
    assert np.mean([network.mask.any() for network in found]) <= 0.05
    empty = next(network for network in found if not network.mask.any())
    assert empty.density == 0 and not empty.overlap.any()
    assert all(
        consistent_network(study(generator, n), k, rule="neonets").mask.any() for _ in range(20)
    )


def test_an_edge_that_everybody_has_is_kept():
    matrices = study(np.random.default_rng(0), 12, strong=1, size=100)
    assert consistent_network(matrices).frequency[0, 1] == 1
    assert not consistent_network(matrices, rule="neonets").mask[0, 1]


@pytest.mark.parametrize(
    ("change", "options", "phrase"),
    [
        (lambda x: x[0], {}, "shape"),
        (lambda x: x + np.triu(x), {}, "symmetric"),
        (lambda x: x * 1j, {}, "real"),
        (lambda x: x * (np.arange(5) != 3)[:, None, None], {}, "no edge of subject 3"),
        (lambda x: x, {"k": 10}, "k must"),
        (lambda x: x, {"q": 0}, "q must"),
        (lambda x: x, {"rule": "paper"}, "neonets"),
    ],
)
def test_bad_arguments_are_named(change, options, phrase):
    matrices = change(study(np.random.default_rng(0), 5))
    with pytest.raises(ValueError, match=phrase):
        consistent_network(matrices, **options)
    with pytest.raises(ValueError, match=phrase):
        density_test(matrices, matrices, **options)


@pytest.mark.parametrize(("n", "m", "paired"), [(6, 6, True), (5, 5, False), (4, 6, False)])
def test_the_density_test_equals_a_literal_enumeration(n, m, paired):
    generator = np.random.default_rng(1)
    both = np.r_[study(generator, n, 25, 3), study(generator, m, 8, 3)]
    firsts = list(combinations(range(n + m), n))
    if paired:
        firsts = [np.arange(n) + n * np.array(swaps) for swaps in product([0, 1], repeat=n)]
    null = np.array(
        [
            consistent_network(both[list(first)], 0.2).density
            - consistent_network(np.delete(both, first, axis=0), 0.2).density
            for first in firsts
        ]
    )
    distances = np.abs(null - null.mean())
    found = density_test(both[:n], both[n:], paired=paired, k=0.2)
    assert found.first - found.second == pytest.approx(null[0])
    assert found.expected == pytest.approx(null.mean())
    assert found.p == pytest.approx(np.mean(distances >= distances[0] - 1e-12))
    assert len(set(null)) > 5


@pytest.mark.parametrize(("n", "m", "paired"), [(16, 16, True), (10, 24, False)])
def test_the_density_test_holds_its_level_and_finds_a_planted_difference(n, m, paired):
    def rejects(seed, strong):
        generator = np.random.default_rng(seed)
        first, second = study(generator, n, strong, nodes=40), study(generator, m, 60, nodes=40)
        return density_test(first, second, paired=paired, n_permutations=99, seed=seed).p <= 0.05

    low, high = stats.binom.interval(0.99, 300, 0.05)
    assert low <= sum(rejects(seed, 60) for seed in range(300)) <= high
    assert sum(rejects(seed, 10) for seed in range(20)) > stats.binom.isf(1e-4, 20, 0.05)


@given(seeds, st.integers(4, 70), st.booleans())
def test_wilcoxons_tests_equal_scipys(seed, n, tied):
    data = np.random.default_rng(seed).standard_normal((n, 2)) + 0.3
    data[1] = data[2] if tied else data[1]
    method, first = "asymptotic" if tied or n > 50 else "exact", np.arange(n) < n // 2
    expected = stats.wilcoxon(data, method=method)
    z, p = wilcoxon(data)
    np.testing.assert_allclose(p, expected.pvalue)
    np.testing.assert_allclose(
        -np.abs(z), stats.wilcoxon(data, method="asymptotic").zstatistic, 0, 1e-9
    )
    expected = stats.mannwhitneyu(data[first], data[~first], False, method=method)
    z, p = wilcoxon(data, first)
    np.testing.assert_allclose(p, expected.pvalue)
    assert (z * (expected.statistic - first.sum() * (~first).sum() / 2) >= 0).all()


def test_spearmans_p_is_exact_for_few_even_with_a_tied_covariate():
    x, y = np.array([1.0, 2, 2, 3, 5, 5]), np.random.default_rng(0).standard_normal((6, 3))
    for column, rho, p in zip(y.T, *spearman_columns(x, y, None, 0), strict=True):
        null = np.abs(stats.spearmanr(x, np.transpose(list(permutations(column)))).statistic[0, 1:])
        assert rho == pytest.approx(stats.spearmanr(x, column).statistic)
        assert p == pytest.approx(np.mean(null >= abs(rho) - 1e-12))


@pytest.mark.parametrize(("n", "n_nuisance"), [(5, 0), (12, 0), (12, 1), (101, 0)])
def test_correlations_of_many_noisy_edges_hold_the_fdr(n, n_nuisance):
    generator = np.random.default_rng(0)
    x, age = generator.standard_normal((2, n, 1))
    hits = 0
    for _ in range(200):
        edges = generator.standard_normal((n, 500)) + 0.5 * age * n_nuisance
        p = spearman_columns((x + age)[:, 0], edges, age if n_nuisance else None, 0)[1]
        hits += (adjusted_p(p) <= 0.05).any()
    assert hits <= stats.binom.isf(0.005, 200, 0.05)


def test_the_papers_correction_drops_a_fixed_number_and_does_not_hold_the_fdr():
    p = np.r_[0.001, 0.04, 0.01, 0.03, np.full(36, 0.5), np.nan]
    assert np.flatnonzero(survives_discarding(p, 0.05)).tolist() == [0, 2]
    np.testing.assert_allclose(adjusted_p(p)[:-1], multipletests(p[:-1], method="fdr_bh")[1])
    null = np.random.default_rng(0).random((400, 1000))
    assert np.mean([survives_discarding(p, 0.05).any() for p in null]) > 0.35
