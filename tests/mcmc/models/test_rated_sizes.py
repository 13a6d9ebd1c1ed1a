"""The sizes of many claims under rating factors, whose likelihood is interpolated."""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import bayesrate as br
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.fitting.entry import _problem
from bayesrate.mcmc.engine import CompiledModel, interpreted
from bayesrate.mcmc.models.book import Book
from bayesrate.mcmc.models.portfolio import portfolio_model
from tests.simulated import book_of

RATED = {"formula": "age", "share_formula": "power"}
KUMARASWAMY = br.Family(
    lambda a, b: pm.Kumaraswamy.dist(a, b), {"a": br.LogNormal(0.5, 0.5), "b": br.LogNormal(1, 0.5)}
)
JOINT = br.Family(
    lambda shape, slope: (
        pm.Gamma.dist(shape, shape),
        lambda frequency: pm.Beta.dist(2 + slope * frequency / (1 + frequency), 5),
    ),
    {"shape": br.LogNormal(1, 0.5), "slope": br.LogNormal(0, 0.5)},
)


@pytest.fixture(scope="module")
def book():
    """With one policy of too many claims to be interpolated."""
    rng = np.random.default_rng(5)
    (age, power), exposure = rng.normal(size=(2, 1500)), rng.uniform(0.01, 1, 1500)
    claims = np.r_[9, rng.poisson(exposure * rng.gamma(4, 0.3, 1500) * np.exp(0.3 * age))[1:]]
    large = rng.binomial(claims, special.expit(rng.normal(0.6 * power - 1, 0.7)))
    return book_of(exposure, claims, large, age=age, power=power)


def model_and_problem(book, **options):
    problem = _problem(book, None, RATED | options)[1]
    return portfolio_model(problem.patterns, problem.population, problem.tariff), problem


@pytest.mark.parametrize(
    "options",
    [
        {"share": "logitnormal"},
        {"frequency": "lognormal", "share": "logitnormal", "correlated": True},
        pytest.param({"share": "beta", "correlated": True}, marks=pytest.mark.long),
        pytest.param({"share": KUMARASWAMY}, marks=pytest.mark.long),
        pytest.param({"share": KUMARASWAMY, "correlated": True}, marks=pytest.mark.long),
        pytest.param({"frequency": JOINT}, marks=pytest.mark.long),
    ],
)
def test_it_agrees_with_numpy_and_has_the_gradient_of_its_values(book, options):
    model, problem = model_and_problem(book, **options)
    assert "large_apart" in model.named_vars
    compiled, rng = CompiledModel(model), np.random.default_rng(1)
    # At the start every offset is the same.
    points = compiled.start + rng.normal(0, 0.5, (3, len(compiled.start))) * [[0], [1], [1]]
    _, likelihood, values = compiled.evaluate(points)
    exact = problem.patterns.weight @ log_likelihood(problem.population, values, problem.patterns)
    np.testing.assert_allclose(likelihood, exact, atol=0.005, rtol=0)
    for point in points[:2]:
        step = 1e-5 * rng.normal(size=len(point))
        rise = compiled.density(point + step)[0] - compiled.density(point - step)[0]
        assert 2 * step @ compiled.density(point)[1] == pytest.approx(rise, rel=1e-3)


def test_pymc_sees_the_same_terms_and_draws_as_without_it(book, monkeypatch):
    models = [model_and_problem(book, share="logitnormal")[0]]
    monkeypatch.setattr(Book, "surface", lambda *_: None)
    models.append(model_and_problem(book, share="logitnormal")[0])
    with interpreted():
        point = {name: value + 0.7 for name, value in models[0].initial_point().items()}
        terms = [model.compile_logp(model["large"], sum=False)(point)[0] for model in models]
        given = {"share_median": 0.2, "share_sigma": 0.5, "share_effects": np.ones(1)}
        given |= {"frequency_mean": 1.0, "frequency_shape": 1.0}
        draws = [pm.draw(pm.do(model, given)["large"], random_seed=1) for model in models]
    np.testing.assert_allclose(*terms, atol=1e-7)
    np.testing.assert_array_equal(*draws)
