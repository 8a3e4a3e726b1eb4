"""Figures that the reports of both levels share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.analyses.networks.stored import MEASURES, matrix_entities, table_of
from bids_app.anatomy.templates.cortex import FULL, template_cortex
from bids_app.derivatives.reader import StoredStep
from bids_app.numerics.blocks import blocks
from bids_app.report.blocks import Picture
from bids_app.report.figures.networks import Edges, GlassBrain, matrix_figure
from bids_app.report.figures.series import Series
from bids_app.source_maps.figures import side_by_side, signed_scale

_MAPS_IN_A_ROW = 8
_CHANCE = {
    "ppc": "Without coupling it is small but positive, and falls with the duration.",
    "aac": "Without coupling it is a little below zero, most of all in narrow bands.",
}
_ORDER = "Parcels run from the front to the back in each hemisphere; grey edges are masked."


@dataclass(frozen=True)
class NetworkFigures:
    result: StoredStep

    @cached_property
    def nodes(self) -> pd.DataFrame:
        return table_of(self.result, "nodeindices")

    @cached_property
    def glass_brain(self) -> GlassBrain:
        left, right = template_cortex(FULL).hemispheres
        triangles = np.r_[left.triangles, right.triangles + len(left.points)]
        centres = self.nodes[list("xyz")].to_numpy() / 1000
        return GlassBrain(template_cortex(FULL).positions, triangles, centres)

    def edges(self, rows: pd.DataFrame, column: str) -> Edges:
        names = pd.Index(self.nodes.name)
        ends = [names.get_indexer(rows[end]) for end in ("first_parcel", "second_parcel")]
        return Edges(np.array(ends), rows[column].to_numpy(float))

    def matrices(self, columns: Sequence[Mapping[str, np.ndarray]], caption: str) -> Picture:
        """Each column holds matrices, by title."""
        hidden = np.where(self.result.matrix(meas="mask") > 0, 0.0, np.nan)
        values = [{title: x + hidden for title, x in column.items()} for column in columns]
        n_left = int(self.nodes.name.str.startswith("L").sum())
        return Picture.of(matrix_figure(values, n_left), f"{caption} {_ORDER}")

    def coupling(
        self, entries: pd.DataFrame, measure: str, what: str = "", stat: str = ""
    ) -> Picture:
        """`entries` has the columns state and band."""
        columns: dict[str, dict[str, np.ndarray]] = {}
        for state, band in self.in_band_order(entries)[["state", "band"]].to_numpy():
            matrix = self.result.matrix(stat=stat, **matrix_entities(state, band, measure))
            columns.setdefault(band, {})[f"{measure.upper()}, {band}, {state}"] = matrix
        return self.matrices(
            list(columns.values()),
            f"{MEASURES[measure]}{what}. It has no unit, and each band has one scale. "
            f"{_CHANCE[measure]}",
        )

    def in_band_order(self, table: pd.DataFrame) -> pd.DataFrame:
        order = pd.Index(list(self.result.settings(NetworksSettings).bands))
        return table.sort_values("band", kind="stable", key=order.get_indexer)

    def parcel_maps(
        self, maps: Mapping[str, np.ndarray], label: str, caption: str
    ) -> Iterator[Picture]:
        """Each of `maps` has a signed value for each parcel, or NaN."""
        labels = self.result.source_map(stat="parcel")[0].astype(int)
        values = np.c_[np.full(len(maps), np.nan), np.array(list(maps.values()))][:, labels]
        scale, titles = signed_scale(label, values, 0.0), list(maps)
        for some in blocks(len(maps), _MAPS_IN_A_ROW):
            yield side_by_side(Series(values[some], scale, titles[some]), caption)

    def relative_power(self, table: pd.DataFrame) -> Iterator[Picture]:
        """`table` has the columns state, band and power, with a row for each parcel."""
        table = table.assign(power=table.power - table.groupby("band").power.transform("mean"))
        parts = self.in_band_order(table).groupby(["band", "state"], sort=False).power
        yield from self.parcel_maps(
            {f"{band}\n{state}": power.to_numpy() for (band, state), power in parts},
            "Power (dB)",
            "Each parcel's power, over its band's mean for all parcels and states. Differences "
            "between states are the data's; those between parcels are partly the inverse's.",
        )
