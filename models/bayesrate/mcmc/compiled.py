"""A PyMC model's log density, gradient and named variables as fast functions of a point."""

import ctypes
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import DisconnectedGrad
from pytensor.graph.traversal import toposort

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.mcmc.tape import machine
from bayesrate.mcmc.tape.recorder import Tape
from bayesrate.mcmc.tape.translation import translate

MAX_VALUES = 300_000_000

Density = Callable[[Floats], tuple[float, Floats]]


@contextmanager
def interpreted() -> Iterator[None]:
    """Stop PyTensor from compiling the small graphs that are evaluated only once."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CompiledModel:
    """Functions of a point in the model's unconstrained space.

    `backend` is a tape where every operation of the model is known to it, and otherwise
    PyTensor's own compiled function. Up to `threads` callers can use it at once.
    """

    def __init__(self, model: pm.Model, threads: int = 1) -> None:
        if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
            raise InputError(
                f"The variable '{discrete[0]}' is discrete, and NUTS needs continuous ones. "
                "Sum it out, for example with pm.Mixture."
            )
        if not model.free_RVs:
            raise InputError("The model has no random variable to sample.")
        named = model.free_RVs + model.deterministics
        with interpreted():
            initial = model.initial_point(random_seed=0)
            outputs = [*_log_densities(model), *model.replace_rvs_by_values(named)]
        # PyMC starts a truncated variable on its bound when the mean lies there.
        start = {v: np.nan_to_num(initial[v.name], posinf=0, neginf=0) for v in model.value_vars}
        self.start: Floats = np.concatenate([array.ravel() for array in start.values()])
        self._names = [variable.name for variable in named]
        self.backend: Taped | Linked
        try:
            self.backend = Taped(start, outputs, threads)
        except NotImplementedError:
            self.backend = Linked(start, outputs)
        self.density: Density = self.backend.density

    def evaluate(self, points: Floats) -> tuple[Floats, Floats, dict[str, Floats]]:
        """By point: the log density, its part from the data, and every named variable."""
        shapes = self.backend.shapes
        if len(points) * (size := sum(map(math.prod, shapes))) > MAX_VALUES:
            raise InputError(
                f"{len(points):,} draws of {size:,} values would not fit in memory. Lower draws, "
                "or use the integrated form."
            )
        flat = self.backend.values(np.ascontiguousarray(points, dtype=float))
        density, likelihood, *named = _unpacked(flat, shapes)
        return density, likelihood, dict(zip(self._names, named, strict=True))


def _unpacked(flat: Any, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=-1)
    return [
        part.reshape(flat.shape[:-1] + shape) for part, shape in zip(parts, shapes, strict=True)
    ]


def _log_densities(model: pm.Model) -> tuple[Any, Any]:
    terms = [term.sum() for term in model.logp(sum=False)]
    # PyTensor's rewrites stabilise expressions such as log(1 + x). The quadrature is written
    # stably already, and some versions would also undo its held gradients.
    plain = [t for t in terms if not any(isinstance(n.op, DisconnectedGrad) for n in toposort([t]))]
    stable = dict(zip(plain, rewrite_pregrad(plain) if plain else [], strict=True))
    terms = [stable.get(term, term) for term in terms]
    from_data = sum(terms[len(model.free_RVs) :], pt.constant(np.float64(0)))
    return sum(terms[: len(model.free_RVs)], from_data), from_data


class Taped:
    """The outputs on a tape. The first is the log density."""

    def __init__(self, start: dict[Any, Floats], outputs: Sequence[Any], threads: int) -> None:
        shapes = [array.shape for array in start.values()]
        tape = Tape(sum(map(math.prod, shapes)))
        places = _unpacked(tape.point.at, shapes)
        known = {value: tape.point[at] for value, at in zip(start, places, strict=True)}
        density = tape.slots(translate(tape, known, outputs[:1])[0])
        mark = tape.mark()
        results = [tape.slots(value) for value in translate(tape, known, outputs)]
        self.shapes = [result.shape for result in results]
        self._wanted = np.concatenate([result.at.ravel() for result in results])
        self._forward = tape.code()
        self._code, gradient_at = tape.backward(density, *mark)
        self._arrays = {
            "indices": tape.indices(),
            "memory": tape.memory(threads),
            "locks": np.zeros(threads, dtype=np.int64),
            "centre": np.zeros(len(tape.point.at)),
        }
        self._numbers = {"memory_size": tape.size, "copies": threads, "factor": 0}
        self._numbers |= {"value_at": int(density.at), "gradient_at": gradient_at}
        self._plain = self.context()

    def context(self, **changes: Any) -> Ints:
        """What the machine needs. The caller keeps any array in `changes` alive."""
        entries: dict[str, Any] = {"code": self._code} | self._arrays | self._numbers | changes
        entries["length"] = len(entries["code"])
        chosen = (entries[name] for name in machine.CONTEXT)
        return np.array(
            [e.ctypes.data if isinstance(e, np.ndarray) else e for e in chosen], np.int64
        )

    def density(self, point: Floats) -> tuple[float, Floats]:
        point = np.ascontiguousarray(point, dtype=float)
        gradient, value = np.empty(len(point)), np.empty(1)
        doubles = (
            a.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for a in (point, gradient, value)
        )
        context = self._plain.ctypes.data_as(ctypes.POINTER(ctypes.c_int64))
        machine.density_function().ctypes(len(point), *doubles, context)
        return float(value[0]), gradient

    def values(self, points: Floats) -> Floats:
        out, context = np.empty((len(points), len(self._wanted))), self.context(code=self._forward)
        addresses = (array.ctypes.data for array in (self._wanted, out, context))
        machine.batch_function().ctypes(*points.shape, points.ctypes.data, out.shape[1], *addresses)
        return out


class Linked:
    """The same through PyTensor's default backend, which knows every operation."""

    def __init__(self, start: dict[Any, Floats], outputs: Sequence[Any]) -> None:
        self._inputs = [array.shape for array in start.values()]
        gradients = pytensor.grad(outputs[0], list(start), disconnected_inputs="ignore")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loop fusion failed")
            self._density, self._values = (
                compile_graph(list(start), chosen, on_unused_input="ignore")
                for chosen in ([outputs[0], *gradients], list(outputs))
            )
        self.shapes = [np.shape(value) for value in self._values(*start.values())]

    def density(self, point: Floats) -> tuple[float, Floats]:
        value, *gradients = self._density(*_unpacked(point, self._inputs))
        return float(value), np.concatenate([gradient.ravel() for gradient in gradients])

    def values(self, points: Floats) -> Floats:
        rows = (self._values(*_unpacked(point, self._inputs)) for point in points)
        return np.array([np.concatenate([np.ravel(value) for value in row]) for row in rows], float)
