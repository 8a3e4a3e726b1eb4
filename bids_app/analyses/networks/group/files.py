"""Writes the group's tables and matrices."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.analyses.networks.group.cohort import CohortConnectivity
from bids_app.analyses.networks.group.columns import TABLES
from bids_app.analyses.networks.group.comparisons import ContrastTests
from bids_app.analyses.networks.group.consistent import Network, edge_rows, participant_rows
from bids_app.analyses.networks.group.contrasts import label_of, title_of
from bids_app.analyses.networks.stored import (
    EVERYBODY,
    MEASURES,
    NODE_COLUMNS,
    POWER,
    state_entities,
    write_labels,
)
from bids_app.derivatives.names import entity_labels, spelled_labels
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from bids_app.numerics.blocks import map_blocks
from bids_app.second_level.group import Group
from bids_app.second_level.legacy import map_sources, sources_of


@dataclass(frozen=True)
class GroupFiles:
    cohort: CohortConnectivity
    group: Group
    files: StepFiles

    def table(self, suffix: str, parts: Iterable[pd.DataFrame]) -> str | None:
        """Nothing is written for no parts; with parts but no rows, the header is."""
        if not (given := [part for part in parts if len(part.columns)]):
            return None
        table = pd.concat([part for part in given if len(part)] or given)[[*TABLES[suffix]]]
        sources = sources_of(self.cohort.entries[[*MEASURES, POWER]].to_numpy().flat)
        return self.files.table(table, suffix, TABLES[suffix] | {"Sources": sources})

    def parcels(self) -> UntypedSummary:
        results = self.group.results
        first = next(iter(results.values()))
        sources = {
            key: {
                "Sources": map_sources(results, {s: [m.summary[key]] for s, m in results.items()})
            }
            for key in ("labels", "nodes", "mask")
        }
        labels = first.source_map(first.summary["labels"])[0].astype(int)
        sidecar = {"Description": "1 for each edge that all participants keep"} | sources["mask"]
        return {
            "labels": write_labels(labels, self.files, **sources["labels"]),
            "nodes": self.files.table(
                self.cohort.nodes, "nodeindices", NODE_COLUMNS | sources["nodes"]
            ),
            "mask": self.files.matrix(self.cohort.matrix(1.0), sidecar, meas="mask"),
        }

    def networks(self, networks: Sequence[Network], groups: Sequence[str]) -> UntypedSummary:
        labels, k = spelled_labels(groups, "group.by") | {EVERYBODY: ""}, self.cohort.settings.k[0]
        means = []
        for network in (network for network in networks if network.key["k"] == k):
            key = {name: str(value) for name, value in network.key.items() if name != "k"}
            values = {
                "mean": (network.edges.mean().to_numpy(), "the mean"),
                "frequency": (network.frequency, f"who have each consistent edge, at k = {k:g}"),
            }
            sides = [(key["state"], network.edges.index)]
            paths = self._matrices(values, key, sides, labels[key["group"]])
            means.append(key | {"path": paths[0]})
        return {
            "means": means,
            "networks": self.table("networks", [pd.DataFrame(one.row for one in networks)]),
            "edges": self.table("edges", (edge_rows(one, self.cohort) for one in networks)),
            "members": self.table(
                "members", (participant_rows(one, self.cohort) for one in networks)
            ),
        }

    def comparisons(self, comparisons: Sequence[ContrastTests]) -> UntypedSummary:
        def whole(one: slice) -> pd.DataFrame:
            return comparisons[one.start].whole()

        tables = map_blocks(whole, len(comparisons), 1, self.group.n_jobs)
        labels = [label_of(one.contrast) for one in comparisons]
        entity_labels(labels, "[group]")
        if len(set(zip(labels, (one.contrast.state for one in comparisons), strict=True))) < len(
            labels
        ):
            raise SettingsError("[group]", "Two tests would share their files.", "Rename a group.")
        local = map(self._local, comparisons, labels)
        return {
            "contrasts": [
                {
                    "key": one.contrast.key,
                    "sides": [side.name for side in one.contrast.sides],
                    "unequal_durations": bool(one.unequal_durations),
                }
                for one in comparisons
            ],
            "comparisons": self.table("comparisons", (t for t in tables if t.n_second.any())),
            "correlations": self.table("correlations", (t for t in tables if not t.n_second.any())),
            "differences": self.table("differences", (part for parts in local for part in parts)),
        }

    def _local(self, comparison: ContrastTests, label: str) -> Iterator[pd.DataFrame]:
        """Writes the tests of all edges, and gives the rows of parcels and significant edges."""
        contrast = comparison.contrast
        name = "rho" if contrast.kind == "covariate" else "z"
        for (band, measure), sample in comparison.samples.items():
            table = comparison.local(band, measure)
            if measure != POWER:
                log_p = 0.0 - np.log10(np.maximum(table.p.to_numpy(), 1e-300))
                values = {
                    name: (table.statistic.to_numpy(), f"{name} of {title_of(contrast.key)}"),
                    "logp": (log_p, f"−log10 p of {title_of(contrast.key)}, uncorrected"),
                }
                key = {"state": contrast.state, "band": band, "measure": measure}
                states = [side.state for side in contrast.sides]
                self._matrices(values, key, zip(states, sample.subjects, strict=True), label)
            yield table if measure == POWER else table[table.significant]

    def _matrices(
        self,
        values: Mapping[str, tuple[np.ndarray, str]],
        key: Mapping[str, str],
        sides: Iterable[tuple[str, pd.Index]],
        label: str,
    ) -> list[str]:
        """`values` are edges and their description, by stat; `sides` say whose matrices went in."""
        state, band, measure = key["state"], key["band"], key["measure"]
        entities = {"band": entity_labels([band], "")[band], "test": label, "meas": measure}
        if state:
            tasks = (m.summary["tasks"].get(state, ()) for m in self.group.results.values())
            entities |= state_entities(state, (task for listed in tasks for task in listed))
        paths = self.cohort.entries[measure]
        sources = sources_of(
            path for side, subjects in sides for path in paths[side, band][subjects]
        )
        return [
            self.files.matrix(
                self.cohort.matrix(edges),
                {"Description": f"{MEASURES[measure]}: {text}; 0 where masked", "Sources": sources},
                stat=stat,
                **entities,
            )
            for stat, (edges, text) in values.items()
        ]
