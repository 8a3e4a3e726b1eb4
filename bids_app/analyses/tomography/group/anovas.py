"""The ANOVAs of peaks and behaviour, and who is complete enough to be in each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.tomography.settings import (
    ALL_REGIONS,
    BEHAVIOUR,
    REGION,
    SENSOR,
    TomographySettings,
    cells_of,
)
from bids_app.analyses.tomography.summary import AnovaSummary
from bids_app.notes import Notes
from bids_app.second_level.design import covariates_of, having, split_into_groups
from bids_app.second_level.group import Group
from bids_app.stats.glm.anova import AnovaEffect, repeated_anova
from bids_app.wording import listing

_FEWEST = 3


@dataclass(frozen=True)
class Question:
    signal: str
    window: str
    factors: Mapping[str, Sequence[str]]
    values: Mapping[str, pd.DataFrame]  # for each measure, participants by cells; NaN if lacking

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.signal, self.window]))


@dataclass(frozen=True)
class _Outcome:
    reason: str = ""  # why there is none
    participants: list[str] = field(default_factory=list)
    effects: list[AnovaEffect] = field(default_factory=list)
    means: dict[str, dict[str, float]] = field(default_factory=dict)


def questions(
    peaks: pd.DataFrame,
    behaviour: pd.DataFrame | None,
    regions: Sequence[str],
    windows: Sequence[str],
    subjects: Sequence[str],
    settings: TomographySettings,
) -> Iterator[Question]:
    def wide(table: pd.DataFrame, measure: str, cells: Sequence[str]) -> pd.DataFrame:
        values = table.pivot(index="subject", columns="condition", values=measure)
        return values.reindex(index=subjects, columns=cells).astype(float)

    cells, measures = cells_of(settings.factors), ("amplitude", "latency")
    for window in windows:
        if not cells:
            break
        values = {}
        for signal in (*regions, SENSOR):
            rows = peaks[(peaks.signal == signal) & (peaks.window == window)]
            values[signal] = {measure: wide(rows, measure, cells) for measure in measures}
            yield Question(signal, window, settings.factors, values[signal])
        if len(regions) > 1:
            joined = {
                m: pd.concat([values[r][m].add_prefix(f"{r}: ") for r in regions], axis=1)
                for m in measures
            }
            yield Question(ALL_REGIONS, window, {REGION: regions, **settings.factors}, joined)
    if behaviour is not None:
        factors = settings.behaviour_factors or settings.factors
        given = [m for m in ("hit_rate", "reaction_time") if behaviour[m].notna().any()]
        by_measure = {m: wide(behaviour, m, cells_of(factors)) for m in given}
        yield Question(BEHAVIOUR, "", factors, by_measure)


def answer(
    question: Question, measure: str, group: Group, notes: Notes
) -> tuple[AnovaSummary, list[dict[str, Any]]]:
    """The cells' means, or why there are none; and a row of the table for each effect."""
    values, what = question.values[measure], f"the ANOVA of {question.title}"
    if question.signal == BEHAVIOUR:
        what += f" ({measure.replace('_', ' ')})"
    gaps = values.isna()
    if gaps.all(axis=None):
        outcome = _Outcome("nobody has a value")
    elif gaps.all().any():
        outcome = _Outcome(f"it is unbalanced: nobody has {listing(values.columns[gaps.all()])}")
    else:
        lacking = [
            f"sub-{subject} (no {'value' if lacks.all() else listing(values.columns[lacks], 3)})"
            for subject, lacks in gaps[gaps.any(axis=1)].iterrows()
        ]
        if lacking:
            who = listing(lacking, len(lacking))
            notes.warn(
                "left-out-of-anova",
                f"Left out of {what}, which would be unbalanced with them: {who}.",
            )
        outcome = _tested(values, list(values.dropna().index), question.factors, group, notes)
    if outcome.reason:
        notes.warn("no-anova", f"There is no result of {what}: {outcome.reason}.")
    keys, n = {"signal": question.signal, "window": question.window}, len(outcome.participants)
    summary = AnovaSummary(
        **keys,
        measure=measure,
        participants=outcome.participants,
        left_out=len(values) - n,
        reason=outcome.reason,
        means=outcome.means,
    )
    shared = {**keys, "measure": measure, "participants": n}
    rows = [shared | asdict(e) | {"effect": " × ".join(e.factors)} for e in outcome.effects]
    return summary, rows


def _tested(
    values: pd.DataFrame,
    subjects: list[str],
    factors: Mapping[str, Sequence[str]],
    group: Group,
    notes: Notes,
) -> _Outcome:
    design, table = group.design, group.table
    between: dict[str, np.ndarray] = {}
    if len(subjects) >= _FEWEST:
        for column in (*design.covariates, *design.nuisance):
            subjects = having(column, table, subjects, "the ANOVAs", notes)
    if len(subjects) < _FEWEST:
        return _Outcome(f"it needs {_FEWEST} participants with every cell, and has {len(subjects)}")
    groups = [g for g in split_into_groups(design, table, subjects, notes).values() if g]
    if groups:
        subjects = [s for s in subjects if any(s in in_group for in_group in groups)]
    if len(groups) > 1:
        is_in = np.transpose([np.isin(subjects, in_group) for in_group in groups]).astype(float)
        # Columns that sum to zero over the groups give each the same weight in the other effects.
        between[str(design.by)] = is_in[:, :-1] - is_in[:, -1:]
    for column in design.covariates:
        covariate = table.numbers(column, subjects)[:, None]
        between[column] = covariate - covariate.mean()
    nuisance = covariates_of(table, design.nuisance, subjects)
    y = values.loc[subjects].to_numpy().reshape(len(subjects), *map(len, factors.values()))
    centred = None if nuisance is None else nuisance - nuisance.mean(axis=0)
    try:
        effects = repeated_anova(y, list(factors), between, centred)
    except ValueError:
        return _Outcome("the columns of [group] are collinear, or too many for the participants")
    means = {}
    for axis, (name, levels) in enumerate(factors.items(), start=1):
        by_level = np.moveaxis(y, axis, 0).reshape(len(levels), -1).mean(axis=1)
        means[name] = dict(zip(levels, by_level.tolist(), strict=True))
    return _Outcome("", subjects, effects, means)
