"""dSPM, the source SVD, spatial ICA, onsets and gating amplitudes."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.inverse.minimum_norm import dspm_kernel
from bids_app.inverse.source_svd import source_svd
from bids_app.signal.gating import held_out_amplitudes, paired_amplitudes
from bids_app.signal.onset import response_onset
from bids_app.signal.spatial_ica import spatial_ica
from bids_app.simulation.sensors import sensor_info
from bids_app.stats.permutation.locking import paired_locking_p
from validation.references import mne_python

seeds = st.integers(0, 2**32 - 1)


def test_vector_dspm_with_loose_orientations_equals_mnes():
    head, cortex, info = template_head(), template_cortex(1284), sensor_info("ctf151", 100.0)
    normals = cortex.normals[::4]
    space = mne.setup_volume_source_space(pos={"rr": cortex.positions[::4], "nn": normals})
    sphere = mne_python.mne_sphere(head, head.head_to_mri)
    transform = mne.Transform("head", "mri", head.head_to_mri)
    forward = mne.make_forward_solution(info, transform, space, sphere)
    covariance = mne.make_ad_hoc_cov(info)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, forward, covariance, loose={"discrete": 0.2}, depth=0.8
    )
    identity = mne.EvokedArray(np.eye(info["nchan"]), info, nave=1)
    expected = mne.minimum_norm.apply_inverse(identity, inverse, 1 / 9, "dSPM", "vector").data
    whitener = np.diag(covariance.data**-0.5)
    gain = mne_python.gain_of(forward, head.head_to_mri) @ whitener
    ours = dspm_kernel(gain, normals, 1 / 9, 0.8, 0.2) @ whitener
    assert mne_python.relative_error(ours, head.head_to_mri[:3, :3] @ expected) < 1e-4


@given(seeds, st.integers(1, 3), st.integers(2, 12), st.integers(1, 12))
def test_the_svd_is_that_of_the_whole_source_matrix(seed, n_positions, rank, most):
    generator = np.random.default_rng(seed)
    kernels = generator.standard_normal((n_positions, 2100, rank)) * np.geomspace(1, 0.01, rank)
    trials = [generator.standard_normal((generator.integers(2, 5), rank, 9)) for _ in kernels]
    matrix = np.hstack([kernel @ np.hstack(x) for kernel, x in zip(kernels, trials, strict=True)])
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    svd, n = source_svd(list(kernels), trials, most), min(most, n_positions * rank)
    np.testing.assert_allclose(svd.values, values[:n], rtol=1e-8)
    np.testing.assert_allclose(np.abs(svd.maps.T @ vectors[:, :n]), np.eye(n), atol=1e-6)
    assert svd.explained == pytest.approx(np.sum(values[:n] ** 2) / np.sum(matrix**2))


def test_the_svd_stops_at_the_rank_of_a_few_short_trials():
    generator = np.random.default_rng(0)
    kernel, trials = generator.standard_normal((50, 20)), generator.standard_normal((2, 20, 4))
    assert len(source_svd([kernel], [trials], 20).values) == 8


def _mixed_maps():
    generator = np.random.default_rng(0)
    maps = generator.standard_normal((3000, 8)) * (generator.random((3000, 8)) < 0.05)
    basis = np.linalg.qr(maps @ generator.standard_normal((8, 8)))[0]
    return maps / np.linalg.norm(maps, axis=0), basis


def test_spatial_ica_unmixes_sparse_maps_alike_on_any_threads():
    maps, basis = _mixed_maps()
    ica = spatial_ica(basis, 3, 200, 0)
    assert np.abs(maps.T @ ica.maps).max(axis=1).min() > 0.99
    np.testing.assert_allclose(ica.maps.T @ ica.maps, np.eye(8), atol=1e-4)
    assert ica.converged == 3
    assert ica.stability.min() > 0.99
    np.testing.assert_array_equal(spatial_ica(basis, 3, 200, 0, n_jobs=2).maps, ica.maps)


def test_spatial_ica_tells_of_no_convergence_and_of_maps_that_are_not_settled():
    assert spatial_ica(_mixed_maps()[1], 2, 1, 0).converged == 0
    gaussian = np.linalg.qr(np.random.default_rng(0).standard_normal((3000, 12)))[0]
    assert np.median(spatial_ica(gaussian, 3, 30, 0).stability) < 0.8
    assert np.isnan(spatial_ica(gaussian, 1, 3, 0).stability).all()


def test_spatial_ica_gives_a_rotation_even_where_single_precision_breaks_down():
    """Without structure the updates are nearly singular."""
    for seed in range(50):
        basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((400, 30)))[0]
        maps = spatial_ica(basis, 2, 30, 0).maps
        np.testing.assert_allclose(maps.T @ maps, np.eye(30), atol=2e-4)


@given(st.floats(0.0, 0.08), st.floats(5, 500), st.floats(0, 1.3))
def test_an_onset_is_the_foot_of_a_ramp_whatever_its_size(start, size, later):
    times = np.arange(-0.05, 0.25, 0.001)
    shape = np.interp(times - start, [0, 0.04, 0.08, 0.12, 0.16], [0, 1, 0, later, 0])
    noise = np.array([0.9, 1.1])
    assert response_onset(1 + (size * shape) ** 2, times, noise) == pytest.approx(start, abs=1e-3)


def test_noise_and_a_response_under_way_have_no_onset():
    times, generator = np.arange(-0.05, 0.25, 0.01), np.random.default_rng(0)
    for power in generator.chisquare(70, (200, 80)) / 70:
        assert response_onset(power[: len(times)], times, power[len(times) :]) is None
    assert response_onset(np.linspace(50, 1, len(times)), times, np.array([0.9, 1.1])) is None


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
