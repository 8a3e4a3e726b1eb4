"""Reads a model formula. Nothing in it is ever run: its parts are checked against a short list."""

import ast
import math
import re
from dataclasses import dataclass

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from bids_app.errors import SettingsError
from bids_app.wording import listing, suggest

LOOKING_BACK = ("previous", "first")
_FUNCTIONS = (*LOOKING_BACK, "center", "log", "abs", "I", "C")
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.USub, ast.Not, ast.And, ast.Or),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_LONGEST = 500
_MOST_TERMS, _MOST_PRODUCTS = 256, 20_000  # the second before those that are alike are merged
_EXAMPLE = 'Write the right-hand side only, as in "JA * previous(JA)" or "I(rt > 0.5) + C(side)".'


@dataclass(frozen=True)
class Formula:
    terms: list[tuple[str, ...]]  # each a product of factors; the intercept has none
    factors: dict[str, ast.expr]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(n for tree in self.factors.values() for n in variables_in(tree)))

    @property
    def looks_back(self) -> bool:
        return any(map(looks_back, self.factors.values()))


def function_of(node: ast.AST) -> str:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def looks_back(tree: ast.expr) -> bool:
    return any(function_of(node) in LOOKING_BACK for node in ast.walk(tree))


def variables_in(tree: ast.expr) -> list[str]:
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called]


def formula_error(cause: str, remedy: str) -> SettingsError:
    return SettingsError("regression.formula", cause, remedy)


def parse_formula(text: str) -> Formula:
    """formulaic expands the operators + - * : and /, and is not asked to evaluate anything."""
    if len(text) > _LONGEST or re.search(r"(\*\*|\^)\W*(\d\d|[5-9])", text):
        raise formula_error(
            f"It is too long, or raises terms to too high a power: the limits are {_LONGEST} "
            "characters, and 4.",
            _EXAMPLE,
        )
    too_many = formula_error(f"It expands to over {_MOST_TERMS} terms.", "Leave out interactions.")
    try:
        if _products(DefaultFormulaParser().get_ast(text)) > _MOST_PRODUCTS:
            raise too_many
        parsed = formulaic.Formula(text)
    except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise formula_error(f"'{text}' cannot be read: {reason}.", _EXAMPLE) from None
    if not isinstance(parsed, formulaic.SimpleFormula) or not len(parsed):
        raise formula_error(f"'{text}' is not one list of terms.", _EXAMPLE)
    if len(parsed) > _MOST_TERMS:
        raise too_many
    terms, factors = [], {}
    for term in parsed:
        parts = [factor for factor in term.factors if factor.expr != "1"]
        terms.append(tuple(factor.expr for factor in parts))
        for factor in parts:
            is_column = factor.eval_method.value == "lookup"
            factors[factor.expr] = ast.Name(factor.expr) if is_column else _tree(factor.expr)
    return Formula(terms, factors)


def _products(node: object) -> int:
    """How many terms expanding it makes at most. 'a*b*c…' doubles them with each factor."""
    if not isinstance(node, ASTNode):
        return 1
    counts, symbol = [*map(_products, node.args)], node.operator.symbol
    if symbol in ("**", "^"):
        power = str(node.args[1])
        count = counts[0] ** min(int(power) if power.isdecimal() else 4, 99)
    elif symbol == "*":
        count = math.prod(counts) + sum(counts)
    else:
        count = math.prod(counts) if symbol == ":" else sum(counts)
    return min(max(count, *counts, 1), _MOST_PRODUCTS + 1)


def _tree(text: str) -> ast.expr:
    quoted = re.findall("`([^`]*)`", text)  # names that Python would not take
    plain = re.sub("`([^`]*)`", lambda match: f"_quoted{quoted.index(match[1])}", text)
    try:
        tree = ast.parse(plain.strip(), mode="eval").body
    except SyntaxError:
        raise formula_error(f"'{text}' cannot be read.", _EXAMPLE) from None
    _check(tree, text, outermost=True)
    if not variables_in(tree):
        raise formula_error(f"'{text}' names no column.", _EXAMPLE)
    names = {f"_quoted{index}": name for index, name in enumerate(quoted)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def _check(node: ast.AST, text: str, *, outermost: bool = False) -> None:
    allowed = f"A formula can use columns, comparisons, + - * /, and {listing(_FUNCTIONS)}."
    children = list(ast.iter_child_nodes(node))
    match node:
        case ast.Call(ast.Name(name), _, _) if name not in _FUNCTIONS:
            raise formula_error(
                f"There is no function '{name}'.", suggest(name, _FUNCTIONS) + allowed
            )
        case ast.Call(ast.Name("C"), _, _) if not outermost:
            raise formula_error(f"In '{text}', C() should come outermost.", "Move it outwards.")
        case ast.Call(_, [argument], []) if function_of(node):
            children = [argument]
        case ast.Call(ast.Name("C"), [argument, ast.Constant(str() | int() | float())], []):
            children = [argument]
        case ast.Call(ast.Name("previous"), [argument, ast.Constant(int(lag))], []) if 0 < lag < 99:
            children = [argument]
        case ast.Name() | ast.Constant(str() | int() | float()):
            children = []
        case ast.BinOp() | ast.UnaryOp() | ast.BoolOp() | ast.Compare(_, [_], _):
            pass
        case _ if not isinstance(node, _OPERATORS):
            raise formula_error(f"'{text}' has something that is not allowed.", allowed)
    for child in children:
        _check(child, text)
