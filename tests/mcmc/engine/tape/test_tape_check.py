"""A model that is not built in is checked against PyTensor, and private names may move."""

import dataclasses
import sys

import numba
import numpy as np
import nutpie.compile_pymc
import nutpie.compiled_pyfunc
import pymc as pm
import pytensor.tensor as pt
import pytest
from numba.core.bytecode import FunctionIdentity
from scipy import stats

import bayesrate as br
from bayesrate.mcmc.engine import cache, sample
from bayesrate.mcmc.engine.compiled import CompiledModel, Linked, Taped, interpreted
from bayesrate.mcmc.engine.provenance import is_built_in
from bayesrate.mcmc.engine.tape import functions, machine
from bayesrate.mcmc.engine.tape.instructions import Do
from bayesrate.mcmc.models.risk import prior_density
from bayesrate.mcmc.models.yearly import revision_model, totals_model
from tests.simulated import book_of

RECORD, PRIOR = br.Experience(exposure=5, claims=2), br.Prior(br.Gamma(2, 10), br.Beta(2, 8))
BOOK = book_of(exposure=[1, 0.5, 1, 2], claims=[0, 2, 0, 1], large=[0, 1, 0, 0])
QUICK = br.Sampling(draws=400, tune=200, chains=2, seed=1, progress=False)

pytestmark = pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning")


@pytest.fixture(autouse=True)
def without_compiling():
    with interpreted():
        yield


FAULTS = {
    "log density": (pm.Potential, lambda x: 1.001 * functions.sinh(x)),
    "gradient": (pm.Potential, functions._unary(Do.SINH, lambda out, x: 1.0)),
    "variable 'bent'": (pm.Deterministic, lambda x: x),
}


@pytest.mark.parametrize("what", FAULTS)
def test_a_faulty_tape_gives_way_to_pytensor_with_one_warning(monkeypatch, what):
    kind, wrong = FAULTS[what]
    with pm.Model() as model:
        kind("bent", pt.sinh(pm.Normal("x")))
    assert isinstance(CompiledModel(model).backend, Taped)
    monkeypatch.setitem(functions.FUNCTIONS, "Sinh", wrong)
    with pytest.warns(br.BayesrateWarning, match=what) as said:
        compiled = [CompiledModel(model), CompiledModel(model)][1]
    assert len(said) == 1
    value, slope = compiled.density(np.ones(1))
    if kind is pm.Potential:
        assert value == pytest.approx(stats.norm.logpdf(1) + np.sinh(1))
        assert slope == pytest.approx(np.cosh(1) - 1)
    else:
        assert compiled.evaluate(np.ones((1, 1)))[2]["bent"] == pytest.approx(np.sinh(1))


def test_a_prior_in_code_is_checked_before_quadrature(monkeypatch):
    monkeypatch.setitem(functions.FUNCTIONS, "Tanh", lambda x: x * x)
    prior = br.Prior(lambda: 1 + pt.tanh(pm.Normal("x")), br.Beta(2, 8))
    with pytest.warns(br.BayesrateWarning, match="differs from PyTensor"):
        prior_density(prior, RECORD)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("choose", [pt.minimum, pt.maximum])
def test_a_missing_value_is_not_dropped(choose, order):
    with br.build_model(RECORD, PRIOR) as model:
        pair = (20 * model["frequency"], np.array([3.0, np.nan, 3.0]))[::order]
        pm.Poisson("trailer", choose(*pair), observed=[2, 9, 3])
    with pytest.raises(br.InputError):
        sample(model, QUICK)


@pytest.mark.parametrize(
    "term",
    [
        lambda x: x * pm.Data("one_row", np.ones(1)),
        lambda x: x * pm.Data("two_rows", np.ones(2)),
        lambda x: x[pm.Data("rows", np.array([0, 3]))],
    ],
    ids=["broadcast at run time", "lengths differ", "index out of range"],
)
def test_what_pytensor_cannot_evaluate_is_refused(term):
    with pm.Model() as model:
        pm.Potential("p", term(pm.Normal("x", shape=3)))
    with pytest.raises(br.InputError, match="PyMC cannot evaluate this model"):
        CompiledModel(model)


def test_a_model_without_a_gradient_has_values_and_is_not_sampled():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("p", pt.iv(1 + x**2, 1.0))
    compiled = CompiledModel(model)
    assert np.isfinite(compiled.evaluate(np.ones((1, 1)))[0])
    with pytest.raises(br.InputError, match="no gradient"):
        compiled.density(np.ones(1))


def test_a_parameter_out_of_range_in_a_branch_not_taken_is_no_fault():
    with pm.Model() as model:
        x = pm.Flat("x", initval=-1.0)
        pm.Potential("p", pt.switch(x > 0, pm.logp(pm.Normal.dist(0, x), 0.5), x))
    compiled = CompiledModel(model)
    assert isinstance(compiled.backend, Taped)
    assert compiled.density(compiled.start) == (-1.0, [1.0])


def test_a_sum_of_many_terms_can_be_checked():
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("p", pt.add(*(pt.exp(x / k) for k in range(1, 41))))
    compiled = CompiledModel(model)
    assert isinstance(compiled.backend, Taped)
    assert compiled.density(np.zeros(1))[0] == pytest.approx(40)


BUILT_IN = {
    "risk": lambda: br.build_model(RECORD, PRIOR),
    "portfolio": lambda: br.build_model(BOOK),
    "latent": lambda: br.build_model(BOOK, latent=True),
    "classes": lambda: br.build_model(
        br.ClassExperience(5, [3, 1, 1]), br.ClassPrior(br.Gamma(2, 10), br.Dirichlet([3, 2, 1]))
    ),
    "revision": lambda: revision_model([1], *np.ones((3, 1)), br.Gamma(2, 1), br.Gamma(2, 1), 1.0),
    "totals": lambda: totals_model(np.array([0.0, 3.0, 8.0]), br.Gamma(2, 1), br.Gamma(2, 1)),
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_model_does_not_wait_for_pytensor(monkeypatch, name):
    monkeypatch.setattr("bayesrate.mcmc.engine.compiled.Linked", None)
    assert isinstance(CompiledModel(BUILT_IN[name]()).backend, Taped)


@pytest.mark.parametrize(
    "touch",
    [
        lambda model: pm.Normal("other"),
        lambda model: pm.Potential("other", model["frequency"]),
        lambda model: pm.Deterministic("other", 2 * model["frequency"]),
        lambda model: pm.set_data({"exposure": 7.0}),
    ],
)
def test_any_change_voids_the_mark(touch):
    with br.build_model(RECORD, PRIOR) as model:
        assert is_built_in(model)
        touch(model)
    assert not is_built_in(model)


@pytest.mark.parametrize(
    "build",
    [
        lambda: br.build_model(RECORD, br.Prior(pm.Weibull.dist(2, 0.2), br.Beta(2, 8))),
        lambda: br.build_model(
            RECORD, br.JointPrior(lambda: (pm.Gamma("a", 2, 9), pm.Beta("b", 2, 8)))
        ),
        lambda: br.build_model(
            BOOK, br.Population(hyperpriors={"frequency_shape": pm.HalfCauchy.dist(2)})
        ),
        lambda: br.build_model(
            BOOK, br.Population(hyperpriors={"share_mean": lambda: pm.Beta("b", 1, 3)})
        ),
        lambda: pm.do(br.build_model(BOOK), {"frequency_shape": 2.0}),
    ],
    ids=["distribution", "joint prior", "hyperprior", "function", "intervention"],
)
def test_a_users_code_is_checked_and_keeps_a_tape_that_is_right(build):
    assert not is_built_in(model := build())
    assert isinstance(CompiledModel(model).backend, Taped)


def assert_samples_a_normal():
    with pm.Model() as model:
        pm.Normal("x", 3, 2)
    x = sample(model, QUICK).posterior["x"].to_numpy()
    # At least 200 of the 800 draws are effective.
    assert abs(x.mean() - 3) < 4 * 2 / np.sqrt(200)
    assert abs(x.std() - 2) < 4 * 2 / np.sqrt(2 * 200)


def with_a_new_field(patch):
    old = nutpie.compile_pymc.CompiledPyMCModel
    extra = [("novelty", int, dataclasses.field(kw_only=True))]
    new = dataclasses.make_dataclass("New", extra, bases=(old,), frozen=True)
    patch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", new)


@pytest.mark.parametrize(
    "move",
    [
        lambda patch: patch.delattr(nutpie.compile_pymc, "CompiledPyMCModel"),
        lambda patch: patch.setitem(sys.modules, "nutpie.compile_pymc", None),
        with_a_new_field,
    ],
)
def test_nutpies_public_route_is_taken_when_a_private_name_has_moved(monkeypatch, move):
    move(monkeypatch)
    assert_samples_a_normal()


def test_the_installed_nutpie_needs_no_python_route(monkeypatch):
    monkeypatch.delattr(nutpie.compiled_pyfunc, "from_pyfunc")
    assert_samples_a_normal()
    monkeypatch.delattr(nutpie.compile_pymc, "CompiledPyMCModel")
    with pytest.raises(br.InputError, match="version of nutpie"):
        assert_samples_a_normal()


@pytest.mark.parametrize(
    "move",
    [
        lambda patch: patch.setitem(sys.modules, "numba.core.bytecode", None),
        lambda patch: patch.setattr(FunctionIdentity, "_unique_ids", iter(range(2**70, 2**71))),
    ],
)
def test_numba_does_without_the_cache_when_a_name_has_moved(monkeypatch, tmp_path, move):
    def add_one():
        source = "def entry(x):\n    return x + 1\n"
        return cache.cached_cfunc("key", source, numba.int64(numba.int64), {}).ctypes(41)

    monkeypatch.setenv("BAYESRATE_CACHE", str(tmp_path))
    with monkeypatch.context() as patch:
        move(patch)
        assert add_one() == 42
    assert not any(tmp_path.iterdir())
    assert add_one() == 42
    assert any(tmp_path.iterdir())


def test_pytensor_takes_over_when_numba_cannot_compile_the_machine(monkeypatch):
    def fail():
        raise KeyError("Unrecognized options: {'no_cfunc_wrapper'}")

    monkeypatch.setattr(machine, "density_function", fail)
    with pytest.warns(br.BayesrateWarning, match="no_cfunc_wrapper"):
        assert isinstance(CompiledModel(br.build_model(RECORD, PRIOR)).backend, Linked)
