"""The sidecars of the groups' clusters, and of their tests."""

from typing import Any

from bids_app.analyses.components.stored import (
    DSPM,
    GATING_COLUMNS,
    LOCKING_COLUMNS,
    RESPONDS_COLUMN,
)
from bids_app.source_maps.peaks import PLACE_COLUMNS

Sidecar = dict[str, Any]

_CLUSTER = {"Description": "From 1: the stimulus-locked first, and within each kind by amplitude"}
_SILHOUETTE = {"Description": "From −1 to 1, among the clusters that were kept"}
_PARTICIPANT = {"Description": "As in participants.tsv"}

DISTANCES: Sidecar = {
    "Description": "The histogram of distances below 1 between different participants' components",
    "distance": {"Description": "The middle of the bin"},
    "pairs": {"Description": "Of components"},
}
CLUSTERS: Sidecar = {
    "Description": "Each cluster, placed at the peak of its mean map off the medial wall",
    "cluster": _CLUSTER,
    **PLACE_COLUMNS,
    "members": {"Description": "Participants, with one component each"},
    "locked_members": {"Description": "Those whose component is stimulus-locked"},
    "locked": {"Description": "Whether they are more than half"},
    "amplitude": {"Description": "The median of the members' largest responses", "Units": DSPM},
    "median_t": {"Description": "Of the members' tests of locking"},
    "silhouette": _SILHOUETTE,
    "spread": {"Description": "The mean distance between its members"},
    "stability": {"Description": "The members' mean over the starts of FastICA"},
}
MEMBERS: Sidecar = {
    "Description": "The components in each cluster",
    "cluster": _CLUSTER,
    "participant_id": _PARTICIPANT,
    "component": {"Description": "Its number in the participant's files"},
    "silhouette": _SILHOUETTE,
    **LOCKING_COLUMNS,
    **GATING_COLUMNS,
    **RESPONDS_COLUMN,
    "sign": {"Description": "What its time course was multiplied by for the average"},
    "lag": {"Description": "How much earlier it was moved for the average", "Units": "s"},
    **{
        f"region_{name}": {"Description": f"{name} of the region that the cluster peaks in"}
        for name in GATING_COLUMNS
    },
}
CLUSTER_COURSES: Sidecar = {
    "Description": "The members' mean time course, and that of the region the cluster peaks in",
    "cluster": _CLUSTER,
    "time": {"Description": "From the event, or from the onset if aligned", "Units": "s"},
    **{
        prefix + name: {"Description": description, "Units": DSPM}
        for prefix in ("", "region_")
        for name, description in (
            ("mean", "Over the members"),
            ("low", "Of the mean's 95% interval"),
            ("high", "Of the mean's 95% interval"),
        )
    },
}
CLUSTER_MAGNITUDE: Sidecar = {
    "Description": "The mean of the members' maps, each with its peak at 1. The arrays are "
    "clusters, and Times holds their numbers",
    "Units": "1",
}
COVARIATES: Sidecar = {
    "Description": "The values of group.covariates that were used",
    "participant_id": _PARTICIPANT,
}


_NUMBER = {"Description": "Its number in that group"}
_GROUP = {"Description": "A level of group.by, or n/a for everybody"}
_TESTED = {
    "p": {"Description": "Two-sided and uncorrected"},
    "q": {"Description": "p adjusted for the false discovery rate, among the rows of its kind"},
}
GATING: Sidecar = {
    "Description": "Gating in the members that respond, in each stimulus-locked cluster",
    "group": _GROUP,
    "cluster": _NUMBER,
    "course": {"Description": "The 'component', or the 'region' that the cluster peaks in"},
    "n": {"Description": "Participants"},
    "a1": {"Description": "The mean amplitude after the first stimulus", "Units": DSPM},
    "a2": {"Description": "The mean amplitude after the second", "Units": DSPM},
    "n_ratios": {"Description": "Those of them whose a1 is positive"},
    "ratio": {"Description": "The mean of their ratios"},
    "sd": {"Description": "Of their ratios"},
    "median": {"Description": "Of their ratios"},
    "t": {"Description": "Paired, of a1 against a2, with n − 1 degrees of freedom"},
    **_TESTED,
}
MATCHES: Sidecar = {
    "Description": "Stimulus-locked clusters matched across groups, with Welch's test of gating",
    **{
        f"{side}_{name}": column
        for side in ("first", "second")
        for name, column in (("group", _GROUP), ("cluster", _NUMBER))
    },
    "distance": {"Description": "Between the two clusters' averages"},
    "first_n": {"Description": "Ratios in the first cluster"},
    "second_n": {"Description": "Ratios in the second"},
    "difference": {"Description": "Of the mean ratios, first less second"},
    "t": {"Description": "Welch's"},
    "df": {"Description": "Its degrees of freedom"},
    **_TESTED,
}
CORRELATIONS: Sidecar = {
    "Description": "Pearson correlations of gating ratios with columns of participants.tsv",
    "column": {"Description": "One of group.covariates"},
    "group": _GROUP,
    "cluster": _NUMBER,
    "second_group": {"Description": "If a matched pair of clusters is pooled"},
    "second_cluster": _NUMBER,
    "n": {"Description": "Participants"},
    "r": {"Description": "Pearson's"},
    **_TESTED,
}
