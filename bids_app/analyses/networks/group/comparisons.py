"""The tests of one contrast: of whole networks, and of each edge and parcel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from bids_app.analyses.networks.group.cohort import CohortConnectivity
from bids_app.analyses.networks.group.consistent import select
from bids_app.analyses.networks.group.contrasts import Contrast, ContrastRows
from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.analyses.networks.stored import MEASURES, POWER
from bids_app.second_level.group import Group
from bids_app.stats.multiple_testing.fdr import adjusted_p, survives_discarding
from bids_app.stats.networks.density import Relabelling


@dataclass(frozen=True)
class ContrastTests:
    contrast: Contrast
    cohort: CohortConnectivity
    group: Group
    seed: int

    @cached_property
    def samples(self) -> dict[tuple[str, str], ContrastRows]:
        """By band and measure, where a test is possible."""
        keys = [(band, m) for band in self.cohort.settings.bands for m in (*MEASURES, POWER)]
        samples = {key: self.contrast.sample(self.cohort, self.group, *key) for key in keys}
        return {key: sample for key, sample in samples.items() if sample}

    @cached_property
    def unequal_durations(self) -> list[float]:
        """The seconds of everybody, in the bands where they differ along with the contrast."""
        unequal: list[float] = []
        for (band, measure), sample in self.samples.items():
            sides = zip(self.contrast.sides, sample.subjects, strict=True)
            used = self.cohort.entries.seconds
            seconds = np.concatenate([used[side.state, band][subjects] for side, subjects in sides])
            if measure == "ppc" and sample.goes_with(seconds):
                unequal += seconds.tolist()
        return unequal

    def whole(self, *, networks: bool = True) -> pd.DataFrame:
        """Strength, and overlap and density at each k; each corrected over bands and measures."""
        rows = [
            self._row(key, "strength", np.nan, *self._tested(sample, sample.values.mean(axis=1)))
            for key, sample in self.samples.items()
        ]
        rows += self._networks() if networks else []
        families = pd.DataFrame(rows).groupby(["quantity", "k"], dropna=False, sort=False)
        return pd.concat(_corrected(family, self.cohort.settings) for _, family in families)

    def local(self, band: str, measure: str) -> pd.DataFrame:
        """A row for each edge, or for each parcel's power, corrected over those."""
        sample, names = self.samples[band, measure], self.cohort.nodes.name.to_numpy()
        ends = (names, "") if measure == POWER else names[self.cohort.ends]
        table = pd.DataFrame(
            dict(self.contrast.key)
            | {"band": band, "measure": measure}
            | dict(zip(("first_parcel", "second_parcel"), ends, strict=True))
            | dict(zip(("first", "second"), sample.means(sample.values), strict=True))
            | dict(zip(("statistic", "p"), sample.test(sample.values, self.seed), strict=True))
        )
        return _corrected(table, self.cohort.settings)

    def _row(
        self, key: tuple[str, str], quantity: str, k: float, *values: float
    ) -> dict[str, object]:
        sample = self.samples[key]
        return {
            **dict(self.contrast.key),
            **{"band": key[0], "measure": key[1], "quantity": quantity, "k": k},
            **{"n_first": sample.n_first, "n_second": sample.n_second},
            **dict(zip(("first", "second", "statistic", "p"), values, strict=True)),
        }

    def _networks(self) -> Iterator[dict[str, object]]:
        settings, relabelling = self.cohort.settings, cache(Relabelling.of)
        for key, sample in self.samples.items():
            if key[1] == POWER:
                continue
            for k in settings.k:
                # Both sides make the network together: anyone overlaps more with one of their own.
                selection = select(self.cohort, sample.values, key[1], k)
                if selection.frequency.any():
                    yield self._row(key, "overlap", k, *self._tested(sample, selection.overlap))
                if sample.n_second:
                    sizes = (sample.n_first, sample.n_second, sample.kind == "states")
                    test = relabelling(*sizes, settings.permutations, self.seed).test(selection)
                    excess = test.first - test.second - test.expected
                    yield self._row(key, "density", k, test.first, test.second, excess, test.p)

    def _tested(self, sample: ContrastRows, values: np.ndarray) -> list[float]:
        column = values[:, None]
        return [x.item() for x in (*sample.means(column), *sample.test(column, self.seed))]


def _corrected(family: pd.DataFrame, settings: NetworksSettings) -> pd.DataFrame:
    p = family.p.to_numpy()
    q = adjusted_p(p)
    discarding = settings.correction == "palva"
    passes = survives_discarding(p, settings.alpha) if discarding else q <= settings.alpha
    return family.assign(q=q, significant=passes)
