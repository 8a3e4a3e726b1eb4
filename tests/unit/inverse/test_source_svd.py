"""The SVD of source estimates that are never formed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.inverse.source_svd import source_svd

seeds = st.integers(0, 2**32 - 1)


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
