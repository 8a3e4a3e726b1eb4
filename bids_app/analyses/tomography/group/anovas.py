"""The ANOVAs of peaks and behaviour, and who is complete enough to be in each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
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
from bids_app.notes import Notes
from bids_app.second_level.design import covariates_of, having, split_into_groups
from bids_app.second_level.group import Group
from bids_app.stats.glm.anova import repeated_anova
from bids_app.wording import listing

COLUMNS = {
    "signal": {"Description": f"A region, {ALL_REGIONS}, the {SENSOR}, or {BEHAVIOUR}"},
    "window": {"Description": "Of the peak"},
    "measure": {"Description": "amplitude, latency, hit_rate or reaction_time"},
    "participants": {"Description": "How many have every cell, and are analysed"},
    "effect": {"Description": "A factor, or an interaction"},
    "df": {"Description": "Degrees of freedom of the effect, uncorrected"},
    "df_error": {"Description": "Those of its interaction with the participants"},
    "f": {"Description": "n/a if the participants do not differ in the effect"},
    "p_uncorrected": {"Description": "Assuming sphericity"},
    "epsilon": {"Description": "Greenhouse and Geisser's"},
    "p": {"Description": "Corrected for sphericity, but not for the number of tests"},
    "partial_eta2": {"Description": "The effect's sum of squares over that and its error's"},
}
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


def questions(
    peaks: pd.DataFrame,
    conduct: pd.DataFrame | None,
    regions: Sequence[str],
    windows: Sequence[str],
    subjects: Sequence[str],
    settings: TomographySettings,
) -> Iterator[Question]:
    def wide(table: pd.DataFrame, measure: str, cells: Sequence[str]) -> pd.DataFrame:
        values = table.pivot(index="subject", columns="condition", values=measure)
        return values.reindex(index=subjects, columns=cells).astype(float)

    cells, measures = cells_of(settings.factors), ("amplitude", "latency")
    for window in windows if cells else ():
        values = {}
        for signal in (*regions, SENSOR):
            own = peaks[(peaks.signal == signal) & (peaks.window == window)]
            values[signal] = {measure: wide(own, measure, cells) for measure in measures}
            yield Question(signal, window, settings.factors, values[signal])
        if len(regions) > 1:
            joined = {
                measure: pd.concat(
                    [values[r][measure].add_prefix(f"{r}: ") for r in regions], axis=1
                )
                for measure in measures
            }
            yield Question(ALL_REGIONS, window, {REGION: regions, **settings.factors}, joined)
    if conduct is not None:
        factors = settings.behaviour_factors or settings.factors
        given = [m for m in ("hit_rate", "reaction_time") if conduct[m].notna().any()]
        yield Question(
            BEHAVIOUR, "", factors, {m: wide(conduct, m, cells_of(factors)) for m in given}
        )


def answer(question: Question, measure: str, group: Group, notes: Notes) -> dict[str, Any]:
    """The effects and the cells' means, or why there are none."""
    values, what = question.values[measure], f"the ANOVA of {question.title}"
    what += f" ({measure.replace('_', ' ')})" * (question.signal == BEHAVIOUR)
    entry: dict[str, Any] = {"signal": question.signal, "window": question.window}
    entry |= {"measure": measure, "participants": [], "effects": [], "reason": ""}
    gaps = values.isna()
    if gaps.all(axis=None):
        entry["reason"] = "nobody has a value"
    elif gaps.all().any():
        entry["reason"] = f"it is unbalanced: nobody has {listing(values.columns[gaps.all()])}"
    else:
        lacking = [
            f"sub-{subject} (no {'value' if own.all() else listing(values.columns[own], 3)})"
            for subject, own in gaps[gaps.any(axis=1)].iterrows()
        ]
        if lacking:
            who = listing(lacking, len(lacking))
            notes.warn(f"Left out of {what}, which would be unbalanced with them: {who}.")
        subjects = list(values.dropna().index)
        entry |= _tested(values, subjects, question.factors, group, notes)
    if entry["reason"]:
        notes.warn(f"There is no result of {what}: {entry['reason']}.")
    return entry | {"left_out": len(values) - len(entry["participants"])}


def _tested(
    values: pd.DataFrame,
    subjects: list[str],
    factors: Mapping[str, Sequence[str]],
    group: Group,
    notes: Notes,
) -> dict[str, Any]:
    design, table = group.design, group.table
    between: dict[str, np.ndarray] = {}
    for column in (*design.covariates, *design.nuisance) if len(subjects) >= _FEWEST else ():
        subjects = having(column, table, subjects, "the ANOVAs", notes)
    if len(subjects) < _FEWEST:
        return {
            "reason": f"it needs {_FEWEST} participants with every cell, and has {len(subjects)}"
        }
    groups = [g for g in split_into_groups(design, table, subjects, notes).values() if g]
    if groups:
        subjects = [s for s in subjects if any(s in members for members in groups)]
        member = np.transpose([np.isin(subjects, members) for members in groups]).astype(float)
        # Columns that sum to zero over the groups give each the same weight in the other effects.
        between |= {str(design.by): member[:, :-1] - member[:, -1:]} if len(groups) > 1 else {}
    for column in design.covariates:
        own = table.numbers(column, subjects)[:, None]
        between[column] = own - own.mean()
    nuisance = covariates_of(table, design.nuisance, subjects)
    y = values.loc[subjects].to_numpy().reshape(len(subjects), *map(len, factors.values()))
    try:
        effects = repeated_anova(
            y,
            list(factors),
            between,
            None if nuisance is None else nuisance - nuisance.mean(axis=0),
        )
    except ValueError:
        return {"reason": "the columns of [group] are collinear, or too many for the participants"}
    rows = [asdict(effect) | {"effect": " × ".join(effect.factors)} for effect in effects]
    means = {
        name: dict(
            zip(
                levels,
                np.moveaxis(y, axis, 0).reshape(len(levels), -1).mean(axis=1).tolist(),
                strict=True,
            )
        )
        for axis, (name, levels) in enumerate(factors.items(), start=1)
    }
    return {"participants": subjects, "effects": rows, "means": means}
