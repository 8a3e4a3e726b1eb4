"""The group's report sections: each group's clusters, then their gating."""

import numpy as np
import pandas as pd

from bids_app.analyses.components.report.gating import cluster_name, comparison_sections, group_name
from bids_app.analyses.components.report.participant import course_panel, map_with_courses
from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.analyses.components.summary import ClusteringSummary, ComponentsGroupSummary
from bids_app.derivatives.reader import Result, StoredStep
from bids_app.report.blocks import Block, Picture, Section, Table, Text
from bids_app.report.figures.distributions import histogram_figure
from bids_app.source_maps.peaks import coordinates_of, place_of, region_of
from bids_app.wording import counted, listing, number

_UNLOCKED_DRAWN = 2  # where there is nothing else to show
_UNLOCKED_LISTED = 4


def group_sections(result: Result[ComponentsGroupSummary]) -> list[Section]:
    sections = []
    for condition, entry in result.summary.conditions.items():
        for level, group in entry.groups.items():
            sections.append(_section(result, condition, group, group_name(result, level)))
        sections += comparison_sections(result, condition)
    return sections


def _section(
    result: Result[ComponentsGroupSummary], condition: str, group: ClusteringSummary, level: str
) -> Section:
    what, n = ", ".join(filter(None, [condition, level])), len(group.participants)
    entities = {"cond": result.summary.conditions[condition].label, "test": group.label}
    finding, blocks = f"Components of {what}, {counted(n, 'participant')}: ", []
    if group.threshold is None:
        finding += "no threshold."
    elif not result.has("clusters", **entities):
        finding += f"no cluster has {group.fewest} members."
    else:
        table = result.table("clusters", **entities)
        locked = int(table.locked.sum())
        finding += (
            f"{locked or 'none'} of {counted(len(table), 'cluster')} "
            f"{'are' if locked > 1 else 'is'} stimulus-locked."
        )
        if locked:
            best = table.iloc[0]
            finding += f" The strongest has {best.members} members and peaks in {place_of(best)}."
        blocks = [
            Text(
                "A full cluster is no evidence of a response: the maps follow the sensors' "
                "geometry, so noise clusters too. One is called stimulus-locked if most members "
                "pass a test on their own trials. A strong source leaks into its neighbours' "
                "components, so there are more such clusters than sources."
            ),
            _rows(table.head(locked + _UNLOCKED_LISTED), n, level),
            *_portraits(result, condition, group, table.head(locked or _UNLOCKED_DRAWN), level),
        ]
    blocks.insert(0, _histogram(result, group, result.table("distances", **entities)))
    return Section(f"Components: {what}", [Text(finding), *blocks], [finding])


def _histogram(result: StoredStep, group: ClusteringSummary, distances: pd.DataFrame) -> Block:
    centres, counts = distances.to_numpy(float).T
    fits = {}
    if group.mixture:
        expected = group.mixture.densities(centres) * counts.sum() / len(counts)
        fits = dict(zip(["related pairs", "main mode"], expected, strict=True))
    rule = "the threshold, where the two Gaussians cross"
    if result.settings(ComponentsSettings).threshold != "auto":
        rule = "the threshold that was set"
    return Picture.of(
        histogram_figure(centres, counts, fits, group.threshold, ["Distance (0 to 1)", "Pairs"]),
        f"Distances between the {group.components:,} components, without pairs within a "
        f"participant or of uncorrelated maps. No distance in a cluster exceeds {rule}. "
        "Unless related pairs form a hump or a tail of their own, the threshold is arbitrary.",
    )


def _rows(table: pd.DataFrame, n: int, level: str) -> Table:
    header = ["Cluster", "Region", "MNI (mm)", f"Members of {n}", "Locked", "dSPM", "t"]
    rows = [
        [
            cluster_name(level, row.cluster) + ("" if row.locked else " (not locked)"),
            *(region_of(row), coordinates_of(row), row.members, row.locked_members),
            number(row.amplitude),
            *(number(row.median_t, ".1f"), number(row.silhouette), number(row.stability)),
        ]
        for _, row in table.iterrows()
    ]
    return Table(
        [*header, "Silhouette", "Stability"],
        rows,
        "Locked counts the members that pass their test; dSPM and t are the medians of their "
        "peaks. A silhouette near 1 marks a tight cluster, far from the others. Stability "
        "is over FastICA's starts. The clusters.tsv file lists all that are not locked.",
    )


def _portraits(
    result: Result[ComponentsGroupSummary],
    condition: str,
    group: ClusteringSummary,
    table: pd.DataFrame,
    level: str,
) -> list[Block]:
    entities = {"cond": result.summary.conditions[condition].label, "test": group.label}
    maps, blocks = result.source_map(stat="magnitude", **entities), list[Block]()
    courses, members = result.table("courses", **entities), result.table("members", **entities)
    everyone = {f"sub-{subject}" for subject in group.participants}
    for index, row in table.iterrows():
        name, course = cluster_name(level, row.cluster), courses[courses.cluster == row.cluster]
        panels = {
            title: course_panel(result, condition, mean, (low, high))
            for title, columns in (
                (f"Cluster {name}", ["mean", "low", "high"]),
                (f"Region: {region_of(row)}", ["region_mean", "region_low", "region_high"]),
            )
            for mean, low, high in [course[columns].to_numpy(float).T]
        }
        absent = sorted(everyone - set(members.participant_id[members.cluster == row.cluster]))
        caption = (
            f"Cluster {name}{'' if row.locked else ', not stimulus-locked'}: {place_of(row)}. "
            f"Members: {f'all but {listing(absent)}' if absent else 'all'} ({row.members}, "
            f"{row.locked_members} of them locked). Silhouette {number(row.silhouette)}."
            " Shading is the mean's 95% interval, and no test: signs are chosen to agree, so it "
            "can leave zero in noise too."
        )
        if not blocks:
            caption += " The region's course is its first principal component."
        blocks.append(map_with_courses(np.asarray(maps[index]), panels, caption))
    return blocks
