"""The matching of clusters across groups."""

import numpy as np
import pandas as pd

from bids_app.analyses.components.group.clusters import Clusters
from bids_app.analyses.components.group.comparisons import match_table


def test_only_clusters_as_near_as_their_members_are_matched():
    def group(*centres):
        maps = np.exp(-0.5 * (np.arange(100) - np.array(centres)[:, None]) ** 2 / 25)
        n, course = len(centres), np.sin(np.arange(20.0))
        clusters = pd.DataFrame({"cluster": range(1, n + 1), "locked": True, "spread": 0.4})
        members = pd.DataFrame(columns=["cluster", "participant_id"])
        return Clusters(clusters, members, maps, pd.DataFrame({"mean": np.tile(course, n)}))

    matches = match_table({"a": group(20, 50, 80), "b": group(81, 57, 22)}, 1, 0.75)
    assert matches[["first_cluster", "second_cluster"]].to_numpy().tolist() == [[1, 3], [3, 1]]
