"""The peaks of `tomography`."""

import numpy as np
import pytest

from bids_app.analyses.tomography.participant.regions import peak


def test_a_peak_is_timed_between_samples_and_an_edge_is_flagged():
    times = np.arange(10) / 100
    curve = 1 - (times - 0.043) ** 2
    assert peak(curve, times, np.arange(2, 8))["latency"] == pytest.approx(0.043)
    assert [peak(curve, times, np.arange(n))["at_edge"] for n in (4, 5)] == [1, 0]
