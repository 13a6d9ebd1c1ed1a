"""PyTensor's scalar operations on the tape, each with its derivatives, by class name."""

import ctypes
import math
import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy.special import cython_special

from bayesrate.mcmc.engine.tape.instructions import Do
from bayesrate.mcmc.engine.tape.recorder import Slots

Function = Callable[..., Slots]


def _unary(do: Do, slope: Callable[[Slots, Slots], Any]) -> Function:
    """`slope` takes the result and the argument."""
    return lambda x: x.tape.apply(do, [x], lambda out, x: [slope(out, x)])


def _stepwise(do: Do) -> Function:
    """A function of two arguments through which no gradient flows."""
    return lambda x, y: x.tape.apply(do, [x, y])


exp = _unary(Do.EXP, lambda out, x: out)
log = _unary(Do.LOG, lambda out, x: 1 / x)
log1p = _unary(Do.LOG1P, lambda out, x: 1 / (1 + x))
expm1 = _unary(Do.EXPM1, lambda out, x: exp(x))
sqrt = _unary(Do.SQRT, lambda out, x: 0.5 / out)
sigmoid: Function = _unary(Do.SIGMOID, lambda out, x: out * sigmoid(-x))
sin: Function = _unary(Do.SIN, lambda out, x: cos(x))
cos: Function = _unary(Do.COS, lambda out, x: -sin(x))
sinh: Function = _unary(Do.SINH, lambda out, x: cosh(x))
cosh: Function = _unary(Do.COSH, lambda out, x: sinh(x))
less, less_equal, equal = _stepwise(Do.LESS), _stepwise(Do.LESS_EQUAL), _stepwise(Do.EQUAL)
floor_divide = _stepwise(Do.FLOOR_DIV)


def switch(test: Slots, yes: Any, no: Any) -> Slots:
    def slopes(out: Slots, test: Slots, *_: Slots) -> list[Any]:
        return [None, lambda: switch(test, 1.0, 0.0), lambda: equal(test, 0.0)]

    return test.tape.apply(Do.SWITCH, [test, yes, no], slopes)


def maximum(x: Slots, y: Slots) -> Slots:
    return x.tape.apply(Do.MAXIMUM, [x, y], lambda _, x, y: _first_unless(less(x, y)))


def minimum(x: Slots, y: Slots) -> Slots:
    return x.tape.apply(Do.MINIMUM, [x, y], lambda _, x, y: _first_unless(less(y, x)))


def _first_unless(second_is_chosen: Slots) -> list[Any]:
    return [lambda: 1 - second_is_chosen, second_is_chosen]


def floor(x: Slots) -> Slots:
    return x.tape.apply(Do.FLOOR, [x])


def _truncated(x: Slots) -> Slots:
    return switch(less(x, 0.0), -floor(-x), floor(x))


def modulo(x: Slots, y: Any) -> Slots:
    return x.tape.apply(Do.MOD, [x, y], lambda _, x, y: [1.0, lambda: -floor_divide(x, y)])


def is_true(x: Slots) -> Slots:
    return equal(equal(x, 0.0), 0.0)


def stored_as(x: Slots, dtype: str, is_whole: bool) -> Slots:
    """The tape holds doubles alone. This is what is left of one in another type."""
    kind = np.dtype(dtype)
    if kind == np.float64:
        return x
    if kind == np.float32:
        return x.tape.apply(Do.SINGLE, [x], lambda *_: [1.0])
    if kind == np.bool_:
        return is_true(x)
    if kind.kind not in "iu" or kind == np.uint64:
        raise NotImplementedError(dtype)
    # Adding 0 turns −0 into 0. What a number out of range becomes depends on the processor.
    whole, limits = (x if is_whole else _truncated(x)) + 0.0, np.iinfo(kind)
    if kind == np.int64:
        return whole
    return modulo(whole - limits.min, 2.0**limits.bits) + limits.min


def power(x: Slots, y: Slots) -> Slots:
    def slopes(out: Slots, x: Slots, y: Slots) -> list[Any]:
        return [lambda: y * power(x, y - 1), lambda: switch(out, out * log(x), 0.0)]

    return x.tape.apply(Do.POW, [x, y], slopes)


@cache
def _address(name: str, count: int) -> int:
    """Where SciPy keeps the version of a special function that takes doubles."""
    wanted = f"double ({'double, ' * count}int __pyx_skip_dispatch)".encode()
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for key, capsule in getattr(cython_special, "__pyx_capi__", {}).items():
        plain = key.removeprefix("__pyx_fuse_").lstrip("0123456789_")
        if plain == name and get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule) == wanted:
            return get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, wanted)
    raise NotImplementedError(name)


def _special(name: str, last_slope: Callable[..., Slots] | None = None) -> Function:
    """A function of SciPy's. Its slopes are by differences, but for the last one if it is given."""

    def function(*given: Slots) -> Slots:
        return given[0].tape.apply(Do.CALL, given, slopes, [_address(name, len(given)), len(given)])

    def difference(given: tuple[Slots, ...], k: int) -> Slots:
        # A shape parameter of size n acts on a scale of √n.
        step = 1e-5 * given[k] / sqrt(1 + sqrt(given[k] * given[k]))
        up, down = (function(*given[:k], given[k] + s, *given[k + 1 :]) for s in (step, -step))
        return (up - down) / (2 * step)

    def slopes(out: Slots, *given: Slots) -> list[Any]:
        found: list[Any] = [lambda k=k: difference(given, k) for k in range(len(given))]
        return [*found[:-1], lambda: last_slope(out, *given)] if last_slope else found

    return function


_ROOT_PI = math.sqrt(math.pi)
psi = _special("psi")
gammaln = _special("gammaln", lambda out, x: psi(x))


def _gamma_density(a: Slots, x: Slots) -> Slots:
    return exp((a - 1) * log(x) - x - gammaln(a))


def _beta_density(out: Slots, a: Slots, b: Slots, x: Slots) -> Slots:
    return exp((a - 1) * log(x) + (b - 1) * log1p(-x) + gammaln(a + b) - gammaln(a) - gammaln(b))


def _sign(x: Slots) -> Slots:
    # The last term is 0, or NaN for a NaN.
    return less(-x, 0.0) - less(x, 0.0) + switch(equal(x, x), 0.0, np.nan)


def _folded(function: Function) -> Function:
    return lambda *given: reduce(function, given)


FUNCTIONS: dict[str, Function] = {
    "Add": _folded(operator.add),
    "Mul": _folded(operator.mul),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Neg": operator.neg,
    "Identity": lambda x: x,
    "Cast": lambda x: x,
    "Reciprocal": lambda x: 1 / x,
    "Sqr": lambda x: x * x,
    "Sqrt": sqrt,
    "Pow": power,
    "Abs": _unary(Do.ABS, lambda out, x: _sign(x)),
    "Floor": floor,
    "Ceil": lambda x: -floor(-x),
    "Trunc": _truncated,
    "IntDiv": floor_divide,
    "Mod": modulo,
    "Sign": _sign,
    "Exp": exp,
    "Expm1": expm1,
    "Log": log,
    "Log1p": log1p,
    "Log1mexp": lambda x: switch(less(x, -np.log(2)), log1p(-exp(x)), log(-expm1(x))),
    "Sigmoid": sigmoid,
    "Softplus": _unary(Do.SOFTPLUS, lambda out, x: sigmoid(x)),
    "Sin": sin,
    "Cos": cos,
    "Sinh": sinh,
    "Cosh": cosh,
    "Tanh": _unary(Do.TANH, lambda out, x: 1 - out * out),
    "ArcSinh": _unary(Do.ARCSINH, lambda out, x: 1 / cosh(out)),
    "Maximum": _folded(maximum),
    "Minimum": _folded(minimum),
    "Clip": lambda x, low, high: switch(less(x, low), low, switch(less(high, x), high, x)),
    "Switch": switch,
    "LT": less,
    "LE": less_equal,
    "GT": lambda x, y: less(y, x),
    "GE": lambda x, y: less_equal(y, x),
    "EQ": equal,
    "NEQ": lambda x, y: 1 - equal(x, y),
    "IsNan": lambda x: 1 - equal(x, x),
    "IsInf": lambda x: equal(x, np.inf) + equal(x, -np.inf),
    "AND": _folded(operator.mul),
    "OR": _folded(maximum),
    "XOR": _folded(lambda x, y: 1 - equal(x, y)),
    "Invert": lambda x: 1 - x,
    "GammaLn": gammaln,
    "Gamma": _special("gamma", lambda out, x: out * psi(x)),
    "Psi": psi,
    "Erf": _special("erf", lambda out, x: 2 / _ROOT_PI * exp(-(x * x))),
    "Erfc": _special("erfc", lambda out, x: -2 / _ROOT_PI * exp(-(x * x))),
    "Erfcx": _special("erfcx", lambda out, x: 2 * (x * out - 1 / _ROOT_PI)),
    "Erfinv": _special("erfinv", lambda out, x: _ROOT_PI / 2 * exp(out * out)),
    "Erfcinv": _special("erfcinv", lambda out, x: -_ROOT_PI / 2 * exp(out * out)),
    "GammaInc": _special("gammainc", lambda out, a, x: _gamma_density(a, x)),
    "GammaIncC": _special("gammaincc", lambda out, a, x: -_gamma_density(a, x)),
    "BetaInc": _special("betainc", _beta_density),
}
