"""Band signals, the two measures of coupling, and the signals that simulations use."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal

from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.signal.connectivity import (
    BandPass,
    amplitude_coupling,
    envelope_sums,
    phase_coupling,
    phase_sums,
)
from bids_app.signal.parcel_operators import COLLAPSE, ReferenceSignals
from validation.references import literal_networks as literal
from validation.references import mne_python

seeds = st.integers(0, 2**32)
ALPHA = BandPass(8, 13, 100)


@pytest.mark.parametrize("limits", NetworksSettings().bands.values())
def test_a_band_is_scipys_filter_and_hilbert_transform_of_the_unbroken_signal(limits):
    band, generator = BandPass(*limits, 100), np.random.default_rng(0)
    whole = generator.standard_normal((3, 30_000))
    sections = signal.butter(4, limits, "band", fs=100, output="sos")
    expected = signal.hilbert(signal.sosfiltfilt(sections, whole))[:, 10_000:14_000]
    drifting = whole[:, 10_000:14_000] + 1e4 + np.linspace(0, 1e3, 4000)
    found, expected = band.analytic(drifting), expected[:, band.margin : -band.margin]
    assert mne_python.relative_error(found, expected) < 1e-3**0.5  # the margin's tail
    assert np.abs(found - expected).max() < 0.2 * np.abs(expected).mean()


def _coupled_signals(seed):
    """Two pairs, with leakage in each: 1 follows 0 in phase, and 3 follows 2 in amplitude."""
    generator = np.random.default_rng(seed)
    x = ALPHA.analytic(generator.standard_normal((4, 6000 + 2 * ALPHA.margin)))
    x[1] += -1j * x[0]
    x[2:] *= np.exp(np.sin(np.arange(6000) / 100))
    return (np.eye(4) + np.kron(np.eye(2), 0.2 * generator.random((2, 2)))) @ x


def test_both_measures_equal_their_literal_formulas():
    x = _coupled_signals(0)
    ppc = phase_coupling(phase_sums(fft.rfft(x.real)))
    aac = amplitude_coupling(envelope_sums(x, 200))
    for i, j in combinations(range(4), 2):
        assert ppc[i, j] == ppc[j, i] == pytest.approx(literal.ppc(x[i].real, x[j].real), abs=1e-5)
        assert aac[i, j] == aac[j, i]
        # The literal envelope also rings at each window's edge.
        assert aac[i, j] == pytest.approx(literal.aac(x[i].real, x[j].real, 200), abs=0.004)
    assert ppc[0, 1] > 0.6 and aac[2, 3] > 0.4
    assert np.mean([literal.ppc(*_coupled_signals(seed)[2:].real) for seed in range(30)]) < 0.03
    assert not np.diag(ppc).any() and not np.diag(aac).any()


@given(seeds, st.floats(-20, 20), st.floats(0.01, 100))
def test_no_leakage_of_one_signal_into_the_other_changes_ppc_or_the_residual(seed, leak, scale):
    x = _coupled_signals(seed)[:2, :1000]
    leaky = np.array([x[0], scale * (x[1] + leak * x[0])])
    ours, theirs = (phase_coupling(phase_sums(fft.rfft(y.real)))[0, 1] for y in (x, leaky))
    assert ours == pytest.approx(theirs, abs=1e-4)
    ours, theirs = (envelope_sums(y, 200)[3, 0, 1] for y in (x, leaky))
    assert ours * scale == pytest.approx(theirs, rel=1e-4)


def test_the_reference_signals_have_the_spectrum_of_noise_through_the_papers_wavelet():
    times, sigma = np.arange(-500, 500) / 100, 5 / (2 * np.pi * 10)
    wavelet = np.exp(-(times**2) / (2 * sigma**2) + 2j * np.pi * 10 * times)
    expected = np.abs(fft.rfft(wavelet.real)) ** 2
    signals = literal.time_courses(ReferenceSignals(10, 5, 10, 0), 4000, COLLAPSE, 0)
    found = np.mean(np.abs(fft.rfft(signals)) ** 2, axis=0)
    np.testing.assert_allclose(found / found.sum(), expected / expected.sum(), 0.08, 1e-7)
