"""The test of stimulus locking, and the distances, threshold and clusters of components."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import silhouette_samples

from bids_app.stats import cluster_components, locking_test
from bids_app.stats.clustering import Similarity
from bids_app.stats.mixture import Mixture, fit_mixture

seeds = st.integers(0, 2**32 - 1)


def test_locking_equals_t_tests_under_every_flip():
    trials = np.random.default_rng(0).standard_normal((8, 3, 5)) + np.array([0, 1, 3])[:, None]

    def largest(signs):
        flipped = np.array(signs)[:, None, None] * trials
        return np.abs(stats.ttest_1samp(flipped, 0).statistic).max(axis=1)

    null = np.array([largest(signs).max() for signs in product([1, -1], repeat=8)])
    test, t = locking_test(trials), largest([1] * 8)
    np.testing.assert_allclose(test.t, t)
    np.testing.assert_allclose(test.p, np.mean(null >= t[:, None] * (1 - 1e-9), axis=1))


def test_locking_holds_its_error_over_correlated_courses_and_times():
    generator = np.random.default_rng(0)
    noise = generator.standard_t(4, (600, 20, 6, 15)).cumsum(axis=2).cumsum(axis=3)
    claims = sum(locking_test(x, 99, seed).p.min() <= 0.05 for seed, x in enumerate(noise))
    low, high = stats.binom.interval(0.99, 600, 0.05)
    assert low <= claims <= high


def test_a_flat_course_is_not_locked_and_a_constant_one_is():
    trials = np.zeros((10, 2, 4), np.float32)
    trials[:, 1] = 3
    assert locking_test(trials).p.tolist() == [1, 1 / 512]


def _components(seed, n_subjects, n_each=5, noise=0.5, repeats=True):
    """Noisy copies of a few patterns, with any sign. With repeats, one may come twice."""
    generator = np.random.default_rng(seed)
    kinds = generator.integers(n_each, size=n_subjects * n_each)
    kinds = kinds if repeats else np.tile(np.arange(n_each), n_subjects)
    maps, courses = (generator.standard_normal((n_each, n))[kinds] for n in (60, 25))
    maps, courses = (x + noise * generator.standard_normal(x.shape) for x in (maps, courses))
    courses *= generator.choice([-1, 1], (len(kinds), 1))
    return np.abs(maps), courses, np.repeat(np.arange(n_subjects), n_each), kinds


def _literal_distances(maps, courses, max_lag, weight):
    n, length = courses.shape
    temporal = np.zeros((n, n))
    for lag in range(max_lag + 1):
        both = np.corrcoef(courses[:, : length - lag], courses[:, lag:])[:n, n:]
        temporal = np.maximum(temporal, np.maximum(np.abs(both), np.abs(both.T)))
    similarity = np.corrcoef(maps).clip(0) ** weight * temporal ** (1 - weight)
    return np.sqrt((1 - similarity).clip(0)) * (1 - np.eye(n))


def _literal_clusters(distances, subjects, threshold):
    clusters = [[index] for index in range(len(subjects))]
    while True:
        allowed = [
            (distances[np.ix_(a, b)].max(), a, b)
            for a, b in combinations(clusters, 2)
            if not set(subjects[a]) & set(subjects[b])
        ]
        if not allowed or (best := min(allowed))[0] > threshold:
            return clusters
        clusters = [c for c in clusters if c not in best[1:]] + [best[1] + best[2]]


@given(seeds, st.integers(0, 3), st.floats(0, 1))
def test_distances_are_the_papers(seed, max_lag, weight):
    maps, courses, _, _ = _components(seed, 3)
    ours = Similarity(maps, courses, max_lag, weight).distances(slice(None), slice(None))
    np.testing.assert_allclose(ours, _literal_distances(maps, courses, max_lag, weight), atol=1e-6)


@given(seeds, st.integers(2, 5), st.floats(0.05, 0.99), st.floats(0, 1), st.floats(0.05, 2))
def test_clusters_keep_their_rules_and_equal_a_literal_merging(seed, n, threshold, share, noise):
    maps, courses, subjects, _ = _components(seed, n, noise=noise)
    found = cluster_components(maps, courses, subjects, threshold=threshold, min_share=share)
    distances = _literal_distances(maps, courses, 1, 0.75)
    clusters = [np.flatnonzero(found.labels == k) for k in range(1, found.labels.max() + 1)]
    for members in clusters:
        assert len(set(subjects[members])) == len(members)
        assert distances[np.ix_(members, members)].max() <= threshold + 1e-9
    assert sorted(map(len, clusters), reverse=True) == [*map(len, clusters)]
    literal = _literal_clusters(distances, subjects, threshold)
    expected = {frozenset(c) for c in literal if len(c) >= max(2, share * n - 1e-3)}
    assert {*map(frozenset, clusters)} == expected
    if len(clusters) > 1:
        kept = found.labels > 0
        widths = silhouette_samples(
            distances[np.ix_(kept, kept)], found.labels[kept], metric="precomputed"
        )
        np.testing.assert_allclose(found.silhouette[kept], widths, atol=1e-6)
    assert np.isnan(found.silhouette[(found.labels == 0) | (len(clusters) < 2)]).all()


def test_the_mixtures_threshold_finds_the_planted_patterns_on_any_threads():
    maps, courses, subjects, kinds = _components(0, 60, noise=0.25, repeats=False)
    found = cluster_components(maps, courses, subjects)
    assert np.bincount(found.labels).tolist() == [0, 60, 60, 60, 60, 60]
    assert all(len(set(kinds[found.labels == k])) == 1 for k in range(1, 6))
    distances = _literal_distances(maps, courses, 1, 0.75)[subjects[:, None] < subjects]
    assert found.histogram.sum() == np.sum(distances < 1)
    assert distances[distances < 1].mean() == pytest.approx(
        np.dot(found.mixture.weights, found.mixture.means), abs=1e-3
    )
    again = cluster_components(maps, courses, subjects, n_jobs=2)
    np.testing.assert_array_equal(again.silhouette, found.silhouette)


def test_alignment_undoes_signs_and_lags():
    wave = np.random.default_rng(0).standard_normal(40)
    courses = np.array([wave[2:32], -wave[:30], wave[3:33]])
    signs, lags = Similarity(np.eye(3), courses, 2, 0.75).alignment(0)
    assert (signs.tolist(), lags.tolist()) == ([1, -1, 1], [0, 2, -1])


def _histogram(*parts):
    generator = np.random.default_rng(0)
    values = np.concatenate([generator.normal(*part) for part in parts])
    return np.histogram(values, 10_000, (0, 1))[0]


def test_a_planted_mixture_is_recovered_with_its_crossing():
    mixture = fit_mixture(_histogram((0.5, 0.12, 20_000), (0.8, 0.04, 80_000)))
    np.testing.assert_allclose(
        [*vars(mixture).values()], [(0.2, 0.8), (0.5, 0.8), (0.12, 0.04)], atol=0.005
    )
    x = np.linspace(0.5, 0.8, 3001)
    excess = 0.2 * stats.norm.pdf(x, 0.5, 0.12) - 0.8 * stats.norm.pdf(x, 0.8, 0.04)
    assert mixture.crossing == pytest.approx(x[excess > 0].max(), abs=0.002)
    assert np.subtract(*mixture.densities(np.array([mixture.crossing]))) == pytest.approx(0)


def test_there_is_no_threshold_without_a_crossing_below_the_main_mode():
    assert fit_mixture(_histogram((0.7, 0.05, 50_000))) is None
    assert fit_mixture(_histogram((0.3, 0.05, 5), (0.7, 0.05, 5))) is None
    assert Mixture((0.9, 0.1), (0.6, 0.65), (0.05, 0.1)).crossing is None  # a tail on the right
    assert Mixture((0.01, 0.99), (0.6, 0.7), (0.05, 0.1)).crossing is None  # never the likelier
    maps, courses, subjects, _ = _components(0, 2, n_each=2)
    found = cluster_components(maps, courses, subjects)
    assert found.threshold is None
    assert not found.labels.any()


def test_constant_components_join_nothing():
    maps, courses = np.full((4, 9), 0.1, np.float32), np.tile(np.arange(9.0), (4, 1))
    assert not cluster_components(maps, courses, list("abcd"), threshold=0.99).labels.any()


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"subjects": [0, 1]}, "a row for each"),
        ({"maps": np.full((10, 60), np.nan)}, "NaN"),
        ({"max_lag": 23}, "26 times"),
        ({"threshold": 1}, "between 0 and 1"),
        ({"min_share": 66}, "from 0 to 1"),
    ],
)
def test_bad_arguments_are_named(change, phrase):
    arguments = dict(zip(["maps", "courses", "subjects"], _components(0, 2), strict=False))
    with pytest.raises(ValueError, match=phrase):
        cluster_components(**arguments | change)
