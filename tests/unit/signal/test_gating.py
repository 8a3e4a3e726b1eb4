"""The amplitudes of paired responses, and how noise biases them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_app.signal.responses import held_out_amplitudes, paired_amplitudes
from bids_app.stats.permutation.locking import paired_locking_p

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.floats(0.1, 2), st.booleans())
def test_a_scaled_copy_has_that_gating_whatever_its_offset(seed, ratio, from_both):
    first = np.random.default_rng(seed).standard_normal((3, 20))
    sizes = paired_amplitudes(first, ratio * first + 7, from_both=from_both)
    np.testing.assert_allclose(sizes.first, np.ptp(first, axis=1))
    np.testing.assert_allclose(sizes.second / sizes.first, ratio)
    np.testing.assert_array_equal(sizes.peak, first.argmax(axis=1))


def _noisy_pairs(ratio, n, from_both):
    response = 6 * np.exp(-0.5 * ((np.arange(31) - 10) / 3) ** 2)
    first, second = np.random.default_rng(0).standard_normal((2, n, 31))
    return paired_amplitudes(first + response, second + ratio * response, from_both=from_both)


def test_noise_lowers_the_papers_ratio_but_not_ours():
    ours, papers = (_noisy_pairs(0.5, 2000, from_both) for from_both in (True, False))
    assert np.mean(ours.second / ours.first) == pytest.approx(0.5, abs=0.03)
    assert np.mean(papers.second / papers.first) < 0.4


@pytest.mark.parametrize(("from_both", "rates"), [(True, (0.03, 0.07)), (False, (0.9, 1))])
def test_equal_responses_seem_gated_only_with_the_papers_latencies(from_both, rates):
    sizes = _noisy_pairs(1.0, 20_000, from_both)
    p = stats.ttest_rel(sizes.first.reshape(20, -1), sizes.second.reshape(20, -1)).pvalue
    assert rates[0] <= np.mean(p < 0.05) <= rates[1]


@given(seeds, st.integers(2, 6))
def test_held_out_amplitudes_follow_their_definition(seed, folds):
    first, second = np.random.default_rng(seed).standard_normal((2, folds, 1, 7))
    expected = np.zeros(2)
    for fold in range(folds):
        x, y = (np.delete(part, fold, axis=0).sum(axis=0)[0] for part in (first, second))
        sizes = {(i, j): (x[i] - x[j], y[i] - y[j]) for i in range(7) for j in range(7)}
        i, j = max((k for k in sizes if sum(sizes[k]) >= 0), key=lambda k: np.hypot(*sizes[k]))
        expected += [part[fold, 0, i] - part[fold, 0, j] for part in (first, second)]
    found = held_out_amplitudes(first, second)
    np.testing.assert_allclose([found.first[0], found.second[0]], expected)


def test_only_held_out_latencies_bear_a_noisier_second_window():
    response = 12 * np.exp(-0.5 * ((np.arange(15) - 7) / 2) ** 2)
    noise = np.random.default_rng(0).standard_normal((2, 5, 8000, 15)) / np.sqrt(5)
    first, second = noise[0] + response / 5, 2 * noise[1] + response / 5

    def rate(sizes):
        test = stats.ttest_rel(sizes.first.reshape(16, -1), sizes.second.reshape(16, -1))
        return np.mean(test.pvalue < 0.05)

    assert 0.025 <= rate(held_out_amplitudes(first, second)) <= 0.075
    assert rate(paired_amplitudes(first.sum(axis=0), second.sum(axis=0), from_both=True)) > 0.3


def test_choosing_courses_that_respond_leaves_weak_ratios_unbiased():
    generator = np.random.default_rng(0)
    response = 0.7 * np.exp(-0.5 * ((np.arange(31) - 10) / 3) ** 2)  # t = 3.8 at its peak
    ratios = []
    for seed in range(15):
        first, second = generator.standard_normal((2, 30, 65, 31))
        first, second = first + response, second + 0.5 * response
        sizes = paired_amplitudes(first.mean(axis=0), second.mean(axis=0), from_both=True)
        responds = paired_locking_p(first, second, 99, seed) <= 0.05
        ratios += [*(sizes.second / sizes.first)[responds]]
    assert 0.2 < len(ratios) / (15 * 65) < 0.8
    assert np.median(ratios) == pytest.approx(0.5, abs=0.05)
