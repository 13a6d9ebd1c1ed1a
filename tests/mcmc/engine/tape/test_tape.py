"""The tape against PyTensor's own interpreter and symbolic gradient."""

import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrate as br
from bayesrate.mcmc.engine import sample
from bayesrate.mcmc.engine.compiled import CompiledModel, Linked, Taped, interpreted

WIDE = np.linspace(-1, 2, 27).reshape(3, 9)

EXPRESSIONS = {
    "arithmetic": lambda x: (x + 2) * (x - 3) / (x**2 + 1) - x**3 + abs(x) + pt.exp(x) ** x,
    "logarithms": lambda x: pt.log1p(x**2) + pt.expm1(x) + pt.log1mexp(-pt.exp(x)) + pt.softplus(x),
    "hyperbolic": lambda x: pt.sinh(x) * pt.cosh(x) + pt.tanh(x) * pt.arcsinh(x) + pt.sigmoid(x),
    "error functions": lambda x: (
        pt.erf(x) * pt.erfcx(x) + pt.erfinv(x / 4) + pt.erfcinv(pt.erfc(x))
    ),
    "gamma": lambda x: pt.gammaln(x + 4) + pt.gamma(x + 4) + pt.sqrt(x + 4),
    "choices": lambda x: (
        pt.switch((x > 0) & ~(x >= 1), x, pt.clip(x, -1, 1.5)) + pt.maximum(x, x[0])
    ),
    "reductions": lambda x: pt.stack([x.max(), x.min(), x.prod(), x.mean(), pt.logsumexp(x)]),
    "rows and columns": lambda x: (pt.exp(x[:3, None] * WIDE) + (x[3:] @ WIDE)).sum(axis=0),
    "matrices": lambda x: pt.tanh(x.reshape((2, 3)) @ WIDE).T @ x.reshape((3, 2)).T,
    "indexing": lambda x: pt.concatenate([x[::-2], x[[0, 0, 5]], pt.cumsum(x), pt.ones(2)]) ** 2,
    "updates": lambda x: pt.zeros(4)[[1, 1, 3]].inc(x[:3] ** 2)[:2].set(x[4:]) * x[:4],
    "softmax": lambda x: (
        pt.special.softmax(x.reshape((2, 3)), axis=1) * pt.special.log_softmax(x[:3], axis=0)
    ),
}


def reference(model):
    with interpreted():
        (value,) = model.value_vars
        density = model.logp()
        return pytensor.function([value], [density, pytensor.grad(density, value)])


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_values_and_gradients_are_pytensors(name):
    with pm.Model() as model:
        terms = EXPRESSIONS[name](pm.Flat("x", shape=6)).ravel()
        pm.Potential("p", terms * pt.arange(1, terms.shape[0] + 1))
    compiled, expected = CompiledModel(model), reference(model)
    assert isinstance(compiled.backend, Taped)

    @given(st.integers(0, 10**6))
    def agree(seed):
        point = np.random.default_rng(seed).uniform(-2, 2, 6)
        for ours, theirs in zip(compiled.density(point), expected(point), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7)

    agree()


def test_incomplete_functions_have_the_slopes_of_scipys():
    def expression(math, a, b, x):
        return math.gammainc(a, 3 * x) - 2 * math.gammaincc(b, x) + math.betainc(a, b, x)

    with pm.Model() as model:
        x = pm.Flat("x", shape=3)
        pm.Potential("p", expression(pt, x[0], x[1], x[2]))
    point = np.array([0.7, 2.5, 0.3])
    moves = 1e-6 * np.eye(3)
    slopes = [
        (expression(special, *point + e) - expression(special, *point - e)) / 2e-6 for e in moves
    ]
    value, gradient = CompiledModel(model).density(point)
    assert value == pytest.approx(expression(special, *point), rel=1e-13)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6)


def test_a_branch_not_taken_cannot_spoil_the_gradient():
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("p", pt.switch(x > 0, pt.sqrt(x), 3 * x))
    assert CompiledModel(model).density(np.array([-2.0])) == (-6.0, [3.0])


def test_a_parameter_out_of_range_has_no_density():
    with pm.Model() as model:
        pm.Normal("y", 0, pm.Flat("sigma", initval=1.0), observed=0.5)
    compiled = CompiledModel(model)
    assert compiled.density(np.array([2.0]))[0] == pytest.approx(stats.norm(0, 2).logpdf(0.5))
    assert compiled.density(np.array([-2.0]))[0] == -np.inf


def test_an_unknown_operation_goes_through_pytensor():
    with pm.Model() as model, interpreted():
        x = pm.Normal("x")
        pm.Deterministic("turn", pt.arctan(x))
        assert isinstance(CompiledModel(model).backend, Linked)
        run = sample(model, br.Sampling(draws=400, tune=200, chains=2, seed=1, progress=False))
    x = run.posterior["x"].to_numpy()
    np.testing.assert_allclose(run.posterior["turn"], np.arctan(x))
    assert abs(x.mean()) < 4 / np.sqrt(200)


LOAD_THE_MACHINE = """
from ctypes import addressof, c_int64
from bayesrate.mcmc.engine.tape.machine import CONTEXT, copy_function
function, draws = copy_function(), c_int64()
context = (c_int64 * len(CONTEXT))(*[addressof(draws)] * len(CONTEXT))
print(function.cache_hits, function.ctypes(0, 0, None, None, context))
"""


@pytest.mark.once
def test_the_cache_is_shared_and_rebuilt_when_damaged(tmp_path):
    def run(count):
        environment = os.environ | {"BAYESRATE_CACHE": str(tmp_path)}
        command = [sys.executable, "-c", LOAD_THE_MACHINE]
        jobs = [
            subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(count)
        ]
        return [job.communicate()[0].split()[-1] for job in jobs]

    assert run(2) == [b"0", b"0"]
    (code,) = tmp_path.glob("compiled/*/__pycache__/*.nbc")
    good = code.stat().st_mtime_ns
    assert run(1) == [b"0"]
    assert code.stat().st_mtime_ns == good
    code.write_bytes(code.read_bytes()[:200])
    assert run(1) == [b"0"]
    assert code.stat().st_size > 200
