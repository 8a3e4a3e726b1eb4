"""The participants' results, side by side on the edges that all of them keep."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.analyses.networks.stored import MEASURES, POWER, matrix_entities, table_of
from bids_app.analyses.networks.summary import NetworksSummary
from bids_app.derivatives.names import entity_labels
from bids_app.derivatives.reader import Result
from bids_app.errors import DataError, SettingsError
from bids_app.notes import Notes
from bids_app.second_level.group import common_space
from bids_app.stats.networks import as_matrix
from bids_app.wording import listing, span, who_said_what

Results = Mapping[str, Result[NetworksSummary]]


@dataclass(frozen=True)
class CohortConnectivity:
    """A table has a row for each participant who has it, and a column for each edge or parcel."""

    settings: NetworksSettings
    nodes: pd.DataFrame
    mask: np.ndarray  # (all edges,), in the order of the upper triangle
    recorded: dict[tuple[str, str, str], pd.DataFrame]  # by state, band, and measure or POWER
    uncoupled: dict[tuple[str, str], pd.DataFrame]  # by band and measure
    entries: pd.DataFrame  # by state, band and subject: seconds, and each measure's or POWER's URI

    @property
    def states(self) -> list[str]:
        return list(dict.fromkeys(state for state, _, _ in self.recorded))

    @property
    def ends(self) -> np.ndarray:
        """(2, edges): the parcels of each edge in use."""
        return np.array(np.triu_indices(len(self.nodes), 1))[:, self.mask]

    def matrix(self, edges: np.ndarray | float) -> np.ndarray:
        every = np.zeros(len(self.mask))
        every[self.mask] = edges
        return as_matrix(every)

    def for_ranking(self, edges: np.ndarray, measure: str) -> np.ndarray:
        """Values whose absolute size says how strong an edge is."""
        return edges + 2 if measure == "aac" and self.settings.aac_ranking == "signed" else edges


def gather(results: Results, settings: NetworksSettings, notes: Notes) -> CohortConnectivity:
    common_space(results)
    nodes = _common_nodes(results)
    upper = np.triu_indices(len(nodes), 1)
    mask = np.all([result.matrix(meas="mask")[upper] for result in results.values()], axis=0)
    _check_mask(int(mask.sum()), results, settings, notes)
    recorded: dict[tuple[str, str, str], dict[str, np.ndarray]] = {}
    uncoupled: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    entries = []
    for label, result in results.items():
        power = table_of(result, "power").groupby(["state", "band"]).power
        (power_uri,) = result.uris("power")
        for entry in result.summary.entries:
            key, row = (entry.state, entry.band), dict(entry, subject=label) | {POWER: power_uri}
            recorded.setdefault((*key, POWER), {})[label] = power.get_group(key).to_numpy()
            for measure in MEASURES:
                entities = matrix_entities(*key, measure)
                edges = result.matrix(**entities)[upper][mask]
                recorded.setdefault((*key, measure), {})[label] = edges
                (row[measure],) = result.uris("relmat", **entities)
            entries.append(row)
        for band, measure in product({entry.band for entry in result.summary.entries}, MEASURES):
            simulated = result.matrix(stat="uncoupled", **matrix_entities("", band, measure))
            uncoupled.setdefault((band, measure), {})[label] = simulated[upper][mask]
    states = settings.states or sorted({state for state, _, _ in recorded})
    entity_labels(states, "networks.states")  # separate jobs may each have checked only some
    order = [(s, band) for s in states for band in settings.bands if (s, band, POWER) in recorded]
    cohort = CohortConnectivity(
        settings,
        nodes,
        mask,
        {(*key, m): _by_subject(recorded[*key, m]) for key in order for m in (*MEASURES, POWER)},
        {key: _by_subject(rows) for key, rows in uncoupled.items()},
        pd.DataFrame(entries).set_index(["state", "band", "subject"]).sort_index(),
    )
    _report_gaps(cohort, list(states), list(results), notes)
    return cohort


def _by_subject(rows: Mapping[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame(np.array(list(rows.values())), index=list(rows))


def _common_nodes(results: Results) -> pd.DataFrame:
    tables = {label: table_of(result, "nodeindices") for label, result in results.items()}
    first, columns = next(iter(tables)), ["name", "x", "y", "z", "sources"]
    for label, table in tables.items():
        if not table[columns].equals(tables[first][columns]):
            raise DataError(
                f"sub-{label}",
                f"Its parcels are not those of sub-{first}.",
                "Run the participant level again for everybody, with one annotation.",
            )
    return tables[first]


def _check_mask(kept: int, results: Results, settings: NetworksSettings, notes: Notes) -> None:
    counts = {f"sub-{label}": result.summary.edges_kept for label, result in results.items()}
    fewest = min(counts, key=counts.__getitem__)
    if min(settings.k) * kept < 1:
        raise SettingsError(
            "networks.k",
            f"{min(settings.k):g} of the {kept} edges that all participants keep is no edge; "
            f"{fewest} keeps {counts[fewest]}.",
            "Raise it, use more parcels, or leave that participant out with --participant-label.",
        )
    text = (
        "The participants' sensors differ, so their fidelity masks keep "
        f"{span(counts.values(), ',')} edges (the fewest for {fewest}). The group uses the "
        f"{kept:,} that all keep."
    )
    if kept < 0.8 * max(counts.values()):
        notes.warn("fidelity-masks-differ", text)
    elif kept < max(counts.values()):
        notes.remark("fidelity-masks-differ", text)


def _report_gaps(
    cohort: CohortConnectivity, states: list[str], everybody: list[str], notes: Notes
) -> None:
    gaps: dict[str, list[str]] = {}
    for label in everybody:
        for state in states:
            bands = cohort.settings.bands
            lacking = [b for b in bands if (state, b, label) not in cohort.entries.index]
            what = state if len(lacking) == len(bands) else f"{state} in {listing(lacking)}"
            if lacking:
                gaps.setdefault(f"sub-{label}", []).append(what)
    for what, names in who_said_what(gaps).items():
        notes.warn(
            "left-out-of-state",
            f"Left out of {what}, and of its comparisons, having no result for it: "
            f"{listing(names, len(names))}.",
        )
