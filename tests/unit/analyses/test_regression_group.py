"""The support of source clusters, and correlations with the participants' scores."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.analyses.regression.group.tables import correlate, signs_with_support, source_clusters
from bids_app.analyses.regression.summary import FocusSummary
from bids_app.derivatives.sensor_maps import SensorMap
from bids_app.inputs.participants import ParticipantsTable
from bids_app.notes import Notes
from bids_app.second_level.group import Group
from bids_app.settings.shared import GroupSettings
from bids_app.stats import ClusterTest
from tests.support.notes import warned


def test_a_source_result_without_a_sensor_cluster_in_its_window_is_not_supported():
    labels = np.zeros((3, 4, 2), int)
    labels[0, 0], labels[2, 3], labels[1, 2] = 1, 2, 3
    sensors = ClusterTest(labels, labels, np.array([9, -8, 7]), np.array([0.01, 0.02, 0.3]), [], 0)
    axes = SensorMap(labels, None, np.arange(4) / 10, np.array([10, 20, 30]))
    narrow, wide = (FocusSummary(window=(0.2, 0.3), band=band) for band in [(15, 25), (10, 30)])
    assert signs_with_support(sensors, axes, narrow, 0.05) == set()
    signs = signs_with_support(sensors, axes, wide, 0.05)
    assert signs == {-1}
    clusters = np.arange(1284) % 4
    sources = replace(sensors, z=np.array([0, 1, -1, 1])[clusters], labels=clusters)
    assert source_clusters(sources, sources.z, 0.05, signs).supported.tolist() == [0, 1, 0]


def test_correlations_of_few_participants_claim_no_more_than_ranks_can():
    ages = {f"{number}": str(number) for number in range(7)}
    group = Group(ages, 1, GroupSettings(), ParticipantsTable(cells={"age": ages}), None)
    means = pd.DataFrame({"participant_id": [f"sub-{s}" for s in ages], "mean": range(7)})
    means, notes = means.assign(term="a", test=None, measure="b"), Notes()
    assert correlate(means, group, ["age"], notes).p.item() == 2 / 5040
    assert np.isnan(correlate(means[:3], group, ["age"], notes).p.item())
    assert "3 participants" in warned(notes, "no-correlation")
