"""The two ways in which `ersp` takes its baseline."""

import numpy as np

from bids_app.analyses.ersp.estimate import change_in_db


def test_only_the_mean_db_of_the_baseline_is_unbiased():
    power = np.random.default_rng(0).chisquare(10, (40, 4000))
    assert abs(change_in_db(power[20:], power[:20], "mean-db").mean()) < 0.03
    assert change_in_db(power[20:], power[:20], "mean-power").mean() < -0.35
