"""A compiled model as nutpie wants it: C functions, so that chains run without Python."""

from dataclasses import fields
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from nutpie.compile_pymc import CompiledPyMCModel

from bayesrate.arrays import Floats
from bayesrate.mcmc.cache import cached_cfunc
from bayesrate.mcmc.compiled import CompiledModel, pointer

_DOUBLES = types.CPointer(types.double)

# A status above 0 tells nutpie that the point is a divergence.
_DENSITY = """
def entry(size, z, gradient, value, addresses):
    n = np.int64(size)
    function, layout, centre_at, factor_at = numba.carray(addresses, (4,), np.int64)
    centre = numba.carray(pointer(centre_at), (n,), np.float64)
    factor = numba.carray(pointer(factor_at), (n, n), np.float64)
    work = np.empty(2 * n + 2)
    for i in range(n):
        work[i] = centre[i] + (0.0 if factor_at else z[i])
        for k in range(n if factor_at else 0):
            work[i] += factor[i, k] * z[k]
    at = np.int64(work.ctypes.data)
    if call(function, layout, at, at + 8 * n, n + 2) <= 0:
        return 1
    value[0] = total = work[n]
    for k in range(n):
        gradient[k] = 0.0 if factor_at else work[n + 2 + k]
        for i in range(n if factor_at else 0):
            gradient[k] += factor[i, k] * work[n + 2 + i]
        total += gradient[k]
    return 0 if np.isfinite(total) else 3
"""
_COPY = """
def entry(size, _, z, out, addresses):
    for k in range(size):
        out[k] = z[k]
    return 0
"""


@intrinsic
def _call(_: Any, function: Any, layout: Any, point: Any, out: Any, room: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 4)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(*[types.int64] * 5), generate


def nutpie_target(model: CompiledModel, centre: Floats, factor: Floats | None) -> Any:
    """The density of `z`, where the model's point is centre + factor @ z."""
    size = len(centre)
    arrays = [np.ascontiguousarray(a, dtype=float) for a in (centre, factor) if a is not None]
    addresses = [*model.addresses, *(array.ctypes.data for array in arrays), 0][:4]
    names = {"np": np, "numba": numba, "pointer": pointer, "call": _call}
    density = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
    copy = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
    given = {
        "dims": {},
        "compiled_logp_func": cached_cfunc("density", _DENSITY, density, lambda: names),
        "compiled_expand_func": cached_cfunc("copy", _COPY, copy, dict),
        # Wider than the posterior, so that R-hat has something to detect.
        "initial_point_func": lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
        # Held here so that the addresses stay valid while nutpie runs.
        "shared_data": {"owners": (model, arrays)},
        "user_data": np.array(addresses, dtype=np.int64),
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    return CompiledPyMCModel(**{f.name: given.get(f.name) for f in fields(CompiledPyMCModel)})
