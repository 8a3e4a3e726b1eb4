"""The tests that `[group]` asks for, and who takes part in each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, Protocol

import numpy as np
import pandas as pd

from bids_app.derivatives.names import spelled_labels
from bids_app.errors import DataError, SettingsError
from bids_app.inputs.cells import as_level, sorted_levels
from bids_app.inputs.participants import ParticipantsTable
from bids_app.notes import Notes
from bids_app.numerics.streaming import map_columns
from bids_app.second_level.group import Group
from bids_app.settings.shared import GroupSettings
from bids_app.stats.designs import Design
from bids_app.stats.nonparametric import rank_design, smallest_p
from bids_app.stats.permutation.engine import Permutations
from bids_app.summary import Summary
from bids_app.wording import counted, listing, participant_listing, suggest

_MOST_GROUPS = 6
_VALUES_PER_BLOCK = 2**18


Kind = Literal["mean", "groups", "covariate"]


class PermutationTest(Protocol):
    @property
    def null(self) -> np.ndarray: ...
    @property
    def exhaustive(self) -> bool: ...


class GroupTestSummary(Summary):
    name: str  # empty for the mean of everybody
    label: str  # the entity `test` of its files
    kind: Kind
    participants: list[str]
    permutations: int = 0  # none if there was no permutation test
    exhaustive: bool = False

    @property
    def sidecar(self) -> dict[str, object]:
        sidecar: dict[str, object] = {"Test": self.name or "all", "Design": self.kind}
        if self.permutations:
            sidecar |= {"Permutations": self.permutations, "Exhaustive": self.exhaustive}
        return sidecar | {"Participants": [f"sub-{subject}" for subject in self.participants]}


@dataclass(frozen=True)
class GroupTest:
    name: str  # empty for the mean of everybody
    kind: Kind
    subjects: list[str]
    effect: np.ndarray | None = None
    nuisance: np.ndarray | None = None
    label: str = ""  # in file names
    possible: bool = True  # if not, there is an effect size but no test

    @property
    def design(self) -> dict[str, np.ndarray | None]:
        return {"effect": self.effect, "nuisance": self.nuisance}

    def summary(self, run: PermutationTest | None = None) -> GroupTestSummary:
        return GroupTestSummary(
            name=self.name,
            label=self.label,
            kind=self.kind,
            participants=self.subjects,
            permutations=len(run.null) if run else 0,
            exhaustive=run.exhaustive if run else False,
        )

    def title(self, what: str) -> str:
        return f"{what}, {self.name}" if self.name else what

    def effect_size(self, x: np.ndarray) -> np.ndarray:
        """The mean, the difference of the groups or the slope, with the nuisance held fixed.

        A NaN stands at the mean of the others.
        """
        weights = None
        if self.effect is not None:
            tested = Design.of(len(x), self.effect, self.nuisance).basis[:, 0]
            weights = tested / (tested @ self.effect)

        def of_columns(part: np.ndarray) -> np.ndarray:
            if (missing := np.isnan(part)).any():
                others = np.nansum(part, axis=0) / np.maximum((~missing).sum(axis=0), 1)
                part = np.where(missing, others, part)
            if weights is None:
                return part.mean(axis=0, dtype=np.float64)
            return np.einsum("s,sp->p", weights, part)

        effects = map_columns(of_columns, x.reshape(len(x), -1), _VALUES_PER_BLOCK // len(x))
        return np.concatenate(list(effects)).reshape(x.shape[1:])


def plan_tests(
    group: Group,
    subjects: Sequence[str],
    n_permutations: int,
    alpha: float,
    notes: Notes,
    cluster_p: float | None = None,
) -> list[GroupTest]:
    """Those of `asked_tests` that can be run by permutation. `cluster_p` is for tests of ranks."""
    planned = []
    for test in asked_tests(group, subjects, notes):
        if _is_possible(test, n_permutations, alpha, cluster_p, notes):
            planned.append(test)
        elif test.kind == "mean" and test.subjects:
            planned.append(replace(test, possible=False))
    return planned


def asked_tests(group: Group, subjects: Sequence[str], notes: Notes) -> list[GroupTest]:
    """The mean of all; then each group, each pair of groups and each covariate."""
    settings, table = group.design, group.table
    for column in settings.nuisance:
        subjects = having(column, table, subjects, "all tests", notes)
        if not table.has_numbers(column):
            levels = listing(sorted_levels(table.words(column).values()))
            notes.remark(
                "nuisance-as-categories", f"The nuisance {column} enters as categories: {levels}."
            )
    tests = [GroupTest("", "mean", list(subjects))]
    tests += _by_group(split_into_groups(settings, table, subjects, notes), subjects)
    for column in settings.covariates:
        known = having(column, table, subjects, f"the test of {column}", notes)
        tests.append(GroupTest(column, "covariate", known, table.numbers(column, known)))
    labels = spelled_labels([test.name for test in tests[1:]], "[group]") | {"": ""}
    if len(labels) < len(tests):
        raise SettingsError("[group]", "A group has the name of a covariate.", "Rename one.")
    nuisances = (covariates_of(table, settings.nuisance, test.subjects) for test in tests)
    return [
        replace(test, nuisance=nuisance, label=labels[test.name])
        for test, nuisance in zip(tests, nuisances, strict=True)
    ]


def having(
    column: str, table: ParticipantsTable, subjects: Sequence[str], what: str, notes: Notes
) -> list[str]:
    """Those with a value in this column. The others are reported, and an error if they are all."""
    known = [subject for subject in subjects if subject in table.cells[column]]
    if not known:
        raise DataError(
            table.path,
            f"It gives no {column} for any of {listing(f'sub-{s}' for s in subjects)}.",
            "Fill in that column, and check that participant_id is spelled as the folders are.",
        )
    if lacking := [subject for subject in subjects if subject not in known]:
        notes.warn(
            "left-out-for-column",
            f"Left out of {what}, having no {column} in participants.tsv: "
            f"{participant_listing(lacking)}.",
        )
    return known


def covariates_of(
    table: ParticipantsTable, columns: Sequence[str], subjects: Sequence[str]
) -> np.ndarray | None:
    """(subjects, k), with indicators for words, and without what is the same for all."""
    parts = []
    for column in columns:
        if table.has_numbers(column):
            parts.append(table.numbers(column, subjects)[:, None])
        else:
            words = pd.Series(table.words(column))[list(subjects)]
            parts.append(pd.get_dummies(words, drop_first=True).to_numpy(float))
    varying = [values for part in parts for values in part.T if len(set(values)) > 1]
    return np.column_stack(varying) if varying else None


def split_into_groups(
    settings: GroupSettings, table: ParticipantsTable, subjects: Sequence[str], notes: Notes
) -> dict[str, list[str]]:
    """The members of each level of `group.by`; nothing if that is not set."""
    if not (column := settings.by):
        return {}
    words, what = table.words(column), f"the tests by {column}"
    known = having(column, table, subjects, what, notes)
    chosen = [*map(as_level, settings.levels)]
    levels = chosen or sorted_levels(words[subject] for subject in known)
    for level in set(chosen) - set(words.values()):
        raise SettingsError(
            "group.levels",
            f"Nobody's {column} is '{level}' in {table.path}.",
            f"{suggest(level, words.values())}It has {listing(sorted(set(words.values())))}.",
        )
    if len(levels) > _MOST_GROUPS and not chosen:
        raise SettingsError(
            "group.by",
            f"The column {column} makes {len(levels)} groups: {listing(levels)}.",
            "Name those to compare in group.levels, or test numbers with group.covariates.",
        )
    if others := [subject for subject in known if words[subject] not in levels]:
        notes.remark(
            "left-out-by-levels",
            f"Left out of {what} by group.levels: {participant_listing(others)}.",
        )
    if len(levels) == 1:
        notes.warn(
            "one-group", f"There is one {column} only, {levels[0]}, so no groups are compared."
        )
    return {level: [s for s in known if words[s] == level] for level in levels}


def _by_group(groups: Mapping[str, list[str]], subjects: Sequence[str]) -> Iterator[GroupTest]:
    for level, in_group in groups.items():
        yield GroupTest(level, "mean", in_group)
    for pair in combinations(groups, 2):
        both = [s for s in subjects if s in groups[pair[0]] or s in groups[pair[1]]]
        first = np.isin(both, groups[pair[0]]).astype(float)
        yield GroupTest(" vs ".join(pair), "groups", both, first)


def _is_possible(
    test: GroupTest, n_permutations: int, alpha: float, cluster_p: float | None, notes: Notes
) -> bool:
    n, what = len(test.subjects), f"'{test.name}'" if test.name else "the mean"
    try:
        design = (rank_design if cluster_p else Design.of)(n, test.effect, test.nuisance)
    except ValueError:
        n_nuisance = 0 if test.nuisance is None else test.nuisance.shape[1]
        needed = 2 + (test.effect is not None) + n_nuisance
        reason = (
            f"it has {counted(n, 'participant')}, and needs {needed}"
            if n < needed
            else "a group is empty, or a column is constant or follows from group.nuisance"
        )
        notes.warn("no-permutation-test", f"There is no permutation test of {what}: {reason}.")
        return False
    if cluster_p and (least := smallest_p(n, test.effect)) >= cluster_p:
        notes.warn(
            "no-cluster-possible",
            f"There is no permutation test of {what}: the ranks of {counted(n, 'participant')} "
            f"give no p below {least:.2g}, so no cluster can form at cluster_p = {cluster_p:g}.",
        )
        return False
    permutations = Permutations(design, n_permutations, 0)
    smallest = 1 / (len(permutations) + (not permutations.exhaustive))
    if smallest > alpha:
        why = counted(n, "participant") if permutations.exhaustive else "so few permutations"
        notes.warn(
            "coarse-p-values",
            f"With {why}, the test of {what} cannot give a p below {smallest:.3g}.",
        )
    return True
