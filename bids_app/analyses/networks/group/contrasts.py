"""The comparisons and correlations that the settings ask for: who is in each, and its tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from bids_app.analyses.networks.group.cohort import CohortConnectivity
from bids_app.analyses.networks.group.consistent import Sets, rows_of, select
from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.analyses.networks.stored import MEASURES, POWER
from bids_app.analyses.networks.summary import EVERYBODY, ContrastKey, ContrastKind
from bids_app.derivatives.names import spelled_labels
from bids_app.notes import Notes
from bids_app.second_level.design import covariates_of, having
from bids_app.second_level.group import Group
from bids_app.stats.multiple_testing import adjusted_p, survives_discarding
from bids_app.stats.networks import Relabelling
from bids_app.stats.nonparametric import rank_design, spearman_columns, wilcoxon

_UNEQUAL = 0.05  # a relative difference in chance PPC that a large cohort can show


@dataclass(frozen=True)
class Side:
    name: str
    state: str
    subjects: Sequence[str]


@dataclass(frozen=True)
class ContrastRows:
    """The rows that a contrast tests in one band: those of its first side, then of its second."""

    kind: str
    values: np.ndarray
    subjects: Sequence[pd.Index]  # of each side
    covariate: np.ndarray | None
    nuisance: np.ndarray | None

    @property
    def n_first(self) -> int:
        return len(self.subjects[0])

    @property
    def n_second(self) -> int:
        return len(self.values) - self.n_first

    def goes_with(self, seconds: np.ndarray) -> bool:
        """Whether the rows' durations differ in the way that is tested, and so their chance PPC."""
        chance = 1 / seconds
        if self.covariate is None:
            first, second = self.means(chance)
            return bool(abs(np.log(first / second)) > _UNEQUAL)
        ranks = stats.zscore(stats.rankdata(self.covariate))
        return bool(2 * abs(np.mean(ranks * chance)) > _UNEQUAL * chance.mean())

    def means(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each side; NaN for the second that a correlation lacks."""
        first, second = np.split(values, [self.n_first])
        return first.mean(axis=0), second.mean(axis=0) if len(second) else np.nan * first[0]

    def test(self, values: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """z or rho, and p, for each column of values that have a row for each of ours."""
        if self.covariate is not None:
            return spearman_columns(self.covariate, values, self.nuisance, seed)
        if self.kind == "states":
            return wilcoxon(values[: self.n_first] - values[self.n_first :], None, self.nuisance)
        return wilcoxon(values, np.arange(len(values)) < self.n_first, self.nuisance)


@dataclass(frozen=True)
class Contrast:
    kind: ContrastKind
    test: str
    state: str
    group: str
    sides: Sequence[Side]

    @property
    def key(self) -> ContrastKey:
        return ContrastKey(kind=self.kind, test=self.test, state=self.state, group=self.group)

    def sample(
        self, cohort: CohortConnectivity, group: Group, band: str, measure: str
    ) -> ContrastRows | None:
        """None if there are too few participants, or the design cannot be fitted."""
        nothing = pd.DataFrame()
        parts = [
            rows_of(cohort.recorded.get((side.state, band, measure), nothing), side.subjects)
            for side in self.sides
        ]
        if self.kind == "states":
            parts = [rows_of(part, other.index) for part, other in (parts, parts[::-1])]
        if min(map(len, parts)) < 2:
            return None
        subjects = list(dict.fromkeys(subject for part in parts for subject in part.index))
        nuisance = covariates_of(group.table, group.design.nuisance, subjects)
        covariate = effect = None
        if self.kind == "covariate":
            covariate = effect = group.table.numbers(self.test, subjects)
        elif self.kind == "groups":
            effect = np.arange(len(subjects)) < len(parts[0])
        try:
            rank_design(len(subjects), effect, nuisance)
        except ValueError:
            return None
        return ContrastRows(
            self.kind, np.concatenate(parts), [part.index for part in parts], covariate, nuisance
        )


def label_of(contrast: Contrast) -> str:
    """In file names, where the state has an entity of its own."""
    group = [] if contrast.group == EVERYBODY else [contrast.group]
    labels = spelled_labels([*(side.name for side in contrast.sides), *group], "[group]")
    sides = "vs".join(labels[side.name] for side in contrast.sides)
    return "in".join([sides, *(labels[name] for name in group)])


def state_contrasts(cohort: CohortConnectivity, sets: Sets) -> Iterator[Contrast]:
    if not cohort.settings.states:
        return
    for pair in combinations(cohort.states, 2):
        for name, subjects in sets.items():
            sides = [Side(state, state, subjects) for state in pair]
            yield Contrast("states", " vs ".join(pair), "", name, sides)


def plan_contrasts(
    cohort: CohortConnectivity, group: Group, sets: Sets, notes: Notes
) -> list[Contrast]:
    """`sets` holds everybody, and then each group."""
    contrasts = list(state_contrasts(cohort, sets))
    for state in cohort.states:
        for pair in combinations(list(sets)[1:], 2):
            sides = [Side(name, state, sets[name]) for name in pair]
            contrasts.append(Contrast("groups", " vs ".join(pair), state, EVERYBODY, sides))
    for column in group.design.covariates:
        known = having(column, group.table, sets[EVERYBODY], f"the test of {column}", notes)
        for state in cohort.states:
            for name, subjects in sets.items():
                side = Side(column, state, [subject for subject in subjects if subject in known])
                contrasts.append(Contrast("covariate", column, state, name, [side]))
    return contrasts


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
