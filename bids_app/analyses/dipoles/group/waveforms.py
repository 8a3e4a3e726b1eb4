"""The group's mean waveforms, and their tests over time."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from bids_app.analyses.dipoles.settings import DipolesSettings
from bids_app.analyses.dipoles.summary import Period, WaveformTestSummary
from bids_app.second_level.design import GroupTest
from bids_app.second_level.group import Permute
from bids_app.stats.glm.locations import location_test
from bids_app.stats.permutation.tfce_inference import tfce_test


@dataclass(frozen=True)
class WaveformTests:
    times: np.ndarray
    settings: DipolesSettings
    permute: Permute

    def describe(self, keys: Mapping[str, str], x: np.ndarray, test: GroupTest) -> pd.DataFrame:
        """`x` is (the test's participants, times)."""
        table = pd.DataFrame({**keys, "test": test.name or "all", "n": len(x), "time": self.times})
        table["effect"] = test.effect_size(x)
        with suppress(ValueError):  # too few for an interval, which `plan_tests` has reported
            table["margin"] = location_test(x, test.effect, test.nuisance).margin
        return table

    def run(
        self,
        keys: Mapping[str, str],
        x: np.ndarray,
        test: GroupTest,
        sides: Sequence[str],
        biased: bool,
    ) -> tuple[pd.DataFrame, WaveformTestSummary]:
        table = self.describe(keys, x, test)
        result = self.permute(
            test.title(f"waveform of {keys['dipole']}, {keys['condition']}"),
            tfce_test,
            x[:, :, None],
            sparse.csr_array((1, 1)),
            n_permutations=self.settings.permutations,
            **test.design,
        )
        table["t"], table["p"] = result.t[:, 0], result.p[:, 0]
        return table, WaveformTestSummary(
            **keys,
            test=test.summary(result),
            conditions=list(sides),
            biased=biased,
            p=table.p.min(),
            periods=self._periods(table),
        )

    def _periods(self, table: pd.DataFrame) -> list[Period]:
        """The significant stretches of either sign, in order of time."""
        periods = []
        for sign in (1, -1):
            labels, _ = ndimage.label((table.p <= self.settings.alpha) & (sign * table.t > 0))
            for (stretch,) in ndimage.find_objects(labels):
                rows = table.iloc[stretch]
                start, end = rows.time.iloc[[0, -1]]
                peak = sign * (sign * rows.effect).max()
                periods.append(Period(start=start, end=end, peak=peak, p=rows.p.min()))
        return sorted(periods, key=lambda period: period.start)
