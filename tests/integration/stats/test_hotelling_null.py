"""A quick form of `make validate ONLY=activation`."""

import numpy as np
import pytest
from scipy import stats

from validation.noise import CASES, null_estimator

LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75])


@pytest.fixture(scope="module", params=CASES)
def participants(request, cache):
    return [null_estimator(request.param, participant, cache) for participant in range(16)]


@pytest.mark.parametrize("snr", [9.0, None], ids=["fixed", "by-time"])
def test_p_values_are_uniform_on_pure_noise(participants, snr):
    log_p = np.array([log_p_at(snr) for log_p_at in participants])
    # Sources and times are dependent, so the error comes from the spread over participants.
    rates = np.mean(log_p[..., None] < np.log(LEVELS), axis=(2, 3))
    margins = stats.t.isf(0.001 / 2 / rates[0].size, len(rates) - 1) * stats.sem(rates)
    assert (np.abs(rates.mean(axis=0) - LEVELS) < margins).all()
    assert (margins[:, 1] < 0.03).all()  # tight enough to see the 1.8% of a wrong rank
