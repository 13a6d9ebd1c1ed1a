"""The expressions inside a formula, such as ``log(Density)`` or ``bs(Age, df=5)``.

They are interpreted here and never passed to `eval`, so a formula from a saved fit cannot run code.
"""

import ast
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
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


class _Memory(NamedTuple):
    """What one call has learned, and how many policies each row stands for while it learns."""

    state: State
    policies: Floats


def as_levels(values: Any) -> pd.Categorical:
    """Categories as text, in their own order, so that 3 and 3.0 are one level in any file."""
    categorical = pd.Categorical(values).remove_unused_categories()
    names = [_level_name(level) for level in categorical.categories]
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    return pd.Categorical.from_codes(codes[categorical.codes], distinct)


def _level_name(level: Any) -> str:
    name = repr(float(level)).removesuffix(".0") if isinstance(level, float) else str(level)
    # R and Excel write TRUE, Arrow true and Python True.
    return name.capitalize() if name.lower() in ("true", "false") else name


def _equal(*sides: Any) -> Any:
    """Codes are text in one file and numbers in another, and must compare alike in both."""
    first, second = (np.atleast_1d(np.asarray(side)) for side in sides)
    has_numbers = "f" in (first.dtype.kind, second.dtype.kind)

    def comparable(side: Any) -> Any:
        if side.dtype.kind == "f":
            return side
        names = pd.Series([_level_name(level) for level in side], dtype=object)
        if not has_numbers:
            return names.to_numpy()
        return pd.to_numeric(names.replace({"True": "1", "False": "0"}), "coerce").to_numpy(float)

    return comparable(first) == comparable(second)


def _categories(memory: _Memory, values: Any, reference: Any = None) -> pd.Categorical:
    levels = as_levels(values)
    if reference is None or (first := _level_name(reference)) not in levels.categories:
        if reference is not None and "known" not in memory.state:
            raise ValueError(f"there is no level '{_level_name(reference)}'")
        return levels
    memory.state["known"] = True
    return levels.reorder_categories([first, *levels.categories.drop(first)])


def _cut(_: _Memory, values: Any, edges: list[float]) -> pd.Categorical:
    bounds = [-np.inf, *edges, np.inf]
    # pandas would round close edges into one name, and find no band for infinity.
    return as_levels(pd.cut(np.nan_to_num(values), bounds, right=False, precision=12))


def _center(memory: _Memory, values: Any) -> Any:
    if "mean" not in memory.state:
        memory.state["mean"] = float(np.average(values, weights=memory.policies))
    return values - memory.state["mean"]


def _scale(memory: _Memory, values: Any) -> Any:
    centred = _center(memory, values)
    if "sd" not in memory.state:
        if np.ptp(values) == 0:
            raise ValueError("it has the same value in every row")
        memory.state["sd"] = float(np.sqrt(np.average(centred**2, weights=memory.policies)))
    return centred / memory.state["sd"]


def _poly(memory: _Memory, values: Any, degree: float = 1) -> dict[int, Any]:
    scaled = _scale(memory, values)
    return {k: scaled**k for k in range(1, _count("degree", degree, 1, 20) + 1)}


def _count(name: str, value: Any, least: int, most: int) -> int:
    if whole(f"In a formula, {name}", value, least) > most:
        raise ValueError(f"{name} must be at most {most}")
    return int(value)


def _quantiles(values: Floats, repeats: Floats, levels: Floats) -> Floats:
    """What `np.quantile` gives when each value is written out `repeats` times."""
    order = np.argsort(values)
    order = order[repeats[order] > 0]
    ends = np.cumsum(repeats[order])
    rank, fraction = np.divmod(levels * (ends[-1] - 1), 1)
    low, high = (
        values[order[np.searchsorted(ends[:-1], rank + step, side="right")]] for step in (0, 1)
    )
    return low + fraction * (high - low)


def _spline(
    memory: _Memory, values: Any, df: Any = None, knots: Any = (), degree: float = 3
) -> dict[int, Any]:
    """R's bs: a B-spline basis with knots at quantiles. Beyond the fitted range it is flat."""
    from scipy.interpolate import BSpline

    state, order = memory.state, _count("degree", degree, 0, 10)
    if "knots" not in state:
        if df is not None and np.size(knots):
            raise ValueError("give df or knots, not both")
        inner = 0 if df is None else _count("df", df, max(order, 1), 200) - order
        low, *even, high = _quantiles(values, memory.policies, np.linspace(0, 1, inner + 2))
        if not all(low < knot < high for knot in np.ravel(knots)):
            raise ValueError(f"its knots must lie strictly between {low:g} and {high:g}")
        state["knots"] = sorted(float(knot) for knot in (low, *even, *np.ravel(knots), high))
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
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal() from None
        nodes = list(ast.walk(self._tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        known = all(isinstance(f, ast.Name) and f.id in _PLAIN | _LEARNING for f in called)
        if not known or any(isinstance(node, ast.Attribute) for node in nodes):
            raise self._refusal()
        names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
        self.columns = [self._names.get(name, name) for name in names]

    def _refusal(self) -> InputError:
        return InputError(
            f"A formula cannot hold '{self.text}'. It takes column names (in backquotes if they "
            f"have spaces or dots), arithmetic, comparisons, "
            f"and {', '.join([*_LEARNING, *_PLAIN])}."
        )

    def evaluate(self, data: pd.DataFrame, state: State, policies: Floats | None = None) -> Any:
        """Numbers, categories, or a basis by column number.

        `state` keeps what was learned, from rows that each stand for so many `policies`.
        """
        policies = np.ones(len(data)) if policies is None else policies
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, data, state, policies)
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(
                f"Cannot compute '{self.text}' in the formula: {error}. Check its arguments, "
                "and that the columns it does arithmetic on hold numbers."
            ) from error

    def _source(self, node: ast.AST) -> str:
        return re.sub(r"_quoted_\d+", lambda m: f"`{self._names.get(m[0])}`", ast.unparse(node))

    def _value(self, node: ast.AST, data: pd.DataFrame, state: State, policies: Floats) -> Any:
        def of(child: ast.AST) -> Any:
            value = self._value(child, data, state, policies)
            # A comparison or a band would turn an undefined number into an ordinary one.
            if isinstance(value, np.ndarray) and pd.isna(value).any():
                raise ValueError(f"{self._source(child)} is not a number in every row")
            return value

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
                return 1.0 * (_equal(of(left), of(right)) == isinstance(op, ast.Eq))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return 1.0 * _OPERATORS[type(op)](of(left), of(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                named = {str(keyword.arg): of(keyword.value) for keyword in keywords}
                if name in _PLAIN:
                    return _PLAIN[name](*map(of, arguments), **named)
                memory = _Memory(state.setdefault(self._source(node), {}), policies)
                return _LEARNING[name](memory, *map(of, arguments), **named)
        raise self._refusal()
