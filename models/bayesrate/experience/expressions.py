"""The expressions inside a formula, such as ``log(Density)`` or ``bs(Age, df=5)``.

They are interpreted here and never passed to `eval`, so a formula from a saved fit cannot run code.
"""

import ast
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.errors import BayesrateWarning, InputError, whole

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_PLAIN: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "abs": lambda x: np.abs(x),
    "exp": lambda x: np.exp(x),
    "log": lambda x: np.log(x),
    "log10": lambda x: np.log10(x),
    "log1p": lambda x: np.log1p(x),
    "sqrt": lambda x: np.sqrt(x),
    "maximum": lambda x, y: np.maximum(x, y),
    "minimum": lambda x, y: np.minimum(x, y),
}
State = dict[str, Any]


def as_levels(values: Any) -> pd.Categorical:
    """Categories as text, in their own order, so that 3 and 3.0 are one level in any file."""
    categorical = pd.Categorical(values).remove_unused_categories()
    names = [_level_name(level) for level in categorical.categories]
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    return pd.Categorical.from_codes(codes[categorical.codes], distinct)


def _level_name(level: Any) -> str:
    return repr(float(level)).removesuffix(".0") if isinstance(level, float) else str(level)


def _categories(state: State, values: Any, reference: Any = None) -> pd.Categorical:
    levels = as_levels(values)
    if reference is None or (first := _level_name(reference)) not in levels.categories:
        if reference is not None and "known" not in state:
            raise ValueError(f"there is no level '{_level_name(reference)}'")
        return levels
    state["known"] = True
    return levels.reorder_categories([first, *levels.categories.drop(first)])


def _cut(_: State, values: Any, edges: list[float]) -> pd.Categorical:
    return as_levels(pd.cut(values, [-np.inf, *edges, np.inf], right=False))


def _center(state: State, values: Any) -> Any:
    return values - state.setdefault("mean", float(np.mean(values)))


def _scale(state: State, values: Any) -> Any:
    return _center(state, values) / state.setdefault("sd", float(np.std(values)))


def _poly(state: State, values: Any, degree: float = 1) -> dict[int, Any]:
    scaled = _scale(state, values)
    return {k: scaled**k for k in range(1, min(whole("degree", degree, 1), 20) + 1)}


def _spline(
    state: State, values: Any, df: Any = None, knots: Any = (), degree: float = 3
) -> dict[int, Any]:
    """R's bs: a B-spline basis with knots at quantiles. Beyond the fitted range it is flat."""
    from scipy.interpolate import BSpline

    order = min(whole("degree", degree), 10)
    if "knots" not in state:
        if df is not None:
            inner = min(whole("df", df, max(order, 1)), 200) - order
            knots = np.quantile(values, np.linspace(0, 1, inner + 2)[1:-1])
        state["knots"] = [float(knot) for knot in (np.min(values), *knots, np.max(values))]
    low, *_, high = state["knots"]
    if np.min(values) < low or np.max(values) > high:
        warnings.warn(
            f"A spline was fitted from {low:g} to {high:g}, and meets values from "
            f"{np.min(values):g} to {np.max(values):g}. Those outside get the nearer end's effect.",
            BayesrateWarning,
            stacklevel=2,
        )
    distinct, position = np.unique(np.clip(values, low, high), return_inverse=True)
    padded = [low] * order + state["knots"] + [high] * order
    basis = BSpline.design_matrix(distinct, padded, order).toarray()
    return {k: basis[position, k] for k in range(1, basis.shape[1])}


_LEARNING: dict[str, Callable[..., Any]] = {
    "C": _categories,
    "bs": _spline,
    "center": _center,
    "cut": _cut,
    "poly": _poly,
    "scale": _scale,
}


class Expression:
    """One factor of a formula. `columns` are the data columns that it reads."""

    def __init__(self, text: str, *, is_column: bool = False) -> None:
        self.text = text
        source = f"`{text}`" if is_column else text
        quoted = list(dict.fromkeys(re.findall(r"`([^`]*)`", source)))
        self._names = {f"_quoted_{k}": name for k, name in enumerate(quoted)}
        for alias, name in self._names.items():
            source = source.replace(f"`{name}`", alias)
        try:
            self._tree = ast.parse(re.sub(r"\bnp\.", "", source).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            raise self._refusal() from None
        nodes = list(ast.walk(self._tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        if not all(isinstance(f, ast.Name) and f.id in _PLAIN | _LEARNING for f in called):
            raise self._refusal()
        names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
        self.columns = [self._names.get(name, name) for name in names]

    def _refusal(self) -> InputError:
        return InputError(
            f"A formula cannot hold '{self.text}'. It takes column names (in backquotes if they "
            f"have spaces), arithmetic, comparisons, and {', '.join([*_LEARNING, *_PLAIN])}."
        )

    def evaluate(self, data: pd.DataFrame, state: State) -> Any:
        """Numbers, categories, or a basis by column number. `state` keeps what was learned."""
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, data, state)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Cannot compute '{self.text}' in the formula: {error}. Check its arguments, "
                "and that the columns it does arithmetic on hold numbers."
            ) from error

    def _value(self, node: ast.AST, data: pd.DataFrame, state: State) -> Any:
        def of(child: ast.AST) -> Any:
            return self._value(child, data, state)

        match node:
            case ast.Name(id=name):
                column = data[self._names.get(name, name)]
                is_number = column.dtype.kind in "iuf"
                return column.to_numpy(float) if is_number else as_levels(column)
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Constant(value=str() as text):
                return text
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [of(item) for item in items]
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -of(operand)
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as op], comparators=[right]):
                return 1.0 * (np.asarray(of(left) == of(right)) == isinstance(op, ast.Eq))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return 1.0 * _OPERATORS[type(op)](of(left), of(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                named = {str(keyword.arg): of(keyword.value) for keyword in keywords}
                if name in _PLAIN:
                    return _PLAIN[name](*map(of, arguments), **named)
                memory = state.setdefault(ast.unparse(node), {})
                return _LEARNING[name](memory, *map(of, arguments), **named)
        raise self._refusal()
