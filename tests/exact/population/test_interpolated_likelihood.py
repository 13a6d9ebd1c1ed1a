"""The interpolated sums over rows, against SciPy and against every row's own likelihood."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import bayesrate as br
from bayesrate.exact.importance.effects import Effects
from bayesrate.exact.importance.sampling import importance_sample
from bayesrate.exact.importance.unknowns import Unknowns
from bayesrate.exact.population import book_terms, interpolation, objective, two_positions
from bayesrate.exact.population.interpolation import Kinds, Nodes
from bayesrate.exact.population.likelihood import log_likelihood, log_likelihood_parts
from bayesrate.exact.population.many_draws import BookLikelihood
from bayesrate.exact.population.maximum_likelihood import maximum_likelihood
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.parts import LocalParts
from bayesrate.priors.policies import rated_exposure
from bayesrate.priors.population import Population

FORMULA, SHARE_FORMULA = "zone + log(density)", "age"


def simulated(rows, rate=0.5):
    rng = np.random.default_rng(3)
    table = pd.DataFrame(
        {"zone": rng.choice(list("abc"), rows), "density": rng.lognormal(0, 1, rows)}
    )
    table["age"], table["exposure"] = rng.normal(size=rows), rng.uniform(0.05, 1, rows)
    risk = rng.normal(size=rows)
    rates = rate * table["density"] ** 0.3 * np.exp(0.7 * risk + 0.4 * (table["zone"] == "b"))
    table["claims"] = rng.poisson(table["exposure"] * rates)
    logit = 0.3 * table["age"] - 1 + 0.5 * risk + rng.normal(size=rows)
    return table.assign(large=rng.binomial(table["claims"], stats.logistic.cdf(logit)))


def rated(population, table):
    book = br.read_portfolio(table)
    tariff = Tariff.learn(book, population.formula, population.share_formula)
    return tariff, tariff.patterns(book)[0]


def draws_of(population, tariff, count, spread):
    rng = np.random.default_rng(4)
    values = population.typical_values(rng.normal(0, 0.2, count))
    for side, design in tariff.designs.items():
        values[f"{side}_effects"] = rng.normal(0.2, spread, (count, len(design.terms)))
    return values


@given(st.integers(0, 2**32), st.floats(0.01, 100), st.floats(0.01, 6), st.sampled_from([5, 3000]))
def test_nodes_give_each_rows_negative_binomial(seed, shape, spread, rows):
    rng = np.random.default_rng(seed)
    claims, position, weight = rng.poisson(1, rows), rng.normal(-2, spread, rows), rng.random(rows)

    def logs(claims, position):
        return claims * position - (claims + shape) * np.log1p(np.exp(position) / shape)

    nodes, values = Nodes.checked(
        Kinds.of([claims]), position, lambda nodes: logs(claims[nodes.row], nodes.position)
    )
    assert len(values) <= min(rows, 1200)
    np.testing.assert_allclose(nodes.at_rows(values), logs(claims, position), 1e-10, 1e-10)
    assert nodes.weights(weight) @ values == approx(weight @ logs(claims, position), rel=1e-11)


def test_a_bin_with_a_kink_is_not_interpolated():
    position = np.linspace(-3, 3, 6000, endpoint=False)
    kinds = Kinds.of([np.zeros(6000, int)])
    nodes, values = Nodes.checked(kinds, position, lambda nodes: abs(nodes.position - 0.3))
    assert (nodes.bins, len(values)) == (5, 50 + 1000)
    assert nodes.at_rows(values) == approx(abs(position - 0.3), abs=1e-12)


@pytest.mark.parametrize(("count", "error"), [(7, 1e-5), (300, 2e-3)])
@pytest.mark.parametrize("spread", [0.0, 0.05, 0.8])
def test_many_draws_of_a_negative_binomial_are_scipys(count, error, spread):
    """With the widest spread, most rows leave their bins."""
    population, table = (
        Population(share=None, formula=FORMULA),
        simulated(4000).drop(columns="large"),
    )
    tariff, patterns = rated(population, table)
    values = draws_of(population, tariff, count, spread)
    relativity = np.exp(tariff.frequency.matrix(table) @ values["frequency_effects"].T)
    mean, shape = (
        table[["exposure"]].to_numpy() * relativity * values["frequency_mean"],
        values["frequency_shape"],
    )
    expected = stats.nbinom.logpmf(table[["claims"]].to_numpy(), shape, shape / (shape + mean))
    likelihood = BookLikelihood(population, patterns)
    assert likelihood(values) == approx(expected.sum(axis=0), abs=error, rel=0)
    assert likelihood.cost < len(patterns) / 3


@pytest.mark.parametrize(
    "options",
    [
        {"frequency": "invgauss", "share_formula": SHARE_FORMULA},
        {"frequency": "zero+lognormal", "share": "logitnormal", "share_formula": SHARE_FORMULA},
        {"frequency": "lognormal", "share": "logitnormal", "correlated": True},
        {"correlated": True, "share_formula": SHARE_FORMULA},
    ],
    ids=str,
)
def test_other_models_are_the_sum_of_their_rows(options):
    population = Population(formula=FORMULA, **options)
    table = simulated(1500)
    table["id"] = np.where(table.index < 30, table.index // 2, table.index)
    tariff, patterns = rated(population, table)
    values = draws_of(population, tariff, 3, 0.2)
    expected = patterns.weight @ log_likelihood(population, values, patterns)
    assert len(patterns.rating.spell_pattern) == len(patterns) + 15
    assert BookLikelihood(population, patterns)(values) == approx(expected, abs=1e-3, rel=0)
    first = {name: column[:1] for name, column in values.items()}
    total = sum(log_likelihood_parts(population, first, patterns).values())
    assert total == approx(expected[0], abs=1e-5, rel=0)


def test_a_rough_likelihood_is_summed_row_by_row(monkeypatch):
    population = Population(share=None, formula=FORMULA)
    tariff, patterns = rated(population, simulated(2000))
    values = draws_of(population, tariff, 4, 0.1)

    def kinked(_, values, patterns):
        is_rated = patterns.rating.spell_factors.shape[1]
        exposure = rated_exposure(values, patterns) if is_rated else patterns.exposure[:, None]
        return abs(np.log(exposure) + 0.7) + np.zeros(4)

    monkeypatch.setattr(book_terms, "log_count_likelihood", kinked)
    expected = patterns.weight @ kinked(None, values, patterns)
    assert BookLikelihood(population, patterns)(values) == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"share_formula": SHARE_FORMULA},
        {
            "frequency": "lognormal",
            "share": "logitnormal",
            "correlated": True,
            "share_formula": "age",
        },
    ],
    ids=str,
)
def test_the_maximum_is_the_same_in_parts_and_without_interpolation(options, monkeypatch):
    population, table = Population(formula=FORMULA, **options), simulated(1500)
    tariff, patterns = rated(population, table)
    with monkeypatch.context() as patch:
        patch.setattr(two_positions, "_FEWEST_ROWS_A_KIND", 100)
        whole = maximum_likelihood(population, tariff, patterns)
    parts = [tariff.patterns(br.read_portfolio(table[k : k + 500]))[0] for k in (0, 500, 1000)]
    monkeypatch.setattr(interpolation, "FEWEST_ROWS", 10**9)
    found = maximum_likelihood(population, tariff, LocalParts(parts))
    errors = np.sqrt(np.diag(whole.covariance))
    assert whole.converged and (abs(found.point - whole.point) < 1e-4 * errors).all()
    assert np.sqrt(np.diag(found.covariance)) == approx(errors, rel=1e-3)


def test_a_large_book_has_the_posterior_that_exact_weights_alone_find(monkeypatch):
    """Its start comes from a thinned book and its proposal from rough weights."""
    population = Population(share=None, formula="log(density) + (1|zone)")
    tariff, patterns = rated(population, simulated(6000, rate=0.15))
    usual = importance_sample(population, tariff, patterns, 1500, 1)
    monkeypatch.setattr(objective, "LARGE_BOOK", 1000)
    monkeypatch.setattr("bayesrate.exact.importance.target.LARGE_BOOK", 1000)
    large = importance_sample(population, tariff, patterns, 1500, 2)
    assert large.importance.ok and large.importance.ess >= 1500
    for name, values in usual.values.items():
        mean = usual.mass @ values
        error = np.sqrt(usual.mass @ (values - mean) ** 2 * 2 / 1500)
        assert (abs(large.mass @ large.values[name] - mean) < 4 * error).all(), name


def test_the_effects_are_proposed_around_the_correlated_maximum():
    """Under the wide default hyperpriors, the posterior's mode is near the likelihood's."""
    options = {"frequency": "lognormal", "share": "logitnormal", "correlated": True}
    population = Population(share_formula=SHARE_FORMULA, **options)
    tariff, patterns = rated(population, simulated(1500, rate=1.5))
    most_likely = maximum_likelihood(population, tariff, patterns)
    unknowns = Unknowns(population, tariff)
    found = Effects.at_mode(unknowns, LocalParts([patterns]), np.zeros(5), np.zeros(1))
    for name, mode in (("correlation", found.scalars[-1]), ("share:age", found.effects[0])):
        k = most_likely.names.index(name)
        assert mode == approx(most_likely.point[k], abs=0.5 * most_likely.covariance[k, k] ** 0.5)
    assert found.scalars[-1] > 0.3


@pytest.mark.parametrize(("bend", "copied"), [(np.sin, 2000), (abs, 0)])
def test_a_second_position_is_interpolated_only_where_it_is_smooth(bend, copied):
    first, second = np.random.default_rng(5).uniform(-1, 1, (2, 2000))
    surface, values = two_positions.Surface.checked(
        Kinds.of([np.zeros(2000, int)]),
        np.ones(2000, bool),
        (first, second),
        lambda nodes: np.exp(nodes.position) * bend(nodes.second),
    )
    assert len(surface.copied) == copied
    assert surface.at_rows(values) == approx(np.exp(first) * bend(second), abs=1e-9)
