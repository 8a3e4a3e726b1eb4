"""The consistent networks of each state and group, and their agreement between half-cohorts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.analyses.networks.group.cohort import CohortConnectivity
from bids_app.analyses.networks.stored import POWER
from bids_app.stats.networks import EdgeSelection

Sets = Mapping[str, Sequence[str]]  # participants, by the name of their group

_FEWEST_IN_A_HALF = 3


@dataclass(frozen=True)
class Network:
    """Of one state, group, band, measure and k, beside that of the same people's simulations."""

    key: dict[str, object]
    edges: pd.DataFrame  # (participants, edges)
    frequency: np.ndarray  # (edges,), 0 outside the network
    overlap: np.ndarray
    uncoupled: np.ndarray  # the frequency there

    @property
    def row(self) -> dict[str, object]:
        inside, spurious = self.frequency > 0, self.uncoupled > 0
        return self.key | {
            "n": len(self.edges),
            "edges": inside.sum(),
            "density": inside.mean(),
            "negative": np.sum(inside & (self.edges.mean().to_numpy() < 0)),
            "uncoupled_density": spurious.mean(),
            "shared": np.sum(inside & spurious),
        }


def select(cohort: CohortConnectivity, edges: np.ndarray, measure: str, k: float) -> EdgeSelection:
    settings = cohort.settings
    return EdgeSelection.of(cohort.for_ranking(edges, measure), k, settings.q, settings.rule)


def rows_of(table: pd.DataFrame, subjects: Sequence[str]) -> pd.DataFrame:
    return table[table.index.isin(subjects)]


def find_networks(cohort: CohortConnectivity, sets: Sets) -> Iterator[Network]:
    for (state, band, measure), table in cohort.recorded.items():
        if measure == POWER:
            continue
        for group, subjects in sets.items():
            if not len(edges := rows_of(table, subjects)):
                continue
            simulated = cohort.uncoupled[band, measure].loc[edges.index].to_numpy()
            if measure == "aac":  # at the data's level, absolute values favour the same tail
                simulated = simulated + np.mean(edges.to_numpy() - simulated, 1, keepdims=True)
            for k in cohort.settings.k:
                selection = select(cohort, edges.to_numpy(), measure, k)
                key = {"state": state, "group": group, "band": band, "measure": measure, "k": k}
                spurious = select(cohort, simulated, measure, k).frequency
                yield Network(key, edges, selection.frequency, selection.overlap, spurious)


def edge_rows(network: Network, cohort: CohortConnectivity) -> pd.DataFrame:
    frequencies = np.array([network.frequency, network.uncoupled])
    signals, inside = np.nonzero(frequencies)
    first, second = cohort.nodes.name.to_numpy()[cohort.ends[:, inside]]
    return pd.DataFrame(
        {
            **network.key,
            "signals": np.array(["recorded", "uncoupled"])[signals],
            "first_parcel": first,
            "second_parcel": second,
            "frequency": frequencies[signals, inside],
            "mean": network.edges.mean().to_numpy()[inside],
        }
    )


def participant_rows(network: Network, cohort: CohortConnectivity) -> pd.DataFrame:
    subjects = network.edges.index
    seconds = cohort.entries.seconds[network.key["state"], network.key["band"]][subjects]
    table = pd.DataFrame({"participant_id": "sub-" + subjects, **network.key, "seconds": seconds})
    return table.assign(strength=network.edges.mean(axis=1), overlap=network.overlap)


def split_in_halves(subjects: Sequence[str], groups: Sets) -> dict[str, list[str]]:
    """The earlier and the later labels, of each group by itself. Empty if they are too few."""
    grouped = {subject for in_group in groups.values() for subject in in_group}
    first: list[str] = []
    odd = 0
    for in_group in (*groups.values(), [s for s in subjects if s not in grouped]):
        first += sorted(in_group, key=lambda label: label.zfill(20))[: (len(in_group) + odd) // 2]
        odd = (odd + len(in_group)) % 2
    halves = {
        "first half": [s for s in subjects if s in first],
        "second half": [s for s in subjects if s not in first],
    }
    return halves if min(map(len, halves.values())) >= _FEWEST_IN_A_HALF else {}


def agreement_rows(cohort: CohortConnectivity, halves: Sets) -> Iterator[dict[str, object]]:
    for (state, band, measure), table in cohort.recorded.items():
        parts = [rows_of(table, subjects) for subjects in halves.values()]
        if measure == POWER or min(map(len, parts), default=0) < _FEWEST_IN_A_HALF:
            continue
        simulated = [cohort.uncoupled[band, measure].loc[part.index] for part in parts]
        first, second = (
            select(cohort, part.to_numpy(), measure, cohort.settings.k[0]).frequency > 0
            for part in parts
        )
        sizes = first.sum() + second.sum()
        yield {
            **{"state": state, "band": band, "measure": measure, "k": cohort.settings.k[0]},
            **{"n_first": len(parts[0]), "n_second": len(parts[1])},
            "r": np.corrcoef([part.mean() for part in parts])[0, 1],
            "uncoupled_r": np.corrcoef([part.mean() for part in simulated])[0, 1],
            **{"edges_first": first.sum(), "edges_second": second.sum()},
            "dice": 2 * np.sum(first & second) / sizes if sizes else np.nan,
        }
