"""The trials as they were presented, before any rejection, and the values of a formula there."""

import ast
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.regression.formula import (
    Formula,
    formula_error,
    function_of,
    looks_back,
    variables_in,
)
from bids_app.errors import DataError
from bids_app.first_level.participant import Participant
from bids_app.inputs.cells import as_level, as_number, looks_numeric
from bids_app.inputs.metadata.trial_variables import ListedEvents, RunEvents
from bids_app.inputs.tsv import column_name
from bids_app.notes import Notes
from bids_app.runs import selected_by, selects, tags_of
from bids_app.wording import counted, listing, suggest

_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.Eq: operator.eq, ast.NotEq: operator.ne},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}


@dataclass(frozen=True)
class TrialSequence:
    where: str
    cells: pd.DataFrame  # as in `RunEvents`, for all runs
    block: np.ndarray  # nothing looks back beyond its own
    trial: np.ndarray  # each row's index among the kept trials, or −1
    is_complete: bool = True  # False if the order is only that of stored epochs

    def variable(self, name: str) -> pd.Series:
        """A column; failing that, whether the event's name has this tag."""
        if column_name(name) in self.cells:
            return self.cells[column_name(name)]
        names = self.cells.trial_type
        tagged = selects(name, names.fillna(""))
        if tagged.any():
            return pd.Series(tagged, dtype=float).where(names.notna())
        tags = tags_of(names.dropna())
        raise DataError(
            self.where,
            f"It has no column '{name}', which regression.formula names.",
            f"{suggest(name, [*self.cells, *tags])}The columns are {listing(self.cells, 20)}, and "
            f"the events' tags {listing(tags)}. The raw dataset's events.tsv is read if that "
            "dataset is BIDS_DIR and the epochs come by --derivatives.",
        )


def trial_sequence(
    participant: Participant, formula: Formula, also: Sequence[str], notes: Notes
) -> TrialSequence:
    """Of the conditions' events, and of those that `also` selects."""
    epochs = participant.epochs
    runs = participant.events(formula.variables, formula.looks_back, notes)
    known = {name for run in runs for name in run.cells.trial_type.dropna()}
    for name in (name for name in also if not selects(name, known).any()):
        notes.warn(
            "unknown-sequence-event",
            f"No event matches '{name}' of regression.sequence. {suggest(name, known)}".strip(),
        )
    recalled = [
        n for tree in formula.factors.values() if looks_back(tree) for n in variables_in(tree)
    ]
    parts = []
    for number, run in enumerate(runs, start=1):
        table = epochs.table[epochs.table.run == number].set_index("event")
        names = run.cells.trial_type
        is_selected = selected_by([*epochs.conditions, *also], names.fillna(""))
        is_trial = is_selected | names.isna().to_numpy()
        _report_skipped(run, is_trial, recalled, notes)
        order = {
            "in run": number,
            "in block": run.block,
            "at time": np.nan if run.onset is None else run.onset,
            "as trial": table.trial.reindex(run.event).fillna(-1).to_numpy(int),
        }  # no column of the user's has a space
        parts.append(_once_per_moment(run.cells.assign(**order)[is_trial], formula, notes))
    require_in_all_runs(runs, formula)
    cells = pd.concat(parts, ignore_index=True)
    run_and_block = cells[["in run", "in block"]]
    block = (run_and_block != run_and_block.shift()).any(axis=1).cumsum().to_numpy()
    trial = cells["as trial"].to_numpy()
    cells = cells.drop(columns=[*order])
    is_complete = all(run.onset is not None for run in runs)
    return TrialSequence(runs[0].where, cells.astype(object), block, trial, is_complete)


def require_in_all_runs(runs: Sequence[RunEvents | ListedEvents], formula: Formula) -> None:
    for name in formula.variables:
        lacking = [run for run in runs if column_name(name) not in run.cells and len(run.cells)]
        if 0 < len(lacking) < sum(bool(len(run.cells)) for run in runs):
            raise DataError(
                lacking[0].where,
                f"It has no column '{name}', which regression.formula names and other runs have.",
                "Add it, with n/a where there is no value.",
            )


def _report_skipped(
    run: RunEvents, is_trial: np.ndarray, recalled: Sequence[str], notes: Notes
) -> None:
    """Other events that carry the variable may well be trials too."""
    columns = [
        column_name(name) if column_name(name) in run.cells else "trial_type" for name in recalled
    ]
    skipped = run.cells[~is_trial].dropna(subset=columns, how="all") if columns else run.cells[:0]
    if len(skipped):
        text = (
            f"previous() and first() pass over {listing(sorted(set(skipped.trial_type)))}, which "
            "are not among epochs.conditions. If they count, name them in regression.sequence."
        )
        if set(columns) == {"trial_type"}:
            notes.remark("history-skips-events", text)
        else:
            notes.warn("history-skips-events", text)


def _once_per_moment(cells: pd.DataFrame, formula: Formula, notes: Notes) -> pd.DataFrame:
    """Events on one sample are one trial, which has the first value given for each column."""
    same = (cells["as trial"] >= 0) & (cells["as trial"] == cells["as trial"].shift())
    same |= cells["at time"].diff().eq(0) & cells["in block"].diff().eq(0)
    if not same.any():
        return cells
    notes.warn(
        "events-share-onset",
        f"{counted(int(same.sum()), 'event')} share their onset with another. Each moment is one "
        f"trial, with the first value given for {listing(formula.variables) or 'each column'}.",
    )
    moments = cells.groupby((~same).cumsum())
    return moments.first().assign(**{"as trial": moments["as trial"].max()})


@dataclass(frozen=True)
class Factor:
    """Numbers, or the words of a categorical factor; NaN where there is no value."""

    values: pd.Series
    reference: str | None = None  # the level that the user wants the others compared with

    @property
    def is_categorical(self) -> bool:
        return bool(self.values.dtype == object)


def evaluate(tree: ast.expr, sequence: TrialSequence) -> Factor:
    evaluator = _Evaluator(sequence)
    if isinstance(tree, ast.Call) and function_of(tree) == "C":
        values = evaluator.value(tree.args[0]).map(as_level, na_action="ignore").astype(object)
        return Factor(values, *(as_level(ast.literal_eval(given)) for given in tree.args[1:]))
    values = evaluator.value(tree)
    if values.dtype == object:
        are_names = "trial_type" in map(str.lower, variables_in(tree))  # even if they are codes
        if are_names or not any(map(looks_numeric, values.dropna())):
            return Factor(values)
    return Factor(evaluator.numbers(tree))


@dataclass(frozen=True)
class _Evaluator:
    """Cells stay text until something needs their number."""

    sequence: TrialSequence

    def value(self, node: ast.expr) -> pd.Series:
        match node:
            case ast.Name(name):
                return self.sequence.variable(name)
            case ast.Constant(constant):
                is_text = isinstance(constant, str)
                return pd.Series(constant, self.sequence.cells.index, object if is_text else float)
            case ast.Call(_, [argument, *more], _):
                return self._call(function_of(node), argument, *map(ast.literal_eval, more))
            case ast.Compare(left, [comparison], [right]):
                return self._compare(left, _OPERATORS[type(comparison)], right)
            case ast.BinOp(left, operation, right):
                values = _OPERATORS[type(operation)](self.numbers(left), self.numbers(right))
                return values.where(np.isfinite(values))
            case ast.UnaryOp(ast.Not(), operand):
                return 1 - self._truth(operand)
            case ast.UnaryOp(_, operand):
                return -self.numbers(operand)
            case ast.BoolOp(operation, operands):
                combine = np.minimum if isinstance(operation, ast.And) else np.maximum
                return reduce(combine, map(self._truth, operands))
        raise AssertionError(f"parse_formula let {ast.dump(node)} through")

    def numbers(self, node: ast.expr) -> pd.Series:
        values = self.value(node)
        if values.dtype != object:
            return values
        numbers = values.map(as_number, na_action="ignore").astype(float)
        if len(words := values[numbers.isna()].dropna().unique()):
            raise DataError(
                self.sequence.where,
                f"{ast.unparse(node)} should hold numbers, but has {listing(map(repr, words), 4)}.",
                "Write decimals with a point and n/a for no value. For categories, use C(x) or "
                'a comparison, such as x == "a".',
            )
        return numbers

    def _call(self, function: str, argument: ast.expr, lag: int = 1) -> pd.Series:
        if function == "I":
            return self.value(argument)
        if function == "previous":
            return self.value(argument).groupby(self.sequence.block).shift(lag)
        if function == "first":
            now = self._truth(argument)
            before = now.groupby(self.sequence.block).shift(1, fill_value=0.0)
            return (now * (1 - before)).mask(now == 0, 0.0)
        numbers = self.numbers(argument)
        if function == "center":
            return numbers - numbers[self.sequence.trial >= 0].mean()
        return numbers.abs() if function == "abs" else np.log(numbers.where(numbers > 0))

    def _truth(self, node: ast.expr) -> pd.Series:
        numbers = self.numbers(node)
        if not numbers.dropna().isin([0, 1]).all():
            raise formula_error(
                f"{ast.unparse(node)} should be true or false (1 or 0), but has other values.",
                "Compare it with something, as in first(x > 0).",
            )
        return numbers

    def _compare(self, left: ast.expr, test: Callable[..., Any], right: ast.expr) -> pd.Series:
        first, second = self.value(left), self.value(right)
        word = next((n.value for n in (left, right) if isinstance(n, ast.Constant)), None)
        if test in (operator.eq, operator.ne) and first.dtype == second.dtype == object:
            first, second = (side.map(as_level, na_action="ignore") for side in (first, second))
            known = sorted(set((first if isinstance(right, ast.Constant) else second).dropna()))
            if word is not None and as_level(word) not in known:
                raise DataError(
                    self.sequence.where,
                    f"The formula compares with '{word!s}', which no trial has.",
                    f"{suggest(str(word), known)}The values are {listing(known)}.",
                )
        else:
            first, second = self.numbers(left), self.numbers(right)
        return test(first, second).astype(float).where(first.notna() & second.notna())
