"""The group step: consistent networks, comparisons, correlations and the split-cohort check."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.analyses.group_tests import having, split_into_groups
from bids_app.analyses.interface import Group
from bids_app.analyses.networks import consistent
from bids_app.analyses.networks.cohort import Cohort, gather
from bids_app.analyses.networks.columns import TABLES
from bids_app.analyses.networks.comparisons import Comparison
from bids_app.analyses.networks.contrasts import Contrast, plan_contrasts, state_contrasts, title_of
from bids_app.analyses.networks.nodes import NODE_COLUMNS
from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.analyses.networks.stored import EVERYBODY, MEASURES, POWER, state_entities
from bids_app.dataset.derivatives import StepFiles
from bids_app.dataset.names import entity_labels, spelled_labels
from bids_app.dataset.records import Summary
from bids_app.errors import SettingsError
from bids_app.notes import Notes
from bids_app.numerics.blocks import map_blocks
from bids_app.wording import listing


def run(group: Group, settings: NetworksSettings, files: StepFiles, notes: Notes) -> Summary:
    cohort, first = gather(group.members, settings, notes), next(iter(group.members.values()))
    subjects = list(group.members)
    for column in group.design.nuisance:
        subjects = having(column, group.table, subjects, "all networks and tests", notes)
    groups = split_into_groups(group.design, group.table, subjects, notes)
    if EVERYBODY in groups:
        raise SettingsError(
            "group.by", f"One group is called '{EVERYBODY}', as everybody is.", "Rename that group."
        )
    sets, writer = {EVERYBODY: subjects, **groups}, _Writer(cohort, group, files)
    seed = first.record.settings["random_seed"]
    comparisons = [
        Comparison(c, cohort, group, seed) for c in plan_contrasts(cohort, group, sets, notes)
    ]
    comparisons = _possible(comparisons, notes)
    halves = consistent.split_in_halves(subjects, groups)
    if not halves:
        notes.remark("There are too few participants for a split-cohort check.")
    repeated = [Comparison(c, cohort, group, seed) for c in state_contrasts(cohort, halves)]
    about = {"Description": "Each source's parcel, as in node_index; 0 for none"}
    labels = first.surface_map(first.summary["labels"]).astype(int)
    return {
        "sources": first.summary["sources"],
        "edges_kept": int(cohort.mask.sum()),
        "states": cohort.states,
        "sets": sets,
        "split": halves,
        "labels": files.surface_map(labels, np.zeros(1), about, stat="parcel"),
        "nodes": files.table(cohort.nodes, "nodeindices", NODE_COLUMNS),
        "mask": writer.matrix(1.0, "1 for each edge that all participants keep", meas="mask"),
        **writer.networks(sets, notes),
        **writer.comparisons(comparisons),
        "power": writer.table("power", _mean_power(cohort, sets)),
        "halves": writer.table("halves", [pd.DataFrame(consistent.agreement_rows(cohort, halves))]),
        "replication": writer.table(
            "replication", [c.whole(networks=False) for c in repeated if c.samples]
        ),
    }


def _possible(comparisons: Sequence[Comparison], notes: Notes) -> list[Comparison]:
    for comparison in comparisons:
        title, tested = title_of(comparison.contrast.key), {band for band, _ in comparison.samples}
        if lacking := [band for band in comparison.cohort.settings.bands if band not in tested]:
            notes.warn(
                f"There is no test of {title}{f' in {listing(lacking)}' * bool(tested)}: it has "
                "too few participants, or a column is constant or follows from group.nuisance."
            )
    if any(c.group.design.nuisance and c.contrast.kind != "covariate" for c in comparisons):
        notes.remark("Densities are compared without adjusting for group.nuisance.")
    return [comparison for comparison in comparisons if comparison.samples]


def _mean_power(cohort: Cohort, sets: consistent.Sets) -> Iterator[pd.DataFrame]:
    for state, band in cohort.seconds:
        for name, subjects in sets.items():
            if len(rows := consistent.rows_of(cohort.recorded[state, band, POWER], subjects)):
                key = {"state": state, "group": name, "band": band}
                yield pd.DataFrame(key | {"parcel": cohort.nodes.name, "power": rows.mean()})


@dataclass(frozen=True)
class _Writer:
    cohort: Cohort
    group: Group
    files: StepFiles

    def table(self, suffix: str, parts: Iterable[pd.DataFrame]) -> str | None:
        """Nothing is written for no parts; with parts but no rows, the header is."""
        if not (given := [part for part in parts if len(part.columns)]):
            return None
        table = pd.concat([part for part in given if len(part)] or given)[[*TABLES[suffix]]]
        return self.files.table(table, suffix, TABLES[suffix] | self._sources)

    def matrix(self, edges: np.ndarray | float, description: str, **entities: str) -> str:
        about = {"Description": description} | self._sources
        return self.files.matrix(self.cohort.matrix(edges), about, **entities)

    def networks(self, sets: consistent.Sets, notes: Notes) -> Summary:
        found, means = list(consistent.find_networks(self.cohort, sets)), []
        labels = spelled_labels(list(sets)[1:], "group.by") | {EVERYBODY: ""}
        for network in (n for n in found if n.key["k"] == self.cohort.settings.k[0]):
            key = {name: str(value) for name, value in network.key.items() if name != "k"}
            entities = self._entities(key) | {"test": labels[key["group"]]}
            what = f"{MEASURES[key['measure']]} of {len(network.edges)} participants"
            mean = self.matrix(
                network.edges.mean().to_numpy(), f"{what}: the mean", stat="mean", **entities
            )
            shares = f"{what}: the share who have each consistent edge, at k = {network.key['k']}"
            self.matrix(network.frequency, shares, stat="frequency", **entities)
            means.append(key | {"file": mean})
        facts = pd.DataFrame(network.facts for network in found)
        _warn_of_weak_networks(facts[facts.k == self.cohort.settings.k[0]], notes)
        return {
            "means": means,
            "networks": self.table("networks", [facts]),
            "edges": self.table(
                "edges", (p for n in found for p in consistent.edge_rows(n, self.cohort))
            ),
            "members": self.table(
                "members", (consistent.member_rows(n, self.cohort) for n in found)
            ),
        }

    def comparisons(self, comparisons: Sequence[Comparison]) -> Summary:
        whole = map_blocks(
            lambda one: comparisons[one.start].whole(), len(comparisons), 1, self.group.n_jobs
        )
        labels, differences = _labels([c.contrast for c in comparisons]), []
        for comparison, label in zip(comparisons, labels, strict=True):
            contrast = comparison.contrast
            for band, measure in comparison.samples:
                table = comparison.local(band, measure)
                differences.append(table if measure == POWER else table[table.significant])
                key = {"state": contrast.state, "band": band, "measure": measure}
                entities = self._entities(key) | {"test": label}
                what = f"{title_of(contrast.key)}, edge by edge: "
                name, text = (
                    ("rho", "Spearman's rho")
                    if contrast.kind == "covariate"
                    else ("z", "Wilcoxon's z")
                )
                if measure != POWER:
                    self.matrix(table.statistic.to_numpy(), what + text, stat=name, **entities)
                    log_p = 0.0 - np.log10(np.maximum(table.p.to_numpy(), 1e-300))
                    self.matrix(log_p, what + "−log10 p, uncorrected", stat="logp", **entities)
        return {
            "contrasts": [comparison.contrast.key for comparison in comparisons],
            "comparisons": self.table("comparisons", (t for t in whole if t.n_second.any())),
            "correlations": self.table("correlations", (t for t in whole if not t.n_second.any())),
            "differences": self.table("differences", differences),
        }

    @cached_property
    def _sources(self) -> Summary:
        """Each participant's table of parcels stands for the matrices beside it."""
        return {"Sources": [f"bids::{m.summary['nodes']}" for m in self.group.members.values()]}

    def _entities(self, key: dict[str, str]) -> dict[str, str]:
        state, band = key["state"], key["band"]
        entities = {"band": entity_labels([band], "networks.bands")[band], "meas": key["measure"]}
        own = (member.summary["tasks"].get(state, ()) for member in self.group.members.values())
        tasks = [task for tasks in own for task in tasks]
        return entities | (state_entities(state, tasks) if state else {})


def _labels(contrasts: Sequence[Contrast]) -> list[str]:
    """In file names. The state has its own entity."""
    titles = [title_of(contrast.key | {"state": ""}) for contrast in contrasts]
    labels = spelled_labels(titles, "[group]")
    return [labels[title] for title in titles]


def _warn_of_weak_networks(facts: pd.DataFrame, notes: Notes) -> None:
    inverted = facts[2 * facts.negative > facts.edges]
    if len(inverted):
        notes.warn(
            f"Most consistent AAC edges in {listing(inverted.band.unique())} have a mean below "
            "zero. The regression alone lowers AAC, so these are the least coupled edges, not the "
            "most; "
            'see networks.aac_ranking = "signed".'
        )
