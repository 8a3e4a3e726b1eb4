"""Continuous signals, resampled piece by piece."""

import mne
import numpy as np
import pytest

from bids_app.preprocessing.continuous.resampling import Resampler
from bids_app.preprocessing.cutting import Cutter
from bids_app.runs import Run


@pytest.mark.parametrize("rate", [64, 100, 125, 256, 600.615, 1000])
def test_resampling_keeps_the_band_and_drops_aliases_across_pieces(rate, monkeypatch):
    monkeypatch.setattr("bids_app.preprocessing.continuous.resampling._VALUES_PER_PIECE", 1500)
    times = np.arange(round(40 * rate)) / rate
    alias = np.sin(2 * np.pi * 90 * times) * (rate > 200)
    data = np.array([1e4 + np.sin(2 * np.pi * 20 * times) + alias, 0 * times + 1e4])
    data[:, :37] = data[:, -50:] = np.nan  # must never be read
    raw = mne.io.RawArray(data, mne.create_info(["a", "b"], rate, "eeg"))
    reader = Cutter(["a", "b"], [], times[:2], None, None)
    resampler = Resampler(Run("run", "continuous", raw, None), reader, 100)
    length = int((len(times) - 87) * resampler.ratio)
    found = np.hstack(list(resampler.pieces(37, len(times) - 50, length))) - 1e4
    expected = np.sin(2 * np.pi * 20 * (37 + np.arange(length) / float(resampler.ratio)) / rate)
    assert float(resampler.ratio) * rate == pytest.approx(100, rel=1e-4)
    np.testing.assert_allclose(found[0, 20:-20], expected[20:-20], atol=1e-3)
    np.testing.assert_allclose(found[1], 0, atol=1e-9)
