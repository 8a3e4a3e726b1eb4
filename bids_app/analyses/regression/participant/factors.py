"""The value of each part of a formula, for every event of a sequence."""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.regression.formula import formula_error, function_of, variables_in
from bids_app.analyses.regression.participant.sequence import TrialSequence
from bids_app.errors import DataError
from bids_app.inputs.cells import as_level, as_number, looks_numeric
from bids_app.wording import listing, suggest

_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.Eq: operator.eq, ast.NotEq: operator.ne},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}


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
