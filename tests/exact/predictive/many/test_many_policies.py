"""A rated book, priced side by side, against each policy alone and against SciPy's sums."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bayesrate as br
from bayesrate import progress
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.fitting import pricing
from bayesrate.fitting.pricing_priors import families
from bayesrate.premiums.distortion_table import DistortionTable
from tests.exact import direct

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")

SPECS = [
    *("net", "sd:0.5", "semivariance:0.1", "dutch:1", "value-at-risk:0.99", "tvar:0.99"),
    *("wang:0.5", "proportional-hazard:0.6", "dual-power:3"),
]
WEIGHTS = (7.3, 1.0)


@cache
def table():
    rng, size = np.random.default_rng(3), 3000
    x, exposure = rng.normal(size=size), rng.uniform(0.05, 1, size)
    claims = rng.poisson(0.25 * exposure * np.exp(0.5 * x) * rng.gamma(2, 0.5, size))
    large = rng.binomial(claims, rng.beta(1, 4, size))
    return pd.DataFrame({"exposure": exposure, "claims": claims, "large": large, "x": x})


@cache
def fitted(draws=1, **options):
    """A fit by maximum likelihood, or so many unequally likely draws scattered round it."""
    fit = br.fit(br.read_portfolio(table()), method="ml", formula="x", **options)
    return scattered(fit, draws) if draws > 1 else fit


@cache
def correlated(draws, frequency="lognormal"):
    """The independent fit's estimates, with a correlation put in."""
    fit = fitted(frequency=frequency, share="logitnormal")
    population = replace(fit.population, correlated=True)
    prior = replace(fit.pricing_prior, population=population)
    values = {**fit.draws, "correlation": np.array([0.5])}
    return scattered(replace(fit, population=population, pricing_prior=prior, draws=values), draws)


def scattered(fit, draws):
    rng = np.random.default_rng(4)
    # The estimates leave the shares all alike, which would hide any fault in their spread.
    spread = {"share_concentration": np.array([5.0]), "share_sigma": np.array([0.8])}
    spread["frequency_sigma_2"] = np.array([0.5])  # And a mixture's second part at one point.
    centre = {name: spread.get(name, value) for name, value in fit.draws.items()}
    values = {
        name: value * np.exp(0.1 * rng.normal(size=(draws, *value.shape[1:])))
        for name, value in centre.items()
    }
    kept = HyperDraws(values, rng.dirichlet(np.ones(draws)))
    prior = replace(fit.pricing_prior, hyper_draws=kept, draws=values)
    return replace(fit, pricing_prior=prior, hyper_draws=kept, draws=values)


@pytest.fixture
def priced_alone(monkeypatch):
    """Gains an entry for each loss that is made for one policy."""
    alone, original = [], families.Predictive
    monkeypatch.setattr(families, "Predictive", lambda *given: alone.append(1) or original(*given))
    monkeypatch.setattr(families, "Listed", lambda *given: alone.append(1) or given[-1]())
    return alone


def some_rows(frame, count):
    """The policies with the extreme records and rating factors, and some ordinary ones."""
    extremes = [frame["x"].idxmax(), frame["x"].idxmin(), frame["claims"].idxmax()]
    return [*extremes, frame["exposure"].idxmin(), 0, 1][:count]


def by_scipy(fit, policy, frequency_chances):
    """Every value of the loss, and its probability."""
    values, mass = fit.hyper_draws.values, fit.hyper_draws.mass
    relativity = np.exp(
        values["frequency_effects"][:, 0] * (policy.x - fit.tariff.frequency.centre[0])
    )
    totals = frequency_chances(values, values["frequency_mean"] * relativity, policy)
    n, x = np.tril_indices(len(totals))
    share, total = values["share_mean"], values["share_concentration"]
    a, b = share * total + policy.large, (1 - share) * total + policy.claims - policy.large
    # SciPy's beta-binomial loses digits at a concentration of 1e8, where the estimate lies.
    steps = np.arange(len(totals))[:, None]
    up, down, both = (np.log(v + steps).cumsum(axis=0) - np.log(v + steps) for v in (a, b, a + b))
    sizes = special.comb(n, x)[:, None] * np.exp(up[x] + down[n - x] - both[n])
    chances = (totals[n] * sizes) @ mass
    return WEIGHTS[0] * x + WEIGHTS[1] * (n - x), chances


def gamma_counts(values, mean, policy):
    shape = values["frequency_shape"]
    rate = shape / mean + policy.exposure
    return stats.nbinom.pmf(np.arange(90)[:, None], shape + policy.claims, rate / (rate + 1))


def lognormal_counts(values, mean, policy):
    sigma, score = values["frequency_sigma"], np.linspace(-12, 12, 1500)[:, None]
    theta = mean * np.exp(sigma * score - sigma**2 / 2)
    weight = stats.norm.pdf(score) * stats.poisson.pmf(policy.claims, theta * policy.exposure)
    later = stats.poisson.pmf(np.arange(200)[:, None, None], theta)
    return (later * weight).sum(axis=1) / weight.sum(axis=0)


@pytest.mark.parametrize("draws", [1, 4])
@pytest.mark.parametrize(
    ("family", "counts"), [("gamma", gamma_counts), ("lognormal", lognormal_counts)]
)
def test_a_rated_book_against_scipy(draws, family, counts):
    fit, frame = fitted(draws, frequency=family), table().iloc[:400]
    prices = fit.price_table(br.read_portfolio(frame), SPECS, WEIGHTS)
    for k in some_rows(frame, 4):
        law = by_scipy(fit, frame.loc[k], counts)
        expected = [direct.premium(spec, *law) for spec in SPECS]
        np.testing.assert_allclose(prices.loc[k, SPECS].astype(float), expected, rtol=2e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"share_formula": "x"},
        {"share": "logitnormal"},
        {"frequency": "invgauss"},
        {"frequency": "zero+gamma"},
    ],
    ids=str,
)
def test_a_rated_book_is_priced_as_each_policy_alone(options):
    fit, frame = fitted(3, **options), table().iloc[:300].copy()
    frame.loc[0, ["exposure", "claims", "large"]] = 0
    book = br.read_portfolio(frame)
    specs = [*SPECS, "exponential:0.01", "esscher:0.01", br.Gross("tvar:0.9", 0.1)]
    prices = fit.price(book, specs, WEIGHTS, horizon=1.5)["premium"]
    for k in some_rows(frame, 5):
        loss = fit.policy(book, book.ids[k]).predictive(WEIGHTS, 1.5)
        np.testing.assert_allclose(prices[k], [loss.premium(spec) for spec in specs], rtol=3e-7)


def copula_by_scipy(fit, policy):
    values, mass = fit.hyper_draws.values, fit.hyper_draws.mass
    first, second = np.linspace(-9, 12, 700)[:, None], np.linspace(-9, 10, 350)
    n, x = np.tril_indices(130)
    chances = np.zeros(len(n))
    for k, weight in enumerate(mass):
        at = {name: column[k] for name, column in values.items()}
        rated = at["frequency_effects"][0] * (policy.x - fit.tariff.frequency.centre[0])
        sigma, rho = at["frequency_sigma"], at["correlation"]
        theta = at["frequency_mean"] * np.exp(rated + sigma * first - sigma**2 / 2)
        share = special.expit(special.logit(at["share_median"]) + at["share_sigma"] * second)
        joint = stats.norm.pdf(first) * stats.norm.pdf(second, rho * first, np.sqrt(1 - rho**2))
        joint *= stats.poisson.pmf(policy.claims, theta * policy.exposure)
        joint *= stats.binom.pmf(policy.large, policy.claims, share)
        by_share = stats.poisson.pmf(np.arange(130), theta).T @ (joint / joint.sum())
        large, small = (part ** np.arange(130)[:, None] for part in (share, 1 - share))
        chances += weight * special.comb(n, x) * (by_share[n] * large[x] * small[n - x]).sum(1)
    return WEIGHTS[0] * x + WEIGHTS[1] * (n - x), chances


@pytest.mark.parametrize("draws", [1, 2])
def test_a_correlated_book_against_scipy(draws, priced_alone):
    records = [(0.0, 0, 0, -2.0), (0.4, 0, 0, -1.0), (0.9, 1, 1, 0.3), (1.0, 4, 1, 1.0)]
    frame = pd.DataFrame(records, columns=["exposure", "claims", "large", "x"])
    fit, specs = correlated(draws), [spec for spec in SPECS if "hazard" not in spec]
    prices = fit.price_table(br.read_portfolio(frame), specs, WEIGHTS)
    assert not priced_alone
    for k in frame.index:
        law = copula_by_scipy(fit, frame.loc[k])
        expected = [direct.premium(spec, *law) for spec in specs]
        np.testing.assert_allclose(prices.loc[k, specs].astype(float), expected, rtol=2e-9)


@pytest.mark.parametrize(
    "frequency", ["gamma", "zero+gamma", pytest.param("gamma+lognormal", marks=pytest.mark.long)]
)
@pytest.mark.parametrize("weights", [WEIGHTS, (2, 2)])
def test_a_correlated_book_is_priced_as_each_policy_alone(frequency, weights, priced_alone):
    fit, book = correlated(2, frequency), br.read_portfolio(table().query("claims == 1")[:2])
    specs = ["sd:0.5", "tvar:0.99", "wang:0.5"]
    prices = fit.price(book, specs, weights)["premium"]
    assert not priced_alone
    loss = fit.policy(book, book.ids[0]).predictive(weights)
    np.testing.assert_allclose(prices[0], [loss.premium(spec) for spec in specs], rtol=3e-7)


def linked(mean, shape, odds):
    return br.Gamma(shape, shape / mean), lambda theta: br.Beta(5 * odds * (theta / mean) ** 0.5, 5)


def test_a_joint_family_of_your_own_is_priced_as_each_policy_alone(priced_alone):
    low = br.LogNormal(-2, 1)
    family = br.Family(linked, {"mean": low, "shape": br.LogNormal(0, 1), "odds": low})
    fit, frame = fitted(frequency=family), table().iloc[:100]
    book, specs = br.read_portfolio(frame), ["sd:0.5", "tvar:0.99", "wang:0.5"]
    prices = fit.price(book, specs, WEIGHTS)["premium"]
    assert not priced_alone
    for k in some_rows(frame, 3):
        loss = fit.policy(book, book.ids[k]).predictive(WEIGHTS)
        np.testing.assert_allclose(prices[k], [loss.premium(spec) for spec in specs], rtol=3e-7)


@pytest.mark.parametrize("share", ["beta", "logitnormal"])
def test_a_tail_of_hundreds_of_claims_is_priced_as_the_policy_alone(share, priced_alone):
    fit = fitted(2, share=share)
    book = br.read_portfolio({"exposure": [1], "claims": [2], "large": [1], "x": [0.5]})
    prices = fit.price(book, "wang:0.5", WEIGHTS, horizon=25)["premium"]
    assert not priced_alone
    loss = fit.policy(book, book.ids[0]).predictive(WEIGHTS, 25)
    assert loss.sf(150 * WEIGHTS[0]) > 0
    np.testing.assert_allclose(prices[0, 0], loss.premium("wang:0.5"), rtol=3e-7)


def test_three_size_classes_are_priced_as_each_policy_alone():
    book = br.datasets.sample_portfolio()
    fit = br.fit(book, method="ml", formula="log(DriverAge)", thresholds=[1000, 5000])
    fit, specs = scattered(fit, 3), ["sd:0.5", "tvar:0.99", "wang:0.5"]
    prices = fit.price(book, specs)["premium"]
    for k in (0, int(book.claims.argmax())):
        alone = fit.policy(book, book.ids[k]).predictive()
        np.testing.assert_allclose(prices[k], [alone.premium(spec) for spec in specs], rtol=1e-8)


@pytest.mark.parametrize("draws", [1, 4])
@pytest.mark.parametrize(
    ("family", "counts"), [("gamma", gamma_counts), ("lognormal", lognormal_counts)]
)
def test_policies_on_either_side_of_a_quantiles_jump(draws, family, counts):
    fit = fitted(draws, frequency=family)

    def policy(x):
        return pd.Series({"exposure": 0.5, "claims": 0, "large": 0, "x": x})

    def above_one(x):
        totals = counts(values := fit.hyper_draws.values, mean_at(x), policy(x))
        return (1 - totals[0] - totals[1] * (1 - values["share_mean"])) @ fit.hyper_draws.mass

    def mean_at(x):
        values, centre = fit.hyper_draws.values, fit.tariff.frequency.centre[0]
        return values["frequency_mean"] * np.exp(values["frequency_effects"][:, 0] * (x - centre))

    jump = optimize.brentq(lambda x: above_one(x) - 0.05, -6, 3, xtol=1e-13)
    near = pd.DataFrame([policy(jump + gap) for gap in (-1e-2, -1e-7, 1e-7, 1e-2)])
    book = br.read_portfolio(pd.concat([near, table().iloc[:100]], ignore_index=True))
    prices = fit.price_table(book, ["value-at-risk:0.95", "tvar:0.95"], WEIGHTS)[:4]
    assert prices["value-at-risk:0.95"].tolist() == [1, 1, 2, 2]
    expected = [direct.premium("tvar:0.95", *by_scipy(fit, near.loc[k], counts)) for k in (1, 2)]
    np.testing.assert_allclose(prices["tvar:0.95"][1:3], expected, rtol=2e-9)


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
@pytest.mark.parametrize("weights", [(1, 1), WEIGHTS, (1, 0)])
def test_the_body_and_the_mean_give_the_quantiles_of_the_whole_law(family, weights):
    fit, book = fitted(3, frequency=family), br.read_portfolio(table().iloc[:300])
    specs = [
        f"{name}:{level}" for name in ("value-at-risk", "tvar") for level in (0.3, 0.99, 0.9999)
    ]
    # Another principle makes the tables reach far into the tail.
    short, long = (fit.price_table(book, specs + more, weights)[specs] for more in ([], ["wang:0"]))
    np.testing.assert_allclose(short, long, rtol=2e-9)


def test_a_level_that_is_met_exactly_gives_the_lower_value():
    # The claims are geometric, with P(N ≤ 1) = 3/4 exactly.
    book = br.read_portfolio({"exposure": [0, 1], "claims": [0, 0]})
    prices = br.price(book, br.Prior(br.Gamma(1, 1), br.Beta(1, 9)), "value-at-risk:0.75")
    assert prices["premium"][0, 0] == 1


@pytest.mark.parametrize("family", ["gamma", "lognormal", "correlated"])
@given(st.lists(st.integers(0, 599), min_size=1, max_size=40, unique=True))
def test_a_price_does_not_depend_on_the_other_policies(family, rows):
    fit, whole = whole_book(family)
    part = fit.price_table(br.read_portfolio(table().iloc[rows]), SPECS, WEIGHTS)
    np.testing.assert_allclose(part.iloc[:, 1:], whole.iloc[rows, 1:], rtol=1e-11, atol=1e-15)


def test_hard_policies_that_wait_for_a_batch_of_their_own_get_the_same_prices(monkeypatch):
    fit = fitted(3)
    book, specs = br.read_portfolio(table().iloc[:600]), ["net", "tvar:0.99"]
    waited, finish = [], pricing._finish
    monkeypatch.setattr(pricing, "_finish", lambda *given: waited.append(1) or finish(*given))
    monkeypatch.setattr(pricing, "_HARD_AT_ONCE", 10)
    monkeypatch.setattr(families, "_MOST_PATTERNS", 40)
    prices = fit.price_table(book, specs, (4.1, 1))
    assert len(waited) > 1
    whole = fit.price_table(book, [*specs, "wang:0.5"], (4.1, 1))
    np.testing.assert_allclose(prices[specs], whole[specs], rtol=1e-9)


@pytest.mark.parametrize("is_wanted", [True, False])
def test_long_pricing_shows_the_time_left(is_wanted, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(families, "_MOST_PATTERNS", 25)
    fit, book = fitted(), br.read_portfolio(table().iloc[:100])
    capsys.readouterr()
    fit.price(book, progress=is_wanted)
    lines = [line.partition(" done, about ")[0] for line in capsys.readouterr().err.splitlines()]
    assert list(dict.fromkeys(lines)) == [f"Pricing: {k}%" for k in (25, 50, 75)] * is_wanted


def test_the_retained_draws_price_as_all_the_draws_of_a_wide_tariff():
    rng, size = np.random.default_rng(6), 12_000
    frame = pd.DataFrame({"exposure": 1.0, "area": rng.integers(50, size=size).astype(str)})
    frame["claims"] = rng.poisson(rng.gamma(2, 0.2, size))
    book = br.read_portfolio(frame)
    fit = br.fit(book, method="importance", formula="area", seed=1, progress=False)
    draws, count = fit.draws, len(fit.draws["frequency_shape"])
    assert len(fit.hyper_draws.mass) < count / 20
    patterns, index = fit.tariff.patterns(book)
    rows = np.asarray(patterns.rating.next_factors)
    mean = draws["frequency_mean"] * np.exp(rows @ draws["frequency_effects"].T)
    shape = draws["frequency_shape"]
    by_draw = (shape + patterns.claims[:, None]) / (shape / mean + 1)
    gap = fit.price_table(book)["net"] - by_draw.mean(axis=1)[index]
    # The gap is small beside the Monte Carlo error of all the draws themselves.
    errors = np.abs(gap) / (by_draw.std(axis=1)[index] / count**0.5)
    assert errors.median() < 0.1 and errors.max() < 1


@cache
def whole_book(family):
    fit = correlated(2, "gamma") if family == "correlated" else fitted(3, frequency=family)
    return fit, fit.price_table(br.read_portfolio(table().iloc[:600]), SPECS, WEIGHTS)


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_ordinary_policies_are_not_priced_one_by_one(family, priced_alone):
    ordinary = table()[table()["x"] < 1]
    fitted(3, frequency=family).price(
        br.read_portfolio(ordinary), ["tvar:0.99", "wang:0.5"], WEIGHTS
    )
    assert not priced_alone


def test_your_own_principles_are_called_as_they_are_written():
    class Capped(br.TVaR):
        def __call__(self, loss):
            return min(super().__call__(loss), 9)

    principles = {
        "tvar": "tvar:0.99",
        "capped": Capped(0.99),
        "function": lambda loss: loss.tail_mean(0.99),
        "distortion": br.Distortion(lambda s: min(s / 0.01, 1)),
    }
    prices = fitted(3).price_table(br.read_portfolio(table().iloc[:60]), principles, WEIGHTS)
    assert prices["tvar"].min() < 9 < prices["tvar"].max()
    np.testing.assert_allclose(prices["capped"], np.minimum(prices["tvar"], 9), rtol=1e-9)
    for name in ("function", "distortion"):
        np.testing.assert_allclose(prices[name], prices["tvar"], rtol=1e-9)


@given(st.floats(0, 8))
def test_the_table_of_wangs_transform_keeps_its_digits(loading):
    tail = np.geomspace(1e-60, 1, 3000)
    survival = np.concatenate([[0], tail, 1 - tail])
    found = DistortionTable(br.Wang(loading).distort)(survival)
    np.testing.assert_allclose(found, stats.norm.cdf(special.ndtri(survival) + loading), rtol=2e-10)


AMOUNTS = {"severity_large": "gpd:0.3,4,5", "severity_small": "gamma:2,2", "claim_limit": 60}


def test_random_amounts_are_priced_as_each_policy_alone_in_any_company():
    fit, frame = fitted(3), table().iloc[:200]
    book, specs = br.read_portfolio(frame), ["value-at-risk:0.99", "tvar:0.99", "tvar:0.5"]
    prices = fit.price(book, specs, **AMOUNTS)["premium"]
    for k in some_rows(frame, 3):
        own = fit.price(br.read_portfolio(frame.loc[[k]]), specs, **AMOUNTS)["premium"]
        np.testing.assert_allclose(prices[k], own[0], rtol=1e-11)
        # Alone, a policy has a finer lattice of its own.
        loss = fit.policy(book, book.ids[k]).predictive(**AMOUNTS)
        np.testing.assert_allclose(prices[k], [loss.premium(spec) for spec in specs], rtol=1e-3)


def test_claims_with_no_mean_make_every_tvar_infinite_and_say_why():
    amounts = {"severity_large": "gpd:1.2,4,5", "severity_small": "gamma:2,2"}
    with pytest.warns(br.BayesrateWarning, match="tvar:0.9 premiums are infinite.*no finite mean"):
        prices = fitted().price(br.read_portfolio(table().iloc[:50]), "tvar:0.9", **amounts)
    assert np.isposinf(prices["premium"]).all()
