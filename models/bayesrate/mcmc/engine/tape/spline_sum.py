"""A `SplineSum` and all its derivatives in one pass over the rows, with no array of their length.

The pass is compiled once for each number of tables, and only when a model first needs it.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesrate.mcmc.engine.cache import cached_cfunc
from bayesrate.mcmc.engine.tape import machine
from bayesrate.mcmc.engine.tape.machine import view
from bayesrate.mcmc.engine.tape.recorder import Slots, Tape, Value

# Rows go through each stage in batches, so that the processor can work on many at once.
_BATCH = 256


def spline_sum(tape: Tape, pieces: Value, curve: Any, weight: Any, *lookups: Value) -> Slots:
    """Record it. The arguments are the inputs of a `SplineSum`."""
    offset, count = lookups[0], len(lookups) // 2
    tables, cells = lookups[1 : 1 + count], lookups[1 + count :]
    if any(isinstance(column, Slots) for column in (curve, weight, offset, *cells)):
        raise NotImplementedError("rows that depend on a parameter")
    parts = [tape.slots(part) for part in (pieces, *tables)]
    starts = np.cumsum([0, *(part.at.size for part in parts)])
    curves, length, _ = parts[0].shape
    # Neighbours that share a cell would have to wait for each other's sums.
    rows = np.random.default_rng(0).permutation(np.flatnonzero(curve >= 0))
    kind = np.uint16 if starts[-1] <= 2**16 else np.uint32
    # By row: where among the arguments its curve begins, and where each of its entries lies.
    places = np.empty((1 + count, len(rows)), kind)
    places[0] = (4 * length * np.arange(curves))[curve[rows]]
    for k, cell in enumerate(cells, 1):
        places[k] = np.arange(starts[k], starts[k + 1])[cell[rows]]
    columns = [np.asarray(column, float)[rows] for column in (offset, weight)]
    arguments = np.concatenate([part.at.ravel() for part in parts])
    return tape.routine(
        _compiled(count, kind),
        Slots(tape, arguments, any(part.live for part in parts)),
        [len(rows), length, starts[1], starts[-1], places, *columns],
        scratch=starts[1] + 2 * _BATCH,
    )


@intrinsic
def _add_four(_: Any, pointer: Any, at: Any, numbers: Any) -> Any:
    """pointer[at : at + 4] += numbers, as one instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        four = ir.VectorType(ir.DoubleType(), 4)
        target = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), four.as_pointer())
        vector = ir.Constant(four, ir.Undefined)
        for k in range(4):
            number = builder.extract_value(arguments[2], k)
            vector = builder.insert_element(vector, number, ir.IntType(32)(k))
        builder.store(builder.fadd(builder.load(target, align=8), vector), target, align=8)
        return context.get_dummy_value()

    return types.void(pointer, at, numbers), generate


@cache
def _compiled(tables: int, kind: type) -> Any:
    @numba.njit(fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def one_pass(given: Any, slopes: Any, scratch: int, data: Any) -> float:
        rows, last, coefficients, size = data[0], data[1] - 1.0, data[2], data[3]
        places, offset, weight = view(data[4], kind(0)), view(data[5], 0.0), view(data[6], 0.0)
        along, piece = view(scratch, 0.0), view(scratch + 8 * _BATCH, np.int32(0))
        derived = view(scratch + 16 * _BATCH, 0.0)
        for k in range(size):
            slopes[k] = 0.0
        for k in range(coefficients):
            derived[k] = (k % 4) * given[k]
        for first in range(0, rows, _BATCH):
            count = min(_BATCH, rows - first)
            for i in range(count):
                position = offset[first + i]
                for table in range(1, tables + 1):
                    position += given[places[table * rows + first + i]]
                along[i] = position
            for i in range(count):
                # A position that is not a number gets the first piece, and spoils the sum.
                inside = along[i] if along[i] > 0 else 0.0
                start = np.floor(inside if inside < last else last)
                along[i] -= start
                piece[i] = 4 * np.int32(start) + places[first + i]
            for i in range(count):
                at, t, w = np.int64(piece[i]), along[i], weight[first + i]
                slope = w * (derived[at + 1] + t * (derived[at + 2] + t * derived[at + 3]))
                _add_four(slopes, at, (w, w * t, w * (t * t), (w * t) * (t * t)))
                for table in range(1, tables + 1):
                    slopes[places[table * rows + first + i]] += slope
        # The sum is linear in the coefficients.
        total = 0.0
        for k in range(coefficients):
            total += given[k] * slopes[k]
        return total

    code = "".join(Path(file).read_text("utf-8") for file in (__file__, machine.__file__))
    source = (
        "def entry(given, slopes, scratch, data):\n"
        "    return one_pass(view(given, 0.0), view(slopes, 0.0), scratch, view(data, 0))\n"
    )
    names = {"one_pass": one_pass, "view": view}
    return cached_cfunc(f"{tables} {kind} {code}", source, machine.ROUTINE, names)
