"""The columns of the group's tables."""

from typing import Any

Columns = dict[str, dict[str, Any]]


def _described(**columns: str) -> Columns:
    return {name: {"Description": text} for name, text in columns.items()}


_WHAT = _described(band="As in networks.bands", measure="ppc, aac or power")
_K = _described(k="The share of each participant's edges that count as strong")
_SET = _described(state="The task, or the name of the events", group="all, or a level of group.by")
_NETWORK = _SET | _WHAT | _K
_ENDS = _described(
    first_parcel="Its name in nodeindices.tsv", second_parcel="The edge's other end, if any"
)
_CONTRAST = _described(
    kind="states (paired), groups or covariate",
    test="The two sides, or the column of participants.tsv",
    state="The one in which groups are compared or a covariate is tested",
    group="Whose states are compared, or among whom a covariate is tested",
)
_RESULT = _described(
    first="The first side's mean or density; power is in dB",
    second="The second side's",
    statistic="Wilcoxon's z, positive if the first side is higher; Spearman's rho; for density, "
    "the difference less its mean under permutation",
    p="Two-sided, uncorrected",
    q="Adjusted by Benjamini and Hochberg: over bands and measures, or over edges or parcels",
    significant="By networks.correction at networks.alpha",
)
_SIZES = _described(n_first="Participants on the first side", n_second="On the second")
_QUANTITY = _described(quantity="strength (the mean over edges or parcels), overlap or density")
_WHOLE = _CONTRAST | _WHAT | _QUANTITY | _K | _SIZES | _RESULT

TABLES: dict[str, Columns] = {
    "networks": _NETWORK
    | _described(
        n="Participants",
        edges="Those of the consistent network",
        density="Their share of the edges in use",
        negative="Those of them whose mean is below zero",
        uncoupled_density="The density of the same participants' simulations without coupling",
        shared="Edges that are in both networks",
    ),
    "edges": _NETWORK
    | _described(signals="recorded, or uncoupled for the simulations")
    | _ENDS
    | _described(
        frequency="The share of the participants who have it among their strongest",
        mean="Of the recorded measure",
    ),
    "members": _described(participant_id="As in participants.tsv")
    | _NETWORK
    | _described(
        seconds="Of signal used",
        strength="The mean over the edges in use",
        overlap="The share of the network's total frequency on their strongest edges",
    ),
    "power": _SET | _described(band="As in networks.bands", parcel="Its name", power="Mean, in dB"),
    "comparisons": _WHOLE,
    "correlations": _WHOLE,
    "replication": _WHOLE,
    "differences": _CONTRAST | _WHAT | _ENDS | _RESULT,
    "halves": _described(state="The task, or the name of the events")
    | _WHAT
    | _K
    | _SIZES
    | _described(
        r="Pearson's correlation of the two halves' mean matrices",
        uncoupled_r="The same of their simulations without coupling",
        edges_first="In the first half's consistent network",
        edges_second="In the second's",
        dice="Twice the edges in both, over the sum of these",
    ),
}
