"""Algebra on each source's three rows."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bids_app.numerics.triplets import gram, mix, principal_scaling


@given(st.integers(0, 2**32 - 1), st.integers(1, 3), st.floats(-30, 30))
def test_principal_scaling_orthonormalises_at_any_rank_and_size(seed, rank, exponent):
    generator = np.random.default_rng(seed)
    frames = np.linalg.qr(generator.normal(size=(20, 3, 3)))[0][:, :, :rank]
    rows = 10**exponent * frames @ generator.normal(size=(20, rank, 9))
    products = gram(mix(principal_scaling(gram(rows), -0.5), rows))
    expected = np.broadcast_to(np.arange(3) >= 3 - rank, (20, 3))
    np.testing.assert_allclose(np.linalg.eigvalsh(products), expected, atol=1e-9)
