"""The onset of a response."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.signal.responses import response_onset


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
