"""The expressions inside a formula, such as ``log(Density)`` or ``bs(Age, df=5)``.

They are interpreted here and never passed to `eval`, so a formula from a saved fit cannot run code.
"""

import ast
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.formulas import curves, levels
from bayesrate.experience.formulas.levels import Vector, as_levels, as_numbers, equal, is_text
from bayesrate.experience.formulas.memory import Memory, State
from bayesrate.experience.formulas.syntax import as_python
from bayesrate.experience.formulas.times import as_day


def _truth(values: Any) -> Any:
    if is_text(values := as_numbers(values)):
        raise ValueError("a condition must be a comparison, or hold TRUE and FALSE")
    return np.not_equal(values, 0)


def _number(values: Any) -> Any:
    if is_text(values):
        raise ValueError("text is not a number")
    return values


def _itself(x: Any) -> Any:
    return x


def _date(x: Any) -> Any:
    return _number(as_day(x))


def _fold(function: Callable[..., Any], *sides: Any) -> Any:
    return reduce(function, sides)


def _combine(*items: Any) -> Vector:
    return Vector(each for item in items for each in (item if isinstance(item, list) else [item]))


def _sequence(start: float, to: float, by: float = 1) -> Vector:
    if not by or not 0 <= (steps := (to - start) / by) <= 10_000:
        raise ValueError("seq must reach its end in at most 10,000 steps")
    return Vector(start + by * np.arange(int(steps + 1e-10) + 1))


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: equal,
    ast.NotEq: lambda x, y: ~equal(x, y),
    ast.Not: lambda x: ~_truth(x),
    ast.And: lambda *sides: reduce(np.logical_and, map(_truth, sides)),
    ast.Or: lambda *sides: reduce(np.logical_or, map(_truth, sides)),
}
# The functions of a formula, by what they are given: numbers row by row; their arguments as they
# stand; or also a `Memory`, in which they keep what they learn from the fitted data. A bare
# NumPy function would take one argument more as the array to overwrite.
_ROW_BY_ROW: dict[str, Callable[..., Any]] = {
    "abs": lambda x: np.abs(x),
    "exp": lambda x: np.exp(x),
    "log": lambda x: np.log(x),
    "log2": lambda x: np.log2(x),
    "log10": lambda x: np.log10(x),
    "log1p": lambda x: np.log1p(x),
    "sqrt": lambda x: np.sqrt(x),
    "floor": lambda x: np.floor(x),
    "maximum": lambda x, y: np.maximum(x, y),
    "minimum": lambda x, y: np.minimum(x, y),
    "pmax": partial(_fold, np.maximum),
    "pmin": partial(_fold, np.minimum),
    "as.numeric": _number,
    "offset": _number,
}
_PLAIN: dict[str, Callable[..., Any]] = {
    "I": _itself,
    "as.Date": _date,
    "c": _combine,
    "seq": _sequence,
}
_CATEGORIES: dict[str, Callable[..., Any]] = {
    "C": levels.with_reference,
    "factor": levels.factor,
    "as.factor": levels.factor,
    "relevel": levels.relevel,
}
_LEARNING: dict[str, Callable[..., Any]] = _CATEGORIES | {
    "cut": levels.cut,
    "bs": curves.b_spline,
    "ns": curves.natural_spline,
    "poly": curves.poly,
    "center": curves.center,
    "scale": curves.scale,
    "mean": curves.mean,
    "quantile": curves.quantile,
}
_FUNCTIONS = [*_LEARNING, "ifelse", *_PLAIN, *_ROW_BY_ROW]


class _Scope(NamedTuple):
    """The rows to compute on. Inside a branch of ifelse, only some are `needed`."""

    data: pd.DataFrame
    state: State
    policies: Floats
    needed: Any = True


class Expression:
    """One factor of a formula.

    `columns` are the data columns that it reads, and `quantities` those of them that it does not
    merely turn into categories. One that `is_arithmetic` learns nothing from columns of numbers.
    """

    def __init__(self, text: str, *, is_column: bool = False) -> None:
        self.text = text
        source, self._names = as_python(f"`{text}`" if is_column else text)
        try:
            self._tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal() from None
        nodes = list(ast.walk(self._tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        known = all(self._name(call.func) in _FUNCTIONS for call in calls)
        if not known or any(isinstance(node, ast.Attribute) for node in nodes):
            raise self._refusal()
        others = [call.func for call in calls]
        others += [k.value for call in calls for k in call.keywords if self._is_switch(k)]
        names = [node for node in nodes if isinstance(node, ast.Name) and node not in others]
        coded = [a for call in calls if self._name(call.func) in _CATEGORIES for a in call.args]
        self.columns = [self._name(node) for node in names]
        self.quantities = [self._name(node) for node in names if node not in coded]
        self.is_arithmetic = all(self._name(call.func) in _ROW_BY_ROW | _PLAIN for call in calls)
        self.is_offset = isinstance(self._tree, ast.Call) and self._name(calls[0].func) == "offset"
        if sum(self._name(call.func) == "offset" for call in calls) > self.is_offset:
            raise InputError(f"In '{text}', offset must be a term of its own: x + offset(log(y)).")

    def _name(self, node: ast.AST) -> str:
        return self._names.get(node.id, node.id) if isinstance(node, ast.Name) else ""

    def _argument(self, keyword: ast.keyword) -> str:
        name = self._names.get(str(keyword.arg), str(keyword.arg))
        return "start" if name == "from" else name.replace(".", "_").lower()

    def _is_switch(self, keyword: ast.keyword) -> bool:
        """T and F stand for TRUE and FALSE in a switch, and may name columns elsewhere."""
        switches = ("right", "include_lowest", "raw")
        return self._argument(keyword) in switches and self._name(keyword.value) in ("T", "F")

    def _refusal(self) -> InputError:
        return InputError(
            f"A formula cannot hold '{self.text}'. It takes column names (in backquotes if they "
            f"have spaces), arithmetic, comparisons, and {', '.join(_FUNCTIONS)}."
        )

    def evaluate(self, data: pd.DataFrame, state: State, policies: Floats | None = None) -> Any:
        """Numbers, categories, or a basis by column number.

        `state` keeps what was learned, from rows that each stand for so many `policies`.
        """
        policies = np.ones(len(data)) if policies is None else policies
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, _Scope(data, state, policies))
        except InputError:
            raise
        except (TypeError, ValueError, IndexError, OverflowError, RecursionError) as error:
            raise InputError(
                f"Cannot compute '{self.text}' in the formula: {error}. Check its arguments, "
                "and that the columns it does arithmetic on hold numbers."
            ) from error

    def _source(self, node: ast.AST) -> str:
        return re.sub(r"_quoted_\d+", lambda m: f"`{self._names.get(m[0])}`", ast.unparse(node))

    def _defined(self, node: ast.AST, scope: _Scope) -> Any:
        value = self._value(node, scope)
        # A comparison or a band would turn an undefined number into an ordinary one.
        if isinstance(value, np.ndarray) and (pd.isna(value) & scope.needed).any():
            raise ValueError(f"{self._source(node)} is not a number in every row")
        return value

    def _value(self, node: ast.AST, scope: _Scope) -> Any:
        def of(*children: ast.AST) -> list[Any]:
            return [self._defined(child, scope) for child in children]

        match node:
            case ast.Name():
                column = scope.data[self._name(node)]
                is_number = column.dtype.kind in "iuf"
                return column.to_numpy(float) if is_number else as_levels(column)
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Constant(value=str() as text):
                return text
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return of(*items)
            case ast.BinOp(
                ast.BinOp(op=ast.Mult() | ast.Div()) as left,
                ast.MatMult() | ast.Mod() | ast.FloorDiv(),
            ) if left.col_offset == node.col_offset:
                # R's %…% operators bind tighter than a product, and Python's do not.
                raise ValueError("put parentheses around what %in%, %% or %/% applies to")
            case ast.BinOp(left, ast.MatMult(), right):
                values, choices = of(left, right)
                found = [equal(*_with_days(values, item)) for item in _combine(choices)]
                return 1.0 * np.any(found, axis=0)
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                return _row_by_row(_OPERATORS[type(op)], _with_days(*of(left, right)))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _row_by_row(_OPERATORS[type(op)], of(left, right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _row_by_row(_OPERATORS[type(op)], of(operand))
            case ast.BoolOp(op, operands):
                return _row_by_row(_OPERATORS[type(op)], of(*operands))
            case ast.Call():
                return self._call(node, scope)
        raise self._refusal()

    def _call(self, node: ast.Call, scope: _Scope) -> Any:
        name = self._name(node.func)
        if name == "ifelse":
            return self._ifelse(scope, *node.args, **{str(k.arg): k.value for k in node.keywords})
        arguments = [self._defined(argument, scope) for argument in node.args]
        named = {
            self._argument(k): (
                self._name(k.value) == "T" if self._is_switch(k) else self._defined(k.value, scope)
            )
            for k in node.keywords
        }
        if name in _ROW_BY_ROW:
            return _row_by_row(_ROW_BY_ROW[name], arguments, **named)
        if name in _PLAIN:
            return _PLAIN[name](*arguments, **named)
        memory = Memory(scope.state.setdefault(self._source(node), {}), scope.policies)
        if name not in _CATEGORIES and arguments:
            arguments[0] = _number(as_numbers(arguments[0]))
        return _LEARNING[name](memory, *arguments, **named)

    def _ifelse(self, scope: _Scope, test: ast.AST, yes: ast.AST, no: ast.AST) -> Any:
        holds = _truth(self._defined(test, scope))
        branches = [
            self._defined(branch, scope._replace(needed=scope.needed & rows))
            for branch, rows in ((yes, holds), (no, ~holds))
        ]
        if any(isinstance(branch, list | dict) for branch in branches):
            raise ValueError("each branch of ifelse must give one value for a row")
        return levels.either(holds, *branches)


def _with_days(first: Any, second: Any) -> list[Any]:
    """A date column is a number of days, so a date that it is compared with must be one too."""
    return [first, second] if is_text(first) and is_text(second) else as_day([first, second])


def _row_by_row(function: Callable[..., Any], operands: list[Any], **named: Any) -> Any:
    """Arithmetic on columns gives a column, and on a list of constants a list of the same kind."""
    lists = [type(operand) for operand in operands if isinstance(operand, list)]
    if lists and any(isinstance(each, np.ndarray | pd.Categorical) for each in operands):
        raise ValueError("a column can meet a list of values only through %in%")
    result = 1.0 * np.asarray(function(*map(as_numbers, operands), **named))
    return lists[0](result) if lists else result
