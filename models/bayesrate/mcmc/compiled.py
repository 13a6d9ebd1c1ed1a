"""A PyMC model's log density and gradient as machine code, with its data as inputs.

Models that differ only in their `pm.Data` share one compiled function.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba.extending import intrinsic
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph import graph_replace
from pytensor.graph.traversal import graph_inputs

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.mcmc.cache import cached_cfunc
from bayesrate.mcmc.fingerprint import fingerprint

_ADDRESS = numba.types.int64
# (layout of the inputs, point, output, room in the output) -> the size of the full output
_SIGNATURE = numba.types.int64(_ADDRESS, _ADDRESS, _ADDRESS, numba.types.int64)


@contextmanager
def interpreted() -> Iterator[None]:
    """Stop PyTensor from compiling the small graphs that are evaluated only once."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


class CompiledModel:
    """Functions of a point in the model's unconstrained space."""

    def __init__(self, model: pm.Model) -> None:
        if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
            raise InputError(
                f"The variable '{discrete[0]}' is discrete, and NUTS needs continuous ones. "
                "Sum it out, for example with pm.Mixture."
            )
        with interpreted():
            start = model.initial_point(random_seed=0)
            named = model.free_RVs + model.deterministics
            density, likelihood = _log_densities(model)
            outputs = [density, likelihood, *model.replace_rvs_by_values(named)]
        values = model.value_vars
        data = [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]
        if any(not hasattr(variable.type, "dtype") for variable in data):
            raise InputError("The model holds a random variable that is not registered in it.")

        self.start: Floats = np.concatenate([start[value.name].ravel() for value in values])
        self._arrays = [np.array(v.get_value(), dtype=v.dtype, order="C") for v in data]
        layout, offset = [], 0
        for value in values:
            layout += [8 * offset, *start[value.name].shape]
            offset += start[value.name].size
        for array in self._arrays:
            layout += [array.ctypes.data, *array.shape]
        self._layout = np.array(layout, dtype=np.int64)
        self._function = cached_cfunc(
            fingerprint([*values, *data], outputs),
            _source(values, data, outputs[2:]),
            _SIGNATURE,
            lambda: _globals(values, data, outputs),
        )
        self._names = {variable.name: variable.ndim for variable in named}

    @property
    def addresses(self) -> tuple[int, int]:
        """Of the C function, and of the layout that is its first argument."""
        return self._function.address, self._layout.ctypes.data

    def density_function(self) -> Callable[[Floats], tuple[float, Floats]]:
        """A function that gives the log density and its gradient. Use one per thread."""
        point, out = np.empty(len(self.start)), np.empty(2 + len(self.start))
        call, gradient = self._function.ctypes, out[2:]
        arguments = self._layout.ctypes.data, point.ctypes.data, out.ctypes.data, len(out)

        def density(position: Floats, _keep_alive: Any = self) -> tuple[float, Floats]:
            point[:] = position
            return out[0] if call(*arguments) > 0 else math.nan, gradient.copy()

        return density

    def evaluate(self, points: Floats) -> tuple[Floats, Floats, dict[str, Floats]]:
        """By point: the log density, its part from the data, and every named variable."""
        points = np.ascontiguousarray(points, dtype=float)
        call, layout = self._function.ctypes, self._layout.ctypes.data
        size = call(layout, self.start.ctypes.data, self.start.ctypes.data, 0)
        if size <= 0:
            raise InputError("The model cannot be evaluated. Check the shapes of its data.")
        if len(points) * size > 3e8:
            raise InputError(
                f"{len(points):,} draws of {size:,} values would not fit in memory. Lower draws, "
                "or use the integrated form."
            )
        out = np.full((len(points) + 1, size), np.nan)
        call(layout, self.start.ctypes.data, out[-1].ctypes.data, size)
        source, target = points.ctypes.data, out.ctypes.data
        for k in range(len(points)):
            call(layout, source + k * points.strides[0], target + k * out.strides[0], size)
        named, at = {}, 2 + len(self.start)
        for name, ndim in self._names.items():
            shape, at = out[-1, at : at + ndim].astype(int), at + ndim
            named[name] = out[:-1, at : (at := at + math.prod(shape))].reshape(-1, *shape)
        return out[:-1, 0], out[:-1, 1], named


def _log_densities(model: pm.Model) -> tuple[Any, Any]:
    terms = [term.sum() for term in model.logp(sum=False)]
    from_data = sum(terms[len(model.free_RVs) :], pt.constant(np.float64(0)))
    return sum(terms[: len(model.free_RVs)], from_data), from_data


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@numba.njit
def _put(out: Any, at: int, array: Any) -> int:
    if at + array.size <= len(out):
        for k, value in enumerate(array.flat):
            out[at + k] = value
    return at + array.size


def _globals(values: Sequence[Any], data: Sequence[Any], outputs: Sequence[Any]) -> dict[str, Any]:
    plain = [variable.type() for variable in data]
    with pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")
        density, likelihood, *named = graph_replace(
            outputs, dict(zip(data, plain, strict=True)), strict=False
        )
        density, likelihood = rewrite_pregrad([density, likelihood])
        gradients = pytensor.grad(density, list(values), disconnected_inputs="ignore")
        function = compile_graph(
            [*values, *plain],
            [density, likelihood, *gradients, *(pt.cast(v, "float64") for v in named)],
            mode="NUMBA",
            on_unused_input="ignore",
        )
    return {"np": np, "numba": numba, "pointer": pointer, "put": _put, "graph": function.vm.jit_fn}


def _source(values: Sequence[Any], data: Sequence[Any], named: Sequence[Any]) -> str:
    """The entry point: it views memory as the graph's inputs, and lays its outputs end to end."""
    views, at = [], 0
    for variable in [*values, *data]:
        address = f"{'point + ' if variable in values else ''}layout[{at}]"
        shape = "".join(f"layout[{at + 1 + k}], " for k in range(variable.ndim))
        kind = "bool_" if variable.dtype == "bool" else variable.dtype
        views.append(f"numba.carray(pointer({address}), ({shape}), np.{kind})")
        at += 1 + variable.ndim
    copies = [f"at = put(out, at, np.asarray(result[{k}]))" for k in range(2 + len(values))]
    for k, variable in enumerate(named, len(copies)):
        if variable.ndim:
            copies.append(f"at = put(out, at, np.array(result[{k}].shape, np.float64))")
        copies.append(f"at = put(out, at, np.asarray(result[{k}]))")
    lines = [
        "def entry(layout_address, point, out_address, room):",
        f"    layout = numba.carray(pointer(layout_address), ({at},), np.int64)",
        "    out, at = numba.carray(pointer(out_address), (room,), np.float64), 0",
        "    try:",
        f"        result = graph({', '.join(views)})",
        "    except Exception:",
        "        return -1",
        *(f"    {copy}" for copy in copies),
        "    return at",
    ]
    return "\n".join(lines) + "\n"
