"""From a PyTensor graph to a tape. An operation that is not known raises NotImplementedError."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import subtensor
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayesrate.mcmc.engine.splines import SplineSum
from bayesrate.mcmc.engine.tape import functions as f
from bayesrate.mcmc.engine.tape.instructions import Do
from bayesrate.mcmc.engine.tape.recorder import Slots, Tape, Value
from bayesrate.mcmc.engine.tape.spline_sum import spline_sum

# Operations that only rearrange their first input, or all their inputs of numbers.
_MOVE_FIRST = {
    *("DimShuffle", "Reshape", "Alloc", "Split", "SpecifyShape", "ExtractDiag", "Repeat"),
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"),
}
_MOVE_ALL = {"Join", "MakeVector"}
_SAME = {"ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar", "TransformedValue"}
_SETTERS = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
# On other types than bool these work bit by bit.
_LOGICAL = {"AND", "OR", "XOR", "Invert"}
_POWERS = {1: lambda x: x, 2: lambda x: x * x, -1: lambda x: 1 / x, 0.5: f.sqrt}


def translate(tape: Tape, known: dict[Any, Value], outputs: Sequence[Any]) -> list[Value]:
    """The value of each output. `known` has those of the inputs, and gains the rest."""

    def value(variable: Any) -> Value:
        if variable in known:
            return known[variable]
        if isinstance(variable, SharedVariable):
            return variable.get_value(borrow=True)
        if isinstance(variable, Constant):
            return variable.data
        raise NotImplementedError(variable)

    for node in toposort(outputs, blockers=list(known)):
        with np.errstate(all="ignore"):
            results = _node(tape, node, [value(variable) for variable in node.inputs])
        known.update(zip(node.outputs, results, strict=True))
    return [value(variable) for variable in outputs]


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def _node(tape: Tape, node: Any, inputs: list[Value]) -> list[Value]:
    op, name = node.op, type(node.op).__name__
    first: Value = inputs[0] if inputs else None
    if isinstance(op, SplineSum):
        return [spline_sum(tape, *inputs)]
    if isinstance(op, OpFromGraph):
        return translate(tape, dict(zip(op.inner_inputs, inputs, strict=True)), op.inner_outputs)
    if isinstance(op, CheckAndRaise):
        for holds in inputs[1:]:
            first = _switch(holds, first, -np.inf if name == "CheckParameterValue" else np.nan)
        return [first]
    if not any(isinstance(value, Slots) for value in inputs):
        if (
            any(not hasattr(output.type, "dtype") for output in node.outputs)
            and name != "MakeSlice"
        ):
            raise NotImplementedError(name)
        return _perform(node, inputs)
    if name in ("Shape", "Shape_i"):
        return _perform(node, [inputs[0].at])
    if name in _SAME:
        return inputs[: len(node.outputs)]
    if name == "DisconnectedGrad":
        return [tape.apply(Do.ADD, [first, 0.0])]
    if name in _MOVE_FIRST | _MOVE_ALL:
        return _moved(tape, node, inputs)
    if name in _SETTERS:
        return [_updated(tape, node, inputs)]
    if isinstance(op, Elemwise):
        return [_elementwise(tape, node, inputs)]
    if isinstance(op, CAReduce):
        if (name := type(op.scalar_op).__name__) in _LOGICAL and node.inputs[0].dtype != "bool":
            if node.outputs[0].dtype != "bool":
                raise NotImplementedError(name)
            first = f.is_true(inputs[0])
        return [_stored(node, _reduced(first, name, op.axis), name)]
    if name in ("Softmax", "LogSoftmax"):
        return [_softmax(inputs[0], op.axis, name == "LogSoftmax")]
    if name == "CumOp" and op.mode == "add" and node.outputs[0].dtype in ("float64", "int64"):
        return [_cumulated(inputs[0], op.axis)]
    if name == "Blockwise" and not op.batch_ndim(node):
        return _node(tape, op.core_op.make_node(*node.inputs), inputs)
    if name == "Dot":
        left, right = map(tape.slots, inputs)
        rows, columns = left.moved(np.atleast_2d), right.moved(lambda at: np.atleast_2d(at.T).T)
        shape = left.shape[:-1] + right.shape[1:]
        return [
            _stored(node, tape.matmul(rows, columns).moved(lambda at: at.reshape(shape)), "Add")
        ]
    raise NotImplementedError(op)


def _stored(node: Any, result: Slots, name: str) -> Slots:
    """The result of the scalar operation `name`, in the type of the node's output."""
    dtype = node.outputs[0].dtype
    if dtype == "bool" and name not in ("Add", "Cast"):
        return result
    is_whole = not any(getattr(x, "dtype", "").startswith("float") for x in node.inputs)
    return f.stored_as(result, dtype, is_whole)


def _require_data(inputs: Sequence[Value]) -> None:
    if any(isinstance(value, Slots) for value in inputs):
        raise NotImplementedError("an index or a shape that depends on a parameter")


def _moved(tape: Tape, node: Any, inputs: list[Value]) -> list[Value]:
    """Do to the positions what the operation does to numbers."""
    name = type(node.op).__name__
    # Older versions of Join take the axis as their first input.
    start = int(name == "Join" and node.inputs[0].ndim == 0)
    stop = len(inputs) if name in _MOVE_ALL else 1
    _require_data(inputs[:start] + inputs[stop:])
    parts = [tape.slots(value) for value in inputs[start:stop]]
    if name == "MakeVector":
        results = [np.array([part.at for part in parts])]
    else:
        positions = [np.asarray(part.at, dtype=float) for part in parts]
        floats = [pt.cast(variable, "float64") for variable in node.inputs[start:stop]]
        node = node.op.make_node(*node.inputs[:start], *floats, *node.inputs[stop:])
        results = _perform(node, inputs[:start] + positions + inputs[stop:])
    live = any(part.live for part in parts)
    return [Slots(tape, np.asarray(result).astype(np.int64), live) for result in results]


def _updated(tape: Tape, node: Any, inputs: list[Value]) -> Slots:
    op = node.op
    _require_data(inputs[2:])
    if getattr(op, "ignore_duplicates", False) and not op.set_instead_of_inc:
        raise NotImplementedError("ignore_duplicates")
    base, change = map(tape.slots, inputs[:2])
    kind = getattr(subtensor, type(op).__name__.replace("Inc", ""))
    getter = kind(op.idx_list) if "idx_list" in (kind.__props__ or ()) else kind()
    cells = np.arange(base.at.size).reshape(base.shape)
    reading = getter.make_node(pt.cast(node.inputs[0], "int64"), *node.inputs[2:])
    target = np.asarray(_perform(reading, [cells, *inputs[2:]])[0])
    change = change.moved(lambda at: np.broadcast_to(at, target.shape))
    if node.inputs[1].dtype != node.outputs[0].dtype != "float64":
        raise NotImplementedError("an update that changes the type of its values")
    if op.set_instead_of_inc:
        # The last value stays, but PyTensor gives the gradient to those it overwrote as well.
        if change.live and len(np.unique(target)) < target.size:
            raise NotImplementedError("an entry that is set twice")
        at = np.array(base.at)
        at.flat[target.ravel()] = change.at.ravel()
        return Slots(tape, at, base.live or change.live)
    added = tape.scatter(change, target, cells.size).moved(lambda at: at.reshape(base.shape))
    return _stored(node, base + added, "Add")


def _switch(test: Value, yes: Value, no: Value) -> Value:
    if isinstance(test, Slots):
        return f.switch(test, yes, no)
    branches = [branch for branch in (yes, no) if isinstance(branch, Slots)]
    if not branches:
        return np.asarray(np.where(test, yes, no), np.result_type(yes) if np.all(test) else float)
    tape = branches[0].tape
    at = np.where(test, tape.slots(yes).at, tape.slots(no).at)
    return Slots(tape, at, any(branch.live for branch in branches))


def _elementwise(tape: Tape, node: Any, inputs: list[Value]) -> Value:
    name, first, last = type(node.op.scalar_op).__name__, inputs[0], inputs[-1]
    if name == "Switch":
        return _switch(*inputs)
    if name == "Second":
        shape = np.broadcast_shapes(*(np.shape(value) for value in inputs))
        if isinstance(last, Slots):
            return last.moved(lambda at: np.broadcast_to(at, shape))
        return np.broadcast_to(last, shape)
    dtype = node.outputs[0].dtype
    if name == "Pow" and dtype == "float64" and not isinstance(last, Slots) and np.size(last) == 1:
        exponent = np.asarray(last).item()
        if exponent in _POWERS:
            return _POWERS[exponent](first)
    if name not in f.FUNCTIONS or (name in _LOGICAL and dtype != "bool"):
        raise NotImplementedError(name)
    if name in ("Add", "Mul"):
        # The data are combined once, here, and small operands before large ones.
        data = [np.asarray(value, float) for value in inputs if not isinstance(value, Slots)]
        inputs = [value for value in inputs if isinstance(value, Slots)]
        inputs += [f.FUNCTIONS[name](*data)] if data else []
        inputs.sort(key=lambda value: np.prod(value.shape))
    result = f.FUNCTIONS[name](*map(tape.slots, inputs))
    if name in ("IntDiv", "Mod") and not dtype.startswith("float"):
        result = _switch(last, result, 0.0)  # As NumPy divides a whole number by zero.
    return _stored(node, result, name)


def _axes(value: Slots, axis: Any) -> Any:
    every = range(len(value.shape))
    return list(every) if axis is None else sorted(every[k] for k in np.atleast_1d(axis))


def _reduced(value: Slots, name: str, axis: Any) -> Slots:
    axes = _axes(value, axis)
    kept = [k for k in range(len(value.shape)) if k not in axes]
    shape = [value.shape[k] for k in kept]
    length = int(np.prod([value.shape[k] for k in axes]))
    rows = value.moved(lambda at: at.transpose(axes + kept).reshape(length, int(np.prod(shape))))
    if name == "Add" and length != 1:
        rows = value.tape.matmul(rows.moved(np.transpose), value.tape.slots(np.ones((length, 1))))
        return rows.moved(lambda at: at.reshape(shape))
    if name not in f.FUNCTIONS or not length:
        raise NotImplementedError(name)
    while (half := rows.shape[0] // 2) > 0:
        paired, odd = f.FUNCTIONS[name](rows[:half], rows[half : 2 * half]), rows[2 * half :]
        rows = Slots(value.tape, np.concatenate([paired.at, odd.at]), value.live)
    return rows.moved(lambda at: at.reshape(shape))


def _softmax(value: Slots, axis: Any, in_logs: bool) -> Slots:
    def across(terms: Slots, name: str) -> Slots:
        return _reduced(terms, name, axis).moved(lambda at: np.expand_dims(at, _axes(value, axis)))

    shifted = value - across(value, "Maximum")
    total = across(f.exp(shifted), "Add")
    return shifted - f.log(total) if in_logs else f.exp(shifted) / total


def _cumulated(value: Slots, axis: int | None) -> Slots:
    """A running sum, by doubling the reach."""
    value = value.moved(np.ravel if axis is None else lambda at: np.moveaxis(at, axis, 0))
    reach = 1
    while reach < value.shape[0]:
        at = np.concatenate([value.at[:reach], (value[reach:] + value[:-reach]).at])
        value, reach = Slots(value.tape, at, value.live), 2 * reach
    return value.moved(lambda at: np.moveaxis(at, 0, axis or 0))
