"""Both permutation tests, on hundreds of studies without an effect."""

import numpy as np
import pytest
from scipy import stats

from bids_app.stats import cluster_test, tfce_test
from validation.details.permutations import designs
from validation.references.literal_permutations import chain, smooth_noise


@pytest.mark.parametrize("test", [tfce_test, cluster_test])
def test_the_family_wise_error_is_five_percent_in_every_design(test):
    """A quick form of `make validate ONLY=permutations`, on smooth noise."""
    found = {}
    for study in range(500):
        generator = np.random.default_rng(study)
        maps = (smooth_noise(generator, (14, 6, 16), chain(16), 1, 1.0) for _ in range(2))
        for name, x, options in designs(*maps, generator):
            found.setdefault(name, []).append(
                (test(x, chain(16), 39, study, **options).p <= 0.05).any()
            )
    # The 99% interval, for all the designs of both tests at once.
    low, high = stats.binom.interval(1 - 0.01 / (2 * len(found)), 500, 0.05)
    counts = {name: sum(studies) for name, studies in found.items()}
    assert all(low <= count <= high for count in counts.values()), counts
