"""Morlet wavelets, beside MNE's."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.signal.wavelets import Morlet

FREQUENCIES = np.arange(4.0, 26.0)
CYCLES = np.linspace(1, 7, 22)


@pytest.mark.parametrize("zero_mean", [True, False])
def test_coefficients_equal_mnes_up_to_the_edges(zero_mean):
    data, samples = (
        np.random.default_rng(0).standard_normal((3, 2, 300)),
        np.arange(300) / 200 - 0.3,
    )
    expected = mne.time_frequency.tfr_array_morlet(
        data, 200, FREQUENCIES, CYCLES, zero_mean=zero_mean, decim=13
    )
    wavelets = Morlet(FREQUENCIES, CYCLES, zero_mean)
    parts = np.array([wavelets.transform(data.T.copy(), samples, time) for time in samples[::13]])
    ours = (parts[:, :, 0] + 1j * parts[:, :, 1]).transpose(3, 2, 1, 0)
    np.testing.assert_allclose(ours, expected, atol=1e-9)


@given(st.floats(-0.2, 0.2), st.sampled_from([128.0, 160.0, 600.615]), st.floats(8, 30))
def test_a_sine_has_its_amplitude_at_any_time_and_rate(time, rate, frequency):
    samples, wavelet = np.arange(-rate, rate) / rate, Morlet(np.array([frequency]), np.array([5.0]))
    power = wavelet.power(3 * np.sin(2 * np.pi * frequency * samples) + 40, samples, time)
    assert np.sqrt(power) / wavelet.gains(rate) == pytest.approx(3, rel=1e-4)
