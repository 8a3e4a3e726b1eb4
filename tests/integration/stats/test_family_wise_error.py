"""Both permutation tests, on hundreds of studies without an effect."""

import numpy as np
import pytest
from scipy import stats

from bids_app.stats import cluster_test, tfce_test
from bids_app.stats.permutation import clusters, graph, tfce_inference, tfce_scores
from validation.details.permutations import designs
from validation.references.literal_permutations import chain, smooth_noise


@pytest.fixture(autouse=True)
def graph_prepared_once(monkeypatch):
    """Preparing the same small graph in each of 3,500 calls would be a third of their time."""

    def remembered(function):
        calls = {}

        def call(*arguments):
            if (key := tuple(map(id, arguments))) not in calls:
                calls[key] = function(*arguments), arguments  # kept, so that no id is reused
            return calls[key][0]

        return call

    for name in ("neighbourhood", "locality_order", "renumbered"):
        function = remembered(getattr(graph, name))
        for module in (clusters, tfce_inference, tfce_scores):
            monkeypatch.setattr(module, name, function, raising=False)


@pytest.mark.parametrize("test", [tfce_test, cluster_test])
def test_the_family_wise_error_is_five_percent_in_every_design(test):
    """A quick form of `make validate ONLY=permutations`, on smooth noise."""
    adjacency, findings = chain(16), {}
    for study in range(500):
        generator = np.random.default_rng(study)
        maps = (smooth_noise(generator, (14, 6, 16), adjacency, 1, 1.0) for _ in range(2))
        for name, x, options in designs(*maps, generator):
            findings.setdefault(name, []).append(
                (test(x, adjacency, 39, study, **options).p <= 0.05).any()
            )
    # The 99% interval, for all the designs of both tests at once.
    low, high = stats.binom.interval(1 - 0.01 / (2 * len(findings)), 500, 0.05)
    counts = {name: sum(studies) for name, studies in findings.items()}
    assert all(low <= count <= high for count in counts.values()), counts
