"""A large rated book, whose likelihood is interpolated in a table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrate as br
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.mcmc.engine.compiled import CompiledModel, Taped, interpreted
from bayesrate.mcmc.engine.tape.instructions import Do
from bayesrate.mcmc.models.book import Book
from bayesrate.mcmc.models.portfolio import portfolio_model
from tests.simulated import book_of

FORMULA = "zone + age"
QUIET = {"seed": 1, "progress": False}


def rated_book(policies, has_sizes=True):
    """With a fleet, a policy of very many claims, and one that was hardly in force."""
    rng = np.random.default_rng(3)
    zone, age = rng.integers(4, size=policies), rng.integers(40, size=policies) / 20
    exposure = np.r_[400, 1, 1e-12, rng.uniform(0.01, 1, policies - 3)]
    claims = rng.poisson(exposure * rng.gamma(1.5, 0.2, policies) * np.exp(0.2 * zone - 0.4 * age))
    claims[1] = 9
    large = rng.binomial(claims, rng.beta(2, 4, policies)) if has_sizes else None
    return book_of(exposure, claims, large, zone=np.array(list("ABCD"))[zone], age=age)


@pytest.fixture(scope="module")
def book():
    return rated_book(6000)


@pytest.fixture(scope="module")
def gamma(book):
    model = br.build_model(book, formula=FORMULA, share=None)
    return model, CompiledModel(model), Tariff.learn(book, FORMULA, None).patterns(book)[0]


def passes_over_rows(compiled):
    assert isinstance(compiled.backend, Taped)
    return (compiled.backend._code[:, 0] == Do.ROUTINE).sum()


def by_scipy(patterns, values):
    shape, effects = values["frequency_shape"][0], values["frequency_effects"][0]
    rated = patterns.exposure * np.exp(patterns.rating.spell_factors @ effects)
    chance = shape / (shape + values["frequency_mean"][0] * rated)
    return patterns.weight * stats.nbinom.logpmf(patterns.claims, shape, chance)


@given(st.lists(st.floats(-1.5, 1.5), min_size=6, max_size=6))
def test_the_sum_is_scipys_negative_binomial(gamma, point):
    _, compiled, patterns = gamma
    _, likelihood, values = compiled.evaluate(np.array([point]))
    assert passes_over_rows(compiled) == 1
    assert likelihood[0] == pytest.approx(by_scipy(patterns, values).sum(), abs=1e-4, rel=1e-8)


def test_pymc_has_each_patterns_term_in_order_and_the_gradient(gamma):
    model, compiled, patterns = gamma
    point = np.linspace(-1, 0.5, 6)
    named = dict(zip((v.name for v in model.value_vars), [*point[:2], point[2:]], strict=True))
    with interpreted():
        (terms,) = model.compile_logp(model["claims"], sum=False)(named)
        gradient = model.compile_dlogp()(named)
    expected = by_scipy(patterns, compiled.evaluate(point[None])[2])
    np.testing.assert_allclose(terms, expected, atol=1e-6)
    np.testing.assert_allclose(gradient, compiled.density(point)[1], rtol=1e-8)


def test_the_likelihood_follows_new_counts(book, gamma):
    model, patterns = br.build_model(book, formula=FORMULA, share=None), gamma[2]
    counts = np.arange(len(patterns)) % 9
    model.set_data("claims_count", counts)
    likelihood = CompiledModel(model).evaluate(np.zeros((1, 6)))[1]
    expected = patterns.weight @ stats.nbinom.logpmf(counts, 1, 1 / (1 + patterns.exposure))
    assert likelihood[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("population", "passes"),
    [
        (br.Population("lognormal", formula=FORMULA), 1),
        (br.Population("zero+invgauss", formula="age + (1|zone)"), 1),
        (br.Population("gamma", "logitnormal", True, FORMULA), 2),
    ],
    ids=str,
)
def test_other_laws_agree_with_numpy_and_with_the_rows_one_by_one(
    book, population, passes, monkeypatch
):
    compiled = CompiledModel(br.build_model(book, population))
    assert passes_over_rows(compiled) == passes
    points = np.random.default_rng(1).normal(0, 0.2, (2, len(compiled.start))) + compiled.start
    _, likelihood, values = compiled.evaluate(points)
    patterns = Tariff.learn(book, population.formula, None).patterns(book)[0]
    exact = patterns.weight @ log_likelihood(population, values, patterns)
    np.testing.assert_allclose(likelihood, exact, atol=0.005, rtol=0)

    monkeypatch.setattr(Book, "table", lambda *_: None)
    direct = CompiledModel(br.build_model(book, population))
    assert not passes_over_rows(direct)
    np.testing.assert_allclose(
        compiled.density(points[0])[1], direct.density(points[0])[1], rtol=1e-4, atol=0.02
    )


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_far_beyond_the_table_the_density_is_finite_and_points_back(book, family):
    model = br.build_model(book, formula="age", frequency=family, share=None)
    compiled = CompiledModel(model)
    assert [rv.name for rv in model.free_RVs][2] == "frequency_fixed"
    for sign in (1, -1):
        heights = []
        for slope in (0, 10, 20, 40):
            point = compiled.start + sign * slope * (np.arange(len(compiled.start)) == 2)
            assert np.isfinite(compiled.density(point)[1]).all()
            heights.append(compiled.evaluate(point[None])[1][0])
        assert np.isfinite(heights).all()
        assert (np.diff(heights) < 0).all()


def test_a_panel_whose_factors_change_is_tabulated_too():
    rng = np.random.default_rng(2)
    rows = {"id": np.repeat(np.arange(900), 2), "year": np.tile([1, 2], 900)}
    rows |= {"exposure": rng.uniform(0.2, 1, 1800), "age": rng.uniform(0, 1, 1800)}
    book = br.read_portfolio(pd.DataFrame(rows | {"claims": rng.poisson(0.4, 1800)}))
    population = br.Population("lognormal", None, formula="age")
    compiled = CompiledModel(br.build_model(book, population))
    assert passes_over_rows(compiled) == 1
    _, likelihood, values = compiled.evaluate(rng.normal(-0.5, 0.2, (3, 3)))
    patterns = Tariff.learn(book, "age", None).patterns(book)[0]
    assert (
        np.ptp(likelihood - patterns.weight @ log_likelihood(population, values, patterns)) < 1e-3
    )


@pytest.mark.once
def test_the_finest_rules_keep_the_table_only_where_the_rows_are_too_many(book, monkeypatch):
    population = br.Population("lognormal", None, formula=FORMULA)
    tariff = Tariff.learn(book, FORMULA, None)
    patterns = tariff.patterns(book)[0]
    models = [portfolio_model(patterns, population, tariff, 4)]
    monkeypatch.setattr("bayesrate.mcmc.models.book._MOST_ONE_BY_ONE", 1000)
    models.append(portfolio_model(patterns, population, tariff, 4))
    one_by_one, by_table = map(CompiledModel, models)
    assert (passes_over_rows(one_by_one), passes_over_rows(by_table)) == (0, 1)
    point = np.linspace(-1, 0.5, 6)
    assert by_table.density(point)[0] == pytest.approx(one_by_one.density(point)[0], abs=1e-5)


def test_a_claim_on_no_exposure_to_speak_of_is_integrated_on_its_own():
    """With a tail of index 1.5, two claims are far likelier there than exposure² would say."""
    rng = np.random.default_rng(4)
    exposure, claims = np.r_[1e-12, rng.uniform(0.1, 1, 999)], np.r_[2, rng.poisson(0.5, 999)]
    book = book_of(exposure, claims, age=rng.uniform(size=1000))
    population = br.Population("invgamma", None, formula="age")
    compiled = CompiledModel(br.build_model(book, population))
    _, likelihood, values = compiled.evaluate(np.log([[0.5, 0.5, 1]]))
    patterns = Tariff.learn(book, "age", None).patterns(book)[0]
    exact = patterns.weight @ log_likelihood(population, values, patterns)
    assert passes_over_rows(compiled) == 1
    assert likelihood == pytest.approx(exact, abs=0.02)
