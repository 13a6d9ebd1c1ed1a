"""The machine that runs a tape, as two C functions compiled by Numba."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.extending import intrinsic

from bayesrate.mcmc.engine.cache import cached_cfunc
from bayesrate.mcmc.engine.tape import instructions
from bayesrate.mcmc.engine.tape.instructions import WIDTH, Do

_DOUBLES = types.CPointer(types.double)
_jit = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)

# The integers that both functions take as their context, in order.
CONTEXT = (
    *("code", "length", "indices", "memory", "memory_size", "copies", "locks"),
    *("value_at", "gradient_at", "centre", "factor", "draws_made"),
)
# A routine takes the addresses of its three operands and of its data.
ROUTINE = types.double(*[types.int64] * 4)


@intrinsic
def view(_: Any, address: Any, example: Any) -> Any:
    """A pointer to numbers of the example's type."""
    kind = types.CPointer(types.unliteral(example))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return kind(types.int64, example), generate


@intrinsic
def _exchange(_: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        return builder.atomic_rmw("xchg", pointer, arguments[1], "seq_cst")

    return types.int64(types.int64, types.int64), generate


@intrinsic
def _call(_: Any, address: Any, numbers: Any) -> Any:
    """Call a function of scipy.special.cython_special, which ends in a flag."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = [builder.extract_value(arguments[1], k) for k in range(len(numbers))]
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * len(given) + [ir.IntType(32)])
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(function, [*given, ir.IntType(32)(0)])

    return types.double(types.int64, numbers), generate


@intrinsic
def _call_routine(_: Any, address: Any, memory: Any, operands: Any, data: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(64)
        starts = (
            builder.gep(arguments[1], [builder.extract_value(arguments[2], k)]) for k in range(3)
        )
        given = [builder.ptrtoint(start, whole) for start in starts]
        kind = ir.FunctionType(ir.DoubleType(), [whole] * 4)
        return builder.call(
            builder.inttoptr(arguments[0], kind.as_pointer()), [*given, arguments[3]]
        )

    return types.double(types.int64, memory, operands, types.int64), generate


@numba.njit(fastmath={"reassoc"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _add_product(
    m: Any, n: int, o: int, so: int, a: int, sa: int, b: int, sb: int, idle: float
) -> None:
    """Where a equals `idle`, nothing is added. Nothing equals NaN."""
    # The unit strides have loops of their own, which LLVM can then vectorise.
    if so == 0:
        total = 0.0
        if sa == 1 and sb == 1:
            for i in range(n):
                term = m[a + i] * m[b + i]
                total += term if m[a + i] != idle else 0.0
        else:
            for i in range(n):
                term = m[a + i * sa] * m[b + i * sb]
                total += term if m[a + i * sa] != idle else 0.0
        m[o] += total
    elif so == 1 and sa == 0 and sb == 1:
        x = m[a]
        for i in range(n if x != idle else 0):
            m[o + i] += x * m[b + i]
    elif so == 1 and sa == 1 and sb == 0 and math.isfinite(m[b]):
        y = m[b]
        for i in range(n):
            m[o + i] += m[a + i] * y
    else:
        for i in range(n):
            term = m[a + i * sa] * m[b + i * sb]
            m[o + i * so] += term if m[a + i * sa] != idle else 0.0


@numba.njit(fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _matrix_product(m: Any, code: Any, at: int) -> None:
    """Two rows by four columns at a time, so that eight sums are under way at once."""
    columns, rows, depth = code[at + 1], code[at + 2], code[at + 15]
    out, out_column, out_row = code[at + 3], code[at + 4], code[at + 5]
    a, a_step, a_row = code[at + 6], code[at + 7], code[at + 8]
    b, b_column, b_step = code[at + 9], code[at + 10], code[at + 11]
    for i in range(0, rows, 2):
        a0, a1 = a + i * a_row, a + min(i + 1, rows - 1) * a_row
        for j in range(0, columns, 4):
            b0, b1 = b + j * b_column, b + min(j + 1, columns - 1) * b_column
            b2, b3 = b + min(j + 2, columns - 1) * b_column, b + min(j + 3, columns - 1) * b_column
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = 0.0
            for k in range(depth):
                x, y, q = m[a0 + k * a_step], m[a1 + k * a_step], k * b_step
                s0, t0 = s0 + x * m[b0 + q], t0 + y * m[b0 + q]
                s1, t1 = s1 + x * m[b1 + q], t1 + y * m[b1 + q]
                s2, t2 = s2 + x * m[b2 + q], t2 + y * m[b2 + q]
                s3, t3 = s3 + x * m[b3 + q], t3 + y * m[b3 + q]
            for k in range(min(4, columns - j)):
                o = out + i * out_row + (j + k) * out_column
                m[o] += (s0, s1, s2, s3)[k]
                if i + 1 < rows:
                    m[o + out_row] += (t0, t1, t2, t3)[k]


@_jit
def _log1p(x: float) -> float:
    """The logarithm of the rounded sum, plus the part lost in rounding. libm's is twice as slow."""
    total = 1 + x
    return math.log(total) + ((x - (total - 1)) / total if 0 < total < 1e300 else 0.0)


@_jit
def _rarer(do: int, x: float, y: float, z: float, address: int, count: int) -> float:
    if do == Do.SWITCH:
        return y if x != 0 else z
    if do == Do.LESS:
        return 1.0 if x < y else 0.0
    if do == Do.LESS_EQUAL:
        return 1.0 if x <= y else 0.0
    if do == Do.EQUAL:
        return 1.0 if x == y else 0.0
    if do == Do.MAXIMUM:
        return y if x < y or math.isnan(y) else x
    if do == Do.MINIMUM:
        return y if y < x or math.isnan(y) else x
    if do == Do.EXPM1:
        return math.expm1(x)
    if do == Do.SQRT:
        return math.sqrt(x)
    if do == Do.POW:
        return math.pow(x, y)
    if do == Do.SIGMOID:
        return 1 / (1 + math.exp(-x))
    if do == Do.SOFTPLUS:
        return _log1p(math.exp(-abs(x))) + (x if x > 0 else 0.0)
    if do == Do.SIN:
        return math.sin(x)
    if do == Do.COS:
        return math.cos(x)
    if do == Do.SINH:
        return math.sinh(x)
    if do == Do.COSH:
        return math.cosh(x)
    if do == Do.TANH:
        return math.tanh(x)
    if do == Do.ARCSINH:
        return math.asinh(x)
    if do == Do.ABS:
        return abs(x)
    if do == Do.FLOOR:
        return np.floor(x)
    if do == Do.FLOOR_DIV:
        return x // y
    if do == Do.MOD:
        return np.remainder(x, y)
    if do == Do.SINGLE:
        return np.float64(np.float32(x))
    if count == 1:
        return _call(address, (x,))
    return _call(address, (x, y)) if count == 2 else _call(address, (x, y, z))


@_jit
def _run(code: Any, length: int, index: Any, m: Any) -> None:
    for at in range(0, length * WIDTH, WIDTH):
        do, n = code[at], code[at + 1]
        so, sa, sb, sc = code[at + 4], code[at + 7], code[at + 10], code[at + 13]
        if do == Do.MATRIX_PRODUCT:
            _matrix_product(m, code, at)
            continue
        for row in range(code[at + 2]):
            o, a = code[at + 3] + row * code[at + 5], code[at + 6] + row * code[at + 8]
            b, c = code[at + 9] + row * code[at + 11], code[at + 12] + row * code[at + 14]
            if do == Do.ADD_PRODUCT:
                _add_product(m, n, o, so, a, sa, b, sb, math.nan if code[at + 15] else 0.0)
            elif do == Do.MUL:
                for i in range(n):
                    m[o + i] = m[a + i * sa] * m[b + i * sb]
            elif do == Do.ADD:
                for i in range(n):
                    m[o + i] = m[a + i * sa] + m[b + i * sb]
            elif do == Do.SUB:
                for i in range(n):
                    m[o + i] = m[a + i * sa] - m[b + i * sb]
            elif do == Do.DIV:
                for i in range(n):
                    m[o + i] = m[a + i * sa] / m[b + i * sb]
            elif do == Do.EXP:
                for i in range(n):
                    m[o + i] = math.exp(m[a + i * sa])
            elif do == Do.LOG:
                for i in range(n):
                    m[o + i] = math.log(m[a + i * sa])
            elif do == Do.LOG1P:
                for i in range(n):
                    m[o + i] = _log1p(m[a + i * sa])
            elif do == Do.ZERO:
                for i in range(n):
                    m[o + i] = 0.0
            elif do == Do.GATHER:
                for i in range(n):
                    m[o + i] = m[a + index[b + i]]
            elif do == Do.GATHER_ADD:
                for i in range(n):
                    m[o + i * so] += m[a + index[b + i]]
            elif do == Do.SCATTER_ADD:
                for i in range(n):
                    m[o + index[b + i]] += m[a + i * sa]
            elif do == Do.ROUTINE:
                m[o] = _call_routine(code[at + 15], m, (a, b, c), code[at + 16])
            else:
                for i in range(n):
                    x, y, z = m[a + i * sa], m[b + i * sb], m[c + i * sc]
                    m[o + i] = _rarer(do, x, y, z, code[at + 15], code[at + 16])


@_jit
def _claim(context: Any) -> tuple[int, Any]:
    """Take a copy of the memory that no other chain is using."""
    copy = 0
    while _exchange(context[6] + 8 * copy, 1):
        copy = (copy + 1) % context[5]
    return context[6] + 8 * copy, view(context[3] + 8 * copy * context[4], 0.0)


@_jit
def _density(n: int, z: Any, gradient: Any, value: Any, context: Any) -> int:
    """nutpie's interface, for the point centre + factor @ z. Above 0 means a divergence."""
    lock, m = _claim(context)
    centre, factor, dense = view(context[9], 0.0), view(context[10], 0.0), context[10] != 0
    for i in range(n):
        m[i] = centre[i] + (0.0 if dense else z[i])
        for k in range(n if dense else 0):
            m[i] += factor[i * n + k] * z[k]
    _run(view(context[0], 0), context[1], view(context[2], 0), m)
    value[0] = total = m[context[7]]
    for k in range(n):
        gradient[k] = 0.0 if dense else m[context[8] + k]
        for i in range(n if dense else 0):
            gradient[k] += factor[i * n + k] * m[context[8] + i]
        total += gradient[k]
    _exchange(lock, 0)
    return 0 if math.isfinite(total) else 3


@_jit
def _batch(count: int, n: int, points: Any, width: int, wanted: Any, out: Any, context: Any) -> int:
    """For each of `count` points, copy the memory at the `width` positions `wanted`."""
    lock, m = _claim(context)
    for row in range(count):
        for i in range(n):
            m[i] = points[row * n + i]
        _run(view(context[0], 0), context[1], view(context[2], 0), m)
        for i in range(width):
            out[row * width + i] = m[wanted[i]]
    return _exchange(lock, 0)


@_jit
def _copy(n: int, z: Any, out: Any, context: Any) -> int:
    for k in range(n):
        out[k] = z[k]
    # Only the progress bar reads this, so two chains may now and then count as one.
    view(context[11], 0)[0] += 1
    return 0


def _compiled(arguments: str, body: str, signature: Any) -> Any:
    key = "".join(Path(file).read_text("utf-8") for file in (__file__, instructions.__file__))
    source = f"def entry({arguments}):\n    {body}\n"
    names = {"density": _density, "batch": _batch, "copy": _copy, "view": view, "np": np}
    return cached_cfunc(key, source, signature, names)


@cache
def density_function() -> Any:
    signature = types.int64(uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64))
    body = "return density(np.int64(n), z, gradient, value, context)"
    return _compiled("n, z, gradient, value, context", body, signature)


@cache
def batch_function() -> Any:
    body = "return batch(count, n, view(x, 0.0), width, view(at, 0), view(out, 0.0), view(c, 0))"
    return _compiled("count, n, x, width, at, out, c", body, types.int64(*[types.int64] * 7))


@cache
def copy_function() -> Any:
    """What nutpie calls to turn a draw into the values it stores. It also counts the draws."""
    signature = types.int64(uint64, uint64, _DOUBLES, _DOUBLES, types.CPointer(types.int64))
    return _compiled("n, _, z, out, context", "return copy(n, z, out, context)", signature)
