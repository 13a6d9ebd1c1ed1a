"""The bare tape against PyTensor's Python mode, on awkward numbers and on random graphs.

Nothing here goes through `CompiledModel`, whose own check would hide a fault of the tape.
"""

import itertools
import operator

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import Mode

from bayesrate.mcmc.engine.compiled import Taped, interpreted
from bayesrate.mcmc.engine.tape.functions import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

AWKWARD = np.array([np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 800.0, -800.0])


def both(x, point, outputs):
    """The tape, and PyTensor's function with no rewrite, which ends with the gradient."""
    taped = Taped({x: point}, outputs, 1)
    slope = pytensor.grad(outputs[0], x, disconnected_inputs="ignore")
    with interpreted():
        mode = Mode("py", None)
        return taped, pytensor.function([x], [*outputs, slope], mode, on_unused_input="ignore")


def assert_same(taped, reference, point, rtol=1e-9, gradient=True):
    *values, slope = reference(point)
    assert taped.shapes == [value.shape for value in values]
    expected = np.concatenate([np.ravel(value).astype(float) for value in values])
    np.testing.assert_allclose(taped.values(point.reshape(1, -1))[0], expected, rtol, rtol)
    if gradient and np.isfinite(values[0]):
        known = np.isfinite(slope).ravel()
        found = taped.density(point.ravel())[1][known]
        np.testing.assert_allclose(found, slope.ravel()[known], 1e3 * rtol, 1e3 * rtol)
    return np.isfinite(values[0]) and np.isfinite(slope).all() and slope.any()


UNARY = """neg reciprocal sqr sqrt abs sign floor ceil trunc exp expm1 log log1p log1mexp sigmoid
softplus sin cos sinh cosh tanh arcsinh isnan isinf gammaln gamma psi erf erfc erfcx erfinv erfcinv
identity"""
BINARY = """add mul sub true_div int_div mod pow maximum minimum lt le gt ge eq neq gammainc
gammaincc"""
SCALAR = {
    name: count
    for count, names in enumerate([UNARY, BINARY, "clip switch betainc"], 1)
    for name in names.split()
}


def test_no_scalar_operation_of_the_tape_is_left_out():
    tested = {name.replace("_", "") for name in SCALAR} | {"and", "or", "xor", "invert", "cast"}
    assert {name.lower() for name in FUNCTIONS} == tested


@pytest.mark.parametrize("name", SCALAR)
def test_nan_and_infinity_go_through_each_operation(name):
    point = np.array(list(itertools.product(AWKWARD, repeat=SCALAR[name]))).T
    x = pt.matrix("x", shape=point.shape)
    result = getattr(pt, name)(*(x[k] for k in range(len(point))))
    with interpreted():
        expected = pytensor.function([x], result, Mode("py", None))(point)
    found = Taped({x: point}, [x[0, 0], result], 1).values(point.reshape(1, -1))[0, 1:]
    np.testing.assert_allclose(found, expected.astype(float), rtol=1e-12, atol=1e-300)


def whole(x, dtype="int64"):
    return (7 * x).astype(dtype)


HOLES = np.array([[0.0, np.nan, 1.0], [np.inf, 0.0, 2.0], [0.0, 0.0, 3.0], [1.0, -np.inf, 0.0]])
CASES = {
    "zero times a hole": lambda x: [HOLES @ (x[:3] * (x[:3] > 0)), pt.maximum(x[:4], 0) @ HOLES],
    "a hole in a reduction": lambda x: [
        reduce(x[:3] + HOLES, axis=axis)
        for reduce in (pt.max, pt.min, pt.sum, pt.prod, pt.all, pt.any, pt.cumsum)
        for axis in (0, 1, None)
    ],
    "truth of numbers": lambda x: [pt.all(x), pt.any(-abs(x)), pt.all(x[:1]), x.astype(bool)],
    "truth as a number": lambda x: [
        (x > 0) + (x > -1),
        (x > 0) ^ (x < 1),
        ~(x > 0) | (x > 1) & (x < 2),
        (x > 0).sum(),
        pt.dot(x > 0, x > -1),
    ],
    "whole division": lambda x: [
        f(whole(x), by)
        for f in (operator.floordiv, operator.mod, operator.truediv)
        for by in (3, -4, np.arange(-2, 4), whole(x[::-1] / 4))
    ],
    "real division": lambda x: [
        x // 0.3,
        x % 0.3,
        x % -0.7,
        2.0 % x,
        x[0] % x[1:],
        1 / -whole(x / 9),
    ],
    "casts": lambda x: [
        *(whole(x, dtype) * x for dtype in ("int8", "int16", "int32", "int64", "float32")),
        *(abs(whole(x)).astype(dtype) for dtype in ("int8", "uint8", "uint16", "bool")),
        (x + 1e7).astype("float32") - np.float64(1e7),
    ],
    "overflow of small integers": lambda x: [whole(x, "int8") * 100, whole(x, "int8") ** 4],
    "repeated increments": lambda x: [
        x[[0, 0, -6, 5]].inc(x[:4] ** 2),
        x[[1, 1, 1]].inc(x[0]),
        x.reshape((2, 3))[[0, 0, 1], [2, 2, 0]].inc(x[3:] ** 2),
        x.reshape((3, 2))[[2, 2]].inc(x[:2] ** 2),
        x.reshape((2, 3))[:, [1, 1]].inc(x[:2, None] ** 2),
        x[np.arange(6) % 2 == 0].inc(x[1]),
    ],
    "repeated setting of data": lambda x: [x[[0, 3, 0]].set(np.array([7.0, 8.0, 9.0]))],
    "crossed bounds": lambda x: [pt.clip(x, 1.0, -1.0)],
    "a hole for a bound": lambda x: [pt.clip(x, np.nan, 0.5), pt.clip(x, 0.5, np.nan)],
    "an infinite slope of a branch not taken": lambda x: [pt.sqrt(pt.switch(x > 0, x, 0.0)) + x],
    "empty arrays": lambda x: [x[:0].sum(), x[:0] * x[0], pt.concatenate([x[:0], x])],
}


@pytest.mark.parametrize("name", CASES)
def test_awkward_expressions(name):
    x, rng = pt.vector("x", shape=(6,)), np.random.default_rng(0)
    outputs = CASES[name](x)
    terms = [output.ravel().astype("float64") for output in outputs]
    total = sum((term * pt.arange(1, term.shape[0] + 1)).sum() for term in terms)
    taped, reference = both(x, np.zeros(6), [total, *outputs])
    for _ in range(10):
        assert_same(taped, reference, rng.uniform(-2, 2, 6), gradient="hole" not in name)


@pytest.mark.parametrize(
    "expression",
    [
        lambda x: x[[0, 0]].set(x[1:3]),
        lambda x: x[[0, 0]].inc(x[1:3], ignore_duplicates=True),
        lambda x: whole(x) & 5,
        lambda x: pt.cumsum(x > 0),
        lambda x: x[whole(x[0] / 7)],
        lambda x: x[x > 0],
        lambda x: pt.arange(6)[:2].set(x[:2]),
    ],
)
def test_what_the_tape_cannot_follow_it_leaves_to_pytensor(expression):
    x = pt.vector("x", shape=(6,))
    with pytest.raises(NotImplementedError):
        Taped({x: np.zeros(6)}, [expression(x).sum()], 1)


SHAPES = [(), (1,), (3,), (9,), (3, 1), (1, 9), (3, 9), (3, 3), (2, 1, 9), (2, 3, 1)]
OF_ONE = [
    *(pt.tanh, pt.sigmoid, pt.softplus, pt.abs, pt.neg, pt.sqr, pt.erf, pt.arcsinh, pt.floor),
    *(pt.sqrt, pt.log1p, pt.reciprocal, pt.sign),
    lambda a: pt.clip(a, -0.7, 0.9),
    lambda a: pt.clip(3 * pt.switch(pt.isnan(a), 0, a), -99, 99).astype("int32") // -2 % 5,
]
OF_TWO = [
    *(operator.add, operator.sub, operator.mul, operator.truediv, pt.maximum, pt.minimum),
    lambda a, b: pt.switch(a > b, a, 2 * b),
    lambda a, b: (a <= b) * b,
    lambda a, b: pt.sigmoid(a) ** b,
    lambda a, b: a % (1.1 + pt.sqr(b)),
]


def random_graph(x, rng, holes):
    """A dozen operations, each on earlier results. Their shapes come from a run on zeros."""

    def pick(options):
        return options[rng.integers(len(options))]

    def unknowns(shape):
        return x[pt.constant(rng.integers(6, size=shape))]

    def data(shape):
        values = rng.normal(size=shape)
        spoilt = rng.random(shape) < (0.15 if holes else 0)
        return pt.constant(np.where(spoilt, rng.choice(AWKWARD[:4], shape), values))

    def partner(shape):
        """A value that broadcasts against this shape, with the shape of both."""
        while True:
            own = pick(SHAPES)
            value, own = pick([*pool, (data(own), own), (unknowns(own), own)][-4:])
            if all(a == b or 1 in (a, b) for a, b in zip(shape[::-1], own[::-1], strict=False)):
                return value, np.broadcast_shapes(shape, own)

    pool = [(unknowns(shape), shape) for shape in (pick(SHAPES), pick(SHAPES))]
    for _ in range(12):
        a, shape = pick(pool[-3:])
        kind = pick(["one", "two", "two", "two", "reduce", "take", "inc", "set", "dot", "sum up"])
        axis = int(rng.integers(len(shape))) if shape else None
        if kind == "one":
            a = pick(OF_ONE)(a)
        elif kind == "two" or not shape:
            b, shape = partner(shape)
            a = pick(OF_TWO)(*pick([(a, b), (b, a)]))
        elif kind == "reduce":
            # Equal entries share a maximum, which then has no one gradient.
            a = a + rng.normal(size=shape)
            a = pick([pt.sum, pt.max, pt.min, pt.mean])(a, axis=axis)
            shape = shape[:axis] + shape[axis + 1 :]
        elif kind == "dot":
            a, shape = pt.dot(a, data((shape[-1], 3))[:, 0] * x[:1]), shape[:-1]
        elif kind == "sum up":
            a = pt.cumsum(a, axis=axis)
        else:
            index = rng.integers(-shape[axis], shape[axis], size=3)
            index = np.unique(index % shape[axis]) if kind == "set" else index
            part = a[(slice(None),) * axis + (index,)]
            taken = (*shape[:axis], len(index), *shape[axis + 1 :])
            if kind == "take":
                a, shape = part, taken
            else:
                a = getattr(part, kind)(unknowns(taken[rng.integers(len(taken)) :]))
        pool.append((pt.specify_shape(a.astype("float64"), shape), shape))
    total = sum((value * rng.normal(size=shape)).sum() for value, shape in pool)
    return [total, *(value for value, _ in pool)]


@pytest.mark.parametrize("holes", [False, True], ids=["finite data", "NaN and infinity"])
def test_random_graphs(holes):
    x, informative = pt.vector("x", shape=(6,)), 0
    for seed in range(40):
        rng = np.random.default_rng([seed, holes])
        taped, reference = both(x, np.zeros(6), random_graph(x, rng, holes))
        for point in rng.uniform(-2, 2, (3, 6)):
            informative += assert_same(taped, reference, point)
    # Most comparisons of gradients must be between numbers, not between NaNs.
    assert informative >= (15 if holes else 60)
