"""Figures that the reports of both levels share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.analyses.brain import brain, signed_scale
from bids_app.analyses.networks.stored import table_of
from bids_app.anatomy.cortex import FULL, template_cortex
from bids_app.dataset.derivatives import Result
from bids_app.numerics.blocks import blocks
from bids_app.report.blocks import Picture
from bids_app.report.networks import Edges, GlassBrain, matrix_figure

_MAPS_IN_A_ROW = 8
_ORDER = "Parcels run from the front to the back in each hemisphere; grey edges are masked."


@dataclass(frozen=True)
class Drawer:
    result: Result

    @cached_property
    def nodes(self) -> pd.DataFrame:
        return table_of(self.result, "nodes")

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

    def matrices(self, paths: Mapping[str, str], caption: str) -> Picture:
        """`paths` are by title."""
        mask = self.result.matrix(self.result.summary["mask"]) > 0
        panels = {t: np.where(mask, self.result.matrix(path), np.nan) for t, path in paths.items()}
        n_left = int(self.nodes.name.str.startswith("L").sum())
        return Picture.of(matrix_figure(panels, n_left), f"{caption} {_ORDER}")

    def parcel_maps(
        self, maps: Mapping[str, np.ndarray], label: str, caption: str
    ) -> Iterator[Picture]:
        """Each of `maps` has a signed value for each parcel, or NaN."""
        labels = self.result.surface_map(self.result.summary["labels"])[0].astype(int)
        values = np.c_[np.full(len(maps), np.nan), np.array(list(maps.values()))][:, labels]
        scale, titles = signed_scale(label, values, 0.0), list(maps)
        for some in blocks(len(maps), _MAPS_IN_A_ROW):
            figure = brain(len(labels)).side_by_side(values[some], titles[some], scale)
            yield Picture.of(figure, caption)

    def relative_power(self, table: pd.DataFrame) -> Iterator[Picture]:
        """`table` has the columns state, band and power, with a row for each parcel."""
        table = table.assign(power=table.power - table.groupby("band").power.transform("mean"))
        parts = table.groupby(["band", "state"], sort=False).power
        yield from self.parcel_maps(
            {f"{band}\n{state}": power.to_numpy() for (band, state), power in parts},
            "Power (dB)",
            "Each parcel's power, over its band's mean for all parcels and states. Differences "
            "between states are the data's; those between parcels are partly the inverse's.",
        )
