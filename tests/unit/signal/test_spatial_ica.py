"""Spatial ICA, and what it says of its own stability."""

import numpy as np

from bids_app.signal.spatial_ica import spatial_ica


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
