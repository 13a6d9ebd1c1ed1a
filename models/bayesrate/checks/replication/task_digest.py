"""A digest of what a task computes, which is the same in every process.

A pickle will not do: it names a function without its code, and differs from run to run.
"""

import hashlib
from collections.abc import Iterator, Mapping, Set
from enum import Enum
from functools import partial
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, Enum, PurePath)


def digest(*values: Any) -> str:
    """Differs when data, arguments or code differ.

    Code is followed from a function into the functions of its own module that it names.
    Those of other modules count by name alone, and so do files.
    """
    total = hashlib.sha256()
    for piece in _pieces(values, {}):
        total.update(hashlib.sha256(piece.encode() if isinstance(piece, str) else piece).digest())
    return total.hexdigest()[:20]


def _pieces(value: Any, open_now: dict[int, int]) -> Iterator[str | bytes]:
    yield type(value).__qualname__
    if isinstance(value, (*_PLAIN, np.generic, np.dtype)):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}"
        yield value.tobytes()
    elif id(value) in open_now:
        yield f"cycle {open_now[id(value)]}"
    else:
        inner = open_now | {id(value): len(open_now)}
        for part in _parts(value):
            yield from _pieces(part, inner)
        yield "end"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, np.ndarray):
        return [value.tolist()]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, Set):
        return sorted(map(digest, value))
    if isinstance(value, pd.DataFrame):
        return [(name, column) for name, column in value.items()]
    if isinstance(value, pd.Series | pd.Index):
        return [str(value.dtype), pd.util.hash_pandas_object(value).to_numpy()]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or () if _is_set(cell)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, _named(value)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, type | ModuleType | np.ufunc):
        return [getattr(value, "__module__", None), value.__name__]
    if type(value).__module__.startswith("pytensor"):
        return _graph_parts(value)
    return _object_parts(value)


def _is_set(cell: CellType) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False


def _named(function: FunctionType) -> list[Any]:
    """The global values that a function's code names."""
    found = []
    for name in sorted(set(_names(function.__code__)) & set(function.__globals__)):
        value = function.__globals__[name]
        foreign = isinstance(value, FunctionType) and value.__module__ != function.__module__
        found.append(f"{value.__module__}.{value.__qualname__}" if foreign else value)
    return found


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _graph_parts(variable: Any) -> list[Any]:
    """A PyMC distribution: its operations and numbers, without its random state."""
    if owner := getattr(variable, "owner", None):
        return [str(owner.op), owner.inputs]
    held = variable.get_value() if hasattr(variable, "get_value") else getattr(variable, "data", 0)
    return [held] if isinstance(held, np.ndarray | np.generic) else []


def _object_parts(value: Any) -> list[Any]:
    kind = type(value)
    if fields := getattr(kind, "__dataclass_fields__", None):
        state = [getattr(value, name, None) for name in fields]  # Not its cached properties.
    else:
        try:
            reduced = value.__reduce_ex__(2)
            state = [reduced] if isinstance(reduced, str) else list(reduced[1:3])
        except TypeError:
            state = []
    code = vars(kind).get("__call__")
    return [kind, state, code if isinstance(code, FunctionType) else None]
