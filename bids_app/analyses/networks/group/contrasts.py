"""The comparisons and correlations that the settings ask for, and who takes part in each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from bids_app.analyses.networks.group.cohort import CohortConnectivity
from bids_app.analyses.networks.group.consistent import Sets, rows_of
from bids_app.analyses.networks.summary import EVERYBODY, ContrastKey, ContrastKind
from bids_app.derivatives.names import spelled_labels
from bids_app.notes import Notes
from bids_app.second_level.design import covariates_of, having
from bids_app.second_level.group import Group
from bids_app.stats.nonparametric.ranks import rank_design
from bids_app.stats.nonparametric.spearman import spearman_columns
from bids_app.stats.nonparametric.wilcoxon import wilcoxon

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
