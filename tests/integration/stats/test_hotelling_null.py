"""A quick form of `make validate ONLY=activation`."""

import numpy as np
import pytest
from scipy import stats

from validation.noise import CASES, null_log_p

LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75])


@pytest.mark.parametrize("snr", [9.0, None], ids=["fixed", "by-time"])
@pytest.mark.parametrize("case", CASES)
def test_p_values_are_uniform_on_pure_noise(case, snr, cache):
    log_p = np.array([null_log_p(case, snr, participant, cache) for participant in range(16)])
    # Sources and times are dependent, so the error comes from the spread over participants.
    rates = np.mean(log_p[..., None] < np.log(LEVELS), axis=(2, 3))
    margins = stats.t.isf(0.001 / 2 / rates[0].size, len(rates) - 1) * stats.sem(rates)
    assert (np.abs(rates.mean(axis=0) - LEVELS) < margins).all()
    assert (margins[:, 1] < 0.03).all()  # tight enough to see the 1.8% of a wrong rank
