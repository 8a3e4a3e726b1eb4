"""The statistics of gating, and the matching of clusters across groups.

A ratio of noise means nothing, so only members that respond within the gating windows count, and
only in stimulus-locked clusters whose response lies there.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import linear_sum_assignment

from bids_app.analyses.components.group.clusters import Clusters
from bids_app.analyses.components.stored import CORRELATIONS, GATING, MATCHES
from bids_app.stats.clustering import Similarity

Groups = Mapping[str, Clusters]  # the only one has an empty name

_FEWEST = 3


def _gated_members(members: pd.DataFrame, cluster: int) -> pd.DataFrame:
    inside = members[members.cluster == cluster]
    if "responds" not in inside or 2 * inside.responds.sum() < inside.locked.sum():
        return inside[:0]
    return inside[inside.responds]


def gating_table(groups: Groups) -> pd.DataFrame:
    rows = []
    for name, cluster in _gated(groups):
        members = _gated_members(groups[name].members, cluster)
        for course, prefix in (("component", ""), ("region", "region_")):
            a1, a2, ratio = (members[prefix + column] for column in ("a1", "a2", "ratio"))
            test = stats.ttest_rel(a1, a2)[:2] if len(members) >= _FEWEST else (np.nan, np.nan)
            means = a1.mean(), a2.mean(), ratio.count(), ratio.mean(), ratio.std(), ratio.median()
            rows.append((name or None, cluster, course, len(members), *means, *test))
    return _table(rows, GATING, ["group", "course"])


def match_table(groups: Groups, max_lag: int, spatial_weight: float) -> pd.DataFrame:
    """One to one. Two averages must be nearer than the looser one's members to each other."""
    rows = []
    for pair in combinations(groups, 2):
        first, second = (groups[name] for name in pair)
        n, m = first.table.locked.sum(), second.table.locked.sum()
        if not (n and m):
            continue
        maps = np.concatenate([first.maps[:n], second.maps[:m]])
        means = np.concatenate([first.means[:n], second.means[:m]])
        similarity = Similarity(maps, means, max_lag, spatial_weight)
        distances = similarity.distances(slice(n), slice(n, None))
        limits = np.maximum.outer(
            first.table.spread.to_numpy()[:n], second.table.spread.to_numpy()[:m]
        )
        # Only margins count, so that no close pair is split for a cluster that has no partner.
        margins = np.maximum(limits - distances, 0)
        for a, b in zip(*linear_sum_assignment(margins, maximize=True), strict=True):
            if margins[a, b]:
                test = _welch(
                    member_ratios(first.members, a + 1), member_ratios(second.members, b + 1)
                )
                rows.append((pair[0], a + 1, pair[1], b + 1, distances[a, b], *test))
    return _table(rows, MATCHES, ["first_group", "second_group"])


def correlation_table(
    groups: Groups, matches: pd.DataFrame, covariates: Mapping[str, pd.Series]
) -> pd.DataFrame:
    """Within each cluster, and over each matched pair. Covariates are by participant_id."""
    alone = [[cluster] for cluster in _gated(groups)]
    both = matches[(matches.first_n > 0) & (matches.second_n > 0)]
    pooled = [[row[:2], row[2:4]] for row in both.itertuples(index=False)]
    rows = []
    for column, values in covariates.items():
        for clusters in alone + pooled:
            ratios = pd.concat([member_ratios(groups[name].members, k) for name, k in clusters])
            known = pd.concat([ratios, values], axis=1, join="inner")
            testable = len(known) >= _FEWEST and (known.nunique() > 1).all()
            test = stats.pearsonr(*known.to_numpy().T) if testable else (np.nan, np.nan)
            (name, cluster), other = clusters[0], clusters[1] if clusters[1:] else (None, None)
            rows.append((column, name or None, cluster, *other, len(known), *test))
    return _table(rows, CORRELATIONS, ["column", "group", "second_group"])


def _gated(groups: Groups) -> Iterator[tuple[str, int]]:
    for name, clusters in groups.items():
        for number in clusters.table.cluster[clusters.table.locked]:
            if len(_gated_members(clusters.members, number)):
                yield name, number


def member_ratios(members: pd.DataFrame, cluster: int) -> pd.Series:
    """By participant_id."""
    gated = _gated_members(members, cluster).set_index("participant_id")
    return gated.ratio.dropna() if "ratio" in gated else pd.Series(dtype=float)


def _welch(first: pd.Series, second: pd.Series) -> tuple[float, ...]:
    observed = len(first), len(second), first.mean() - second.mean()
    if min(len(first), len(second)) < _FEWEST:
        return *observed, np.nan, np.nan, np.nan
    test = stats.ttest_ind(first, second, equal_var=False)
    return *observed, test.statistic, test.df, test.pvalue


def _table(rows: list[Any], columns: Mapping[str, Any], kinds: list[str]) -> pd.DataFrame:
    """Adds q to rows that end with p."""
    table = pd.DataFrame(rows, columns=list(columns)[1:-1])
    families = table.dropna(subset="p").groupby(kinds, dropna=False).p
    return table.assign(q=families.transform(stats.false_discovery_control))
