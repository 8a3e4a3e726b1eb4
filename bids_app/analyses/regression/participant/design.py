"""From a formula and the trials' variables to a design matrix."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import formulaic
import numpy as np
import pandas as pd

from bids_app.analyses.regression.formula import Formula, looks_back, parse_formula
from bids_app.analyses.regression.participant.factors import (
    Factor,
    TrialSequence,
    evaluate,
    require_in_all_runs,
)
from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.derivatives.names import spelled_labels
from bids_app.errors import DataError, SettingsError
from bids_app.inputs.cells import sorted_levels
from bids_app.inputs.layout.recordings import Recording
from bids_app.inputs.metadata.trial_variables import (
    ListedEvents,
    RunEvents,
    event_variables,
    tabled_events,
)
from bids_app.notes import HEAVY_LOSS, Notes
from bids_app.runs import selected_by
from bids_app.stats.glm.ols import dependent_columns
from bids_app.wording import counted, listing

INTERCEPT = "Intercept"
_FEWEST_DF = 3  # below this, Student's t has no finite variance


@dataclass(frozen=True)
class DesignMatrix:
    table: pd.DataFrame  # a column for each term, indexed by trial
    references: dict[str, str]  # the first level of each categorical factor
    left_out: int


def term_labels(names: Iterable[str]) -> dict[str, str]:
    return spelled_labels(names, "regression.formula")


def design_matrix(formula: Formula, sequence: TrialSequence, notes: Notes) -> DesignMatrix:
    factors = {text: evaluate(tree, sequence) for text, tree in formula.factors.items()}
    kept = sequence.trial >= 0
    usable = _with_all_values(formula, factors, sequence, notes)
    levels = {
        text: _levels(text, factor, usable, sequence.where)
        for text, factor in factors.items()
        if factor.is_categorical
    }
    values = {text: factor.values[usable] for text, factor in factors.items()}
    table, references = _expand(formula, values, levels, usable)
    table = table.set_axis(pd.Index(sequence.trial[usable], name="trial")).sort_index()
    _require_estimable(table, sequence.where)
    return DesignMatrix(table, references, int(kept.sum() - usable.sum()))


def _with_all_values(
    formula: Formula, factors: Mapping[str, Factor], sequence: TrialSequence, notes: Notes
) -> np.ndarray:
    kept = sequence.trial >= 0
    opens_run = np.diff(sequence.block, prepend=-1) != 0
    usable, reasons, expected = kept.copy(), [], True
    for text, factor in factors.items():
        lacking = usable & factor.values.isna().to_numpy()
        usable &= ~lacking
        recalls = looks_back(formula.factors[text])
        first = lacking & opens_run & recalls
        if first.any():
            reasons.append(f"{first.sum()} with no {text}, being the first of a run")
        if others := int((lacking & ~first).sum()):
            why = "is n/a, or its trial is unknown" if recalls else "is n/a"
            reasons.append(f"{others} where {text} {why}")
            expected = False
    left_out = f"{kept.sum() - usable.sum()} of {counted(int(kept.sum()), 'trial')}"
    if not usable.any():
        raise DataError(
            sequence.where,
            f"No trial has all the values that regression.formula needs: {'; '.join(reasons)}.",
            "Fill in those columns, or choose the events that have them in epochs.conditions.",
        )
    if reasons:
        text = f"Left out of the regression: {left_out} ({'; '.join(reasons)})."
        if expected and usable.sum() > (1 - HEAVY_LOSS) * kept.sum():
            notes.remark("trials-without-value", text)
        else:
            notes.warn("trials-without-value", text)
    return usable


def _levels(text: str, factor: Factor, usable: np.ndarray, where: str) -> list[str]:
    levels = sorted_levels(factor.values[usable])
    if len(levels) < 2:
        raise DataError(
            where,
            f"{text} is '{levels[0]}' in all trials, so the model is rank-deficient.",
            'Take it out of regression.formula; the formula "1" tests the mean.',
        )
    if len({level.lower() for level in levels}) < len(levels):
        cause = f"The values of {text} differ only in their case: {listing(levels)}."
        raise DataError(where, cause, "Spell each in one way.")
    if factor.reference is not None and factor.reference not in levels:
        cause = f"No usable trial has the reference level of {text}."
        raise DataError(where, cause, f"The levels are {listing(levels)}.")
    return sorted(levels, key=lambda level: level != factor.reference)


def _expand(
    formula: Formula,
    values: Mapping[str, pd.Series],
    levels: Mapping[str, list[str]],
    usable: np.ndarray,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The matrix, and the levels that others are compared with.

    formulaic codes the categories. It sees only names made up here, never the user's text.
    """
    aliases = {text: f"f{index}" for index, text in enumerate(values)}
    data = pd.DataFrame(index=np.flatnonzero(usable))
    for text, cells in values.items():
        is_coded = text in levels
        data[aliases[text]] = pd.Categorical(cells.map(levels[text].index)) if is_coded else cells
    terms = (":".join(aliases[text] for text in term) or "1" for term in formula.terms)
    matrix = formulaic.model_matrix(" + ".join(["0", *terms]), data, context={})

    def name(match: re.Match[str]) -> str:
        text = list(values)[int(match[1])]
        return text if match[2] is None else f"{text}[{levels[text][int(match[2])]}]"

    names = [re.sub(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name, column) for column in matrix.columns]
    compared = (t for t in levels if any(f"{aliases[t]}[T." in c for c in matrix.columns))
    references = {text: levels[text][0] for text in compared}
    return pd.DataFrame(matrix.to_numpy(float), columns=names), references


def _require_estimable(table: pd.DataFrame, where: str) -> None:
    n, k = table.shape
    if n < k + _FEWEST_DF:
        raise DataError(
            where,
            f"{counted(n, 'trial')} cannot fit {counted(k, 'term')} ({listing(table, 6)}); "
            f"{k + _FEWEST_DF} are needed.",
            "Simplify regression.formula, or keep more trials.",
        )
    if (dependent := dependent_columns(table.to_numpy())).any():
        names = table.columns[dependent]
        how = "is zero in all trials" if len(names) == 1 else "follow from each other"
        raise DataError(
            where,
            f"The model is rank-deficient: {listing(names)} {how}.",
            "Take one of them out of regression.formula, or check that they vary over the trials.",
        )


def check_tables(
    settings: RegressionSettings, recording: Recording, conditions: Sequence[str]
) -> None:
    """For a dry run: the formula's columns and their values, but not what needs the kept trials."""
    if recording.kind == "averages":
        return
    try:
        formula = parse_formula(settings.formula)
    except SettingsError:
        return  # it is no fault of this recording, and `check_events` tells it once
    runs: Sequence[ListedEvents | RunEvents]
    if recording.kind == "continuous":
        runs = tabled_events(recording, conditions)
    else:
        runs = event_variables(
            recording, conditions, formula.variables, formula.looks_back, Notes()
        )
    require_in_all_runs(runs, formula)
    cells = pd.concat([run.cells for run in runs], ignore_index=True).astype(object)
    if conditions:
        cells = cells[selected_by([*conditions, *settings.sequence], cells.trial_type.fillna(""))]
    if not len(cells):
        return
    order = np.arange(len(cells))
    sequence = TrialSequence(runs[0].where, cells.reset_index(drop=True), 0 * order, order)
    for tree in formula.factors.values():
        evaluate(tree, sequence)
