"""A PyMC model's log density, gradient and named variables as fast functions of a point."""

import ctypes
import math
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import Mode
from pytensor.gradient import DisconnectedGrad, NullTypeGradError
from pytensor.graph import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import toposort

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError, caution
from bayesrate.mcmc.engine.provenance import is_built_in
from bayesrate.mcmc.engine.splines import summed
from bayesrate.mcmc.engine.tape import machine
from bayesrate.mcmc.engine.tape.recorder import Tape
from bayesrate.mcmc.engine.tape.translation import translate

MAX_VALUES = 300_000_000
# How far from the start the tape is compared with PyTensor, in each coordinate.
_CHECK_DISTANCES = 0.0, 0.01, 0.5, 1.5
_FAULTS_OF_A_MODEL = ArithmeticError, AssertionError, IndexError, ValueError
_warned: "weakref.WeakSet[pm.Model]" = weakref.WeakSet()

Density = Callable[[Floats], tuple[float, Floats]]


@contextmanager
def interpreted() -> Iterator[None]:
    """Stop PyTensor from compiling the small graphs that are evaluated only once."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


class CompiledModel:
    """Functions of a point in the model's unconstrained space.

    `backend` is a tape where every operation of the model is known to it, and otherwise
    PyTensor's own compiled function. Up to `threads` callers can use it at once. Unless the model
    is built in, its tape is used only if it agrees with PyTensor at a few points.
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
            prior, *densities = _log_densities(model)
            outputs = [*densities, *model.replace_rvs_by_values(named)]
        # PyMC starts a truncated variable on its bound when the mean lies there.
        start = {v: np.nan_to_num(initial[v.name], posinf=0, neginf=0) for v in model.value_vars}
        self.start: Floats = np.concatenate([array.ravel() for array in start.values()])
        self._names = [variable.name for variable in named]
        self.backend = _backend(model, start, outputs, threads)
        self.density: Density = self.backend.density
        self._without_likelihood = partial(Taped, start, [prior, *outputs[2:]], 1)

    def evaluate(
        self, points: Floats, densities: Floats | None = None
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """By point: the log density, its part from the data, and every named variable.

        Where the log `densities` are known already, a tape need not go through the data again.
        """
        shapes = self.backend.shapes
        if len(points) * (size := sum(map(math.prod, shapes))) > MAX_VALUES:
            raise InputError(
                f"{len(points):,} draws of {size:,} values would not fit in memory. Lower draws, "
                "or use the integrated form."
            )
        points = np.ascontiguousarray(points, dtype=float)
        if densities is not None and isinstance(self.backend, Taped):
            prior, *named = _unpacked(self._without_likelihood().values(points), shapes[1:])
            likelihood = densities - prior
        else:
            densities, likelihood, *named = _unpacked(self.backend.values(points), shapes)
        return densities, likelihood, dict(zip(self._names, named, strict=True))


def _backend(
    model: pm.Model, start: dict[Any, Floats], outputs: Sequence[Any], threads: int
) -> "Taped | Linked":
    try:
        taped = Taped(start, outputs, threads)
    except NotImplementedError:
        return Linked(start, outputs)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        with interpreted():
            _reference(start, outputs)  # This refuses the model if the fault is its own.
        fault = f"failed on this model ({_first_line(error)})"
    else:
        if is_built_in(model) or not (what := _difference(model, taped, start, outputs)):
            return taped
        fault = f"differs from PyTensor in this model's {what}"
    if model not in _warned:
        _warned.add(model)
        caution(
            f"bayesrate's fast evaluator {fault}, so PyTensor is used instead. The results are "
            "those of the model as written, but they take longer.",
        )
    return Linked(start, outputs)


def _reference(start: dict[Any, Floats], outputs: Sequence[Any]) -> "Linked":
    """The graph as it stands in PyTensor's Python mode. Make it and use it in `interpreted()`."""

    @node_rewriter([pt.add, pt.mul])
    def in_pairs(_: Any, node: Any) -> Any:
        # Python mode takes at most 32 operands.
        return [reduce(node.op, node.inputs)] if len(node.inputs) > 30 else None

    needed = in2out(in_pairs, local_check_parameter_to_ninf_switch)
    # A rewrite changes a graph in place, and the model shares parts of this one.
    runnable = rewrite_graph(clone_replace(list(outputs)), include=(), custom_rewrite=needed)
    return Linked(start, runnable, Mode("py", RewriteDatabaseQuery(include=["merge1"])))


def _difference(
    model: pm.Model, taped: "Taped", start: dict[Any, Floats], outputs: Sequence[Any]
) -> str | None:
    """The first thing in which the tape differs from PyTensor, if any."""
    names = (f"variable '{variable.name}'" for variable in model.free_RVs + model.deterministics)
    labels = ["log density", "likelihood", *names]
    centre, rng = np.concatenate([a.ravel() for a in start.values()]), np.random.default_rng(0)
    with interpreted(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        reference = _reference(start, outputs)
        if taped.shapes != reference.shapes:
            return "shapes"
        for distance in _CHECK_DISTANCES:
            point = centre + distance * rng.uniform(-1, 1, len(centre))
            ours = _unpacked(taped.values(point[None])[0], taped.shapes)
            try:
                theirs = _unpacked(reference.values(point[None])[0], taped.shapes)
            except _FAULTS_OF_A_MODEL:  # The model rules this point out.
                theirs = [np.nan]
            if not (ours[0] > -np.inf or theirs[0] > -np.inf):
                continue
            for label, one, other in zip(labels, ours, theirs, strict=False):
                if not np.allclose(one, other, rtol=1e-9, atol=1e-6, equal_nan=True):
                    return label
            # At the start there are often ties, where a maximum has no one gradient.
            if distance and reference.has_gradient and _slopes_differ(taped, reference, point):
                return "gradient"
    return None


def _slopes_differ(taped: "Taped", reference: "Linked", point: Floats) -> bool:
    (value, ours), (expected, theirs) = taped.density(point), reference.density(point)
    # PyTensor lets a branch that is not taken spoil a gradient, and the tape does not.
    known = np.isfinite(theirs)
    # Both only approximate the slopes of the incomplete gamma and beta functions.
    slack = 1e-5 + 1e-7 * np.abs(theirs[known]).max(initial=0)
    same_value = np.isclose(value, expected, rtol=1e-9, atol=1e-6)
    return not (same_value and np.allclose(ours[known], theirs[known], rtol=1e-4, atol=slack))


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def _unpacked(flat: Any, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=-1)
    return [
        part.reshape(flat.shape[:-1] + shape) for part, shape in zip(parts, shapes, strict=True)
    ]


def _log_densities(model: pm.Model) -> tuple[Any, Any, Any]:
    """That of the unknowns, the whole, and that of the observations and potentials."""
    terms = [summed(term) for term in model.logp(sum=False)]
    # PyTensor's rewrites stabilise expressions such as log(1 + x). The quadrature is written
    # stably already, and some versions would also undo its held gradients.
    plain = [t for t in terms if not any(isinstance(n.op, DisconnectedGrad) for n in toposort([t]))]
    stable = dict(zip(plain, rewrite_pregrad(plain) if plain else [], strict=True))
    terms = [stable.get(term, term) for term in terms]
    zero, unknowns = pt.constant(np.float64(0)), len(model.free_RVs)
    from_data = sum(terms[unknowns:], zero)
    return sum(terms[:unknowns], zero), sum(terms[:unknowns], from_data), from_data


class Taped:
    """The outputs on a tape. The first is the log density."""

    def __init__(self, start: dict[Any, Floats], outputs: Sequence[Any], threads: int) -> None:
        shapes = [array.shape for array in start.values()]
        tape = Tape(sum(map(math.prod, shapes)))
        positions = _unpacked(tape.point.at, shapes)
        known = {value: tape.point[at] for value, at in zip(start, positions, strict=True)}
        density = tape.slots(translate(tape, known, outputs[:1])[0])
        mark = tape.mark()
        results = [tape.slots(value) for value in translate(tape, known, outputs)]
        self.shapes = [result.shape for result in results]
        self._wanted = np.concatenate([result.at.ravel() for result in results])
        self._forward, self._held = tape.code(), tape.held
        self._code, gradient_at = tape.backward(density, *mark)
        self._arrays = {
            "indices": tape.indices(),
            "memory": tape.memory(threads),
            "locks": np.zeros(threads, dtype=np.int64),
            "centre": np.zeros(len(tape.point.at)),
        }
        self._numbers = {"memory_size": tape.size, "copies": threads, "factor": 0}
        self._numbers |= {"value_at": int(density.at), "gradient_at": gradient_at, "draws_made": 0}
        self._plain = self.context()
        self._density, self._batch = machine.density_function(), machine.batch_function()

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
        self._density.ctypes(len(point), *doubles, context)
        return float(value[0]), gradient

    def values(self, points: Floats) -> Floats:
        out, context = np.empty((len(points), len(self._wanted))), self.context(code=self._forward)
        addresses = (array.ctypes.data for array in (self._wanted, out, context))
        self._batch.ctypes(*points.shape, points.ctypes.data, out.shape[1], *addresses)
        return out


class Linked:
    """What `Taped` offers, from PyTensor's compiler: slow to start, but it has every operation."""

    def __init__(
        self, start: dict[Any, Floats], outputs: Sequence[Any], mode: Mode | None = None
    ) -> None:
        self._inputs = [array.shape for array in start.values()]
        try:
            gradients = pytensor.grad(outputs[0], list(start), disconnected_inputs="ignore")
        except (NullTypeGradError, NotImplementedError):
            gradients = []
        self.has_gradient = bool(gradients)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loop fusion failed")
            self._density, self._values = (
                compile_graph(list(start), chosen, mode=mode, on_unused_input="ignore")
                for chosen in ([outputs[0], *gradients], list(outputs))
            )
        try:
            self.shapes = [np.shape(value) for value in self._values(*start.values())]
        except _FAULTS_OF_A_MODEL as error:
            raise InputError(
                f"PyMC cannot evaluate this model at its starting point: {_first_line(error)}. "
                "Its method debug() helps to find the variable at fault."
            ) from error

    def density(self, point: Floats) -> tuple[float, Floats]:
        if not self.has_gradient:
            raise InputError(
                "PyTensor has no gradient for an operation in this model, and NUTS needs one. "
                "Write that part of the model with other operations."
            )
        value, *gradients = self._density(*_unpacked(point, self._inputs))
        return float(value), np.concatenate([gradient.ravel() for gradient in gradients])

    def values(self, points: Floats) -> Floats:
        rows = (self._values(*_unpacked(point, self._inputs)) for point in points)
        return np.array([np.concatenate([np.ravel(value) for value in row]) for row in rows], float)
