"""A hash of what a PyTensor graph computes, which ignores names and the values of its data."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import toposort


class _Opaque(Exception):
    """The graph holds an operation whose behaviour its description does not fix."""


def fingerprint(inputs: Sequence[Any], outputs: Sequence[Any]) -> str | None:
    """Equal hashes mean equal functions. None when that cannot be promised."""
    try:
        return hashlib.sha256(_graph(inputs, outputs).encode()).hexdigest()
    except _Opaque:
        return None


def _graph(inputs: Sequence[Any], outputs: Sequence[Any]) -> str:
    numbers = {variable: str(k) for k, variable in enumerate(inputs)}
    lines = [repr(variable.type) for variable in inputs]

    def name(variable: Any) -> str:
        if variable in numbers:
            return numbers[variable]
        if not isinstance(variable, Constant):
            raise _Opaque
        return f"{variable.type!r}={_describe(variable.data)}"

    for node in toposort(outputs):
        lines.append(f"{_describe(node.op)}({','.join(map(name, node.inputs))})")
        for output in node.outputs:
            numbers[output] = str(len(numbers))
            lines.append(repr(output.type))
    return "\n".join([*lines, *map(name, outputs)])


def _describe(part: Any) -> str:
    if isinstance(part, np.ndarray | np.generic):
        return f"{part.dtype}{part.shape}{hashlib.sha256(part.tobytes()).hexdigest()}"
    if isinstance(part, list | tuple):
        return f"[{','.join(map(_describe, part))}]"
    if hasattr(part, "items"):
        return _describe(sorted(part.items()))
    if not isinstance(part, Op):
        if " at 0x" in (text := repr(part)):
            raise _Opaque
        return text
    kind = f"{type(part).__module__}.{type(part).__qualname__}"
    if not kind.startswith(("pytensor.", "pymc.")) or "FromFunction" in kind:
        raise _Opaque
    inner = _graph(part.inner_inputs, part.inner_outputs) if isinstance(part, HasInnerGraph) else ""
    settings = [getattr(part, name) for name in getattr(part, "__props__", ())]
    return f"{kind}:{part}{_describe(settings)}{_describe(getattr(part, 'info', None))}{inner}"
