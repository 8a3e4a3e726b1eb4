"""The signal-to-noise ratio, and the λ² that follows from it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.inverse.regularisation import LAMBDA2_GRID, lambda2_on_grid, signal_to_noise


def test_snr_of_white_noise_is_one():
    trials = np.random.default_rng(0).normal(size=(25, 40, 2000))
    assert signal_to_noise(trials.mean(axis=0), 25).mean() == pytest.approx(1, abs=0.02)


@given(st.floats(0, 1e9))
def test_lambda2_is_the_grid_value_nearest_to_the_reciprocal(snr):
    ideal = np.clip(1 / max(snr, 1e-9), LAMBDA2_GRID[0], LAMBDA2_GRID[-1])
    assert abs(np.log10(lambda2_on_grid(np.array([snr]))[0] / ideal)) <= 0.125 + 1e-9
