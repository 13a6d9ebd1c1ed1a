"""A book's total, against direct simulation, closed forms and the prices of its policies."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import bayesrate as br
from bayesrate.fitting.totals import convolved as total_convolved
from bayesrate.fitting.totals import scenarios as total_scenarios
from tests.fitting.totals.simulated_books import (
    book_of,
    motor_book,
    simulate,
    simulate_large,
    z_scores,
)

pytestmark = pytest.mark.filterwarnings("ignore:The data cannot identify")

WEIGHTS = 17.3, 1.21
TEN, MEDIUM = motor_book(10, seed=1), motor_book(300, seed=2)
# About a hundred scores are judged here: a right law passes them all 999 times in 1,000.
LIMIT = 4.5


def sampled(book, **options):
    return br.fit(book, seed=1, progress=False, **options)


@pytest.fixture(scope="module")
def fit():
    return sampled(MEDIUM)


@pytest.fixture(scope="module")
def known():
    """A fit with no doubt about the hyperparameters."""
    return br.fit(MEDIUM, method="ml")


def new_policies(count):
    return book_of([0.0], [0], [0], weight=[count])


def check(fit, book, count, weights=WEIGHTS, horizon=1.0):
    total = fit.total(book, weights, horizon)
    net = fit.price(book, "net", weights, horizon=horizon)["premium"][:, 0].to_numpy()
    assert total.mean() == approx(book.weight @ net, rel=1e-10)
    assert total.expect(lambda v: v) == approx(total.mean(), rel=1e-5)
    assert total.moment(2, central=True) == approx(total.variance(), rel=5e-4)
    scores = z_scores(total, simulate(fit, book, weights, horizon, count).sum(axis=1))
    assert max(map(abs, scores.values())) < LIMIT, scores
    return total


@pytest.mark.parametrize(
    ("book", "weights", "horizon", "count", "method"),
    [
        (TEN, WEIGHTS, 1, 200_000, "convolution"),
        (TEN, WEIGHTS, 50, 100_000, "pooled"),
        (book_of([1, 2], [0, 3], [0, 1], weight=[7, 2]), (1, 1), 1, 200_000, "convolution"),
        (MEDIUM, WEIGHTS, 1, 20_000, "pooled"),
        (motor_book(60, seed=5), (1, 0), 0.25, 40_000, "pooled"),
        (book_of([5, 1, 2], [50_000, 0, 900], [3000, 0, 30]), WEIGHTS, 1, 200_000, "pooled"),
    ],
    ids=["ten", "long horizon", "weighted", "medium", "large claims only", "fleets"],
)
def test_the_law_matches_simulation(fit, book, weights, horizon, count, method):
    assert check(fit, book, count, weights, horizon).method == method


@pytest.mark.filterwarnings("ignore:The total is pooled")
def test_a_vague_fit_matches_simulation():
    vague = sampled(TEN)
    check(vague, TEN, 200_000)
    assert check(vague, new_policies(100), 40_000).variance_split.shared > 0


def test_a_correlated_lognormal_population_matches_simulation(monkeypatch):
    options = {"frequency": "lognormal", "share": "logitnormal", "correlated": True, "draws": 250}
    fit, rare = sampled(motor_book(3000, seed=3), **options), motor_book(60, seed=5, rate=0.05)
    assert check(fit, book_of([1.0], [1], [0], weight=[3]), 40_000).method == "convolution"
    assert check(fit, rare, 8000, horizon=10).method == "pooled"
    check_on_points(fit, new_policies(3000), monkeypatch)


def check_on_points(fit, book, monkeypatch):
    """Points stand in for the draws where there are too many patterns to evaluate at them all."""
    monkeypatch.setattr(total_scenarios, "_AFFORDABLE", math.inf)
    on_draws = fit.total(book, WEIGHTS)
    monkeypatch.setattr(total_scenarios, "_AFFORDABLE", 0)
    on_points, levels = fit.total(book, WEIGHTS), np.array([0.05, 0.5, 0.95, 0.995])
    assert on_points.variance_split.shared == approx(on_draws.variance_split.shared, rel=0.01)
    assert on_points.variance() == approx(on_draws.variance(), rel=0.01)
    assert on_points.moment(2, central=True) == approx(on_points.variance(), rel=5e-4)
    assert on_points.expect(lambda v: v) == approx(on_draws.mean(), rel=1e-5)
    assert on_points.quantile(levels) == approx(
        on_draws.quantile(levels), abs=0.05 * on_draws.std()
    )


def test_rating_factors_match_simulation_on_draws_and_on_points(monkeypatch):
    rated = sampled(MEDIUM, formula="urban")
    check(rated, MEDIUM, 20_000)
    check_on_points(rated, MEDIUM, monkeypatch)
    few = book_of([0.0, 1.0], [0, 1], [0, 0], weight=[8, 4], urban=[0, 1])
    assert check(rated, few, 200_000).method == "convolution"

    # The mean of new policies has a closed form at each draw.
    new, draws = book_of([0.0, 0.0], [0, 0], [0, 0], weight=[3000, 1000], urban=[0, 1]), rated.draws
    tariff = np.exp(rated.tariff.frequency.matrix(new.factors) @ draws["frequency_effects"].T)
    claim = WEIGHTS[1] + (WEIGHTS[0] - WEIGHTS[1]) * draws["share_mean"]
    means = new.weight @ tariff * draws["frequency_mean"] * claim
    assert rated.total(new, WEIGHTS).variance_split.shared == approx(means.var(), rel=0.005)


def test_points_serve_more_patterns_than_the_rough_copy_holds(monkeypatch):
    rng, totals = np.random.default_rng(1), MEDIUM.totals
    factors = {"x": rng.normal(size=300), "area": rng.integers(20, size=300)}
    book = book_of(totals.exposure, totals.claims, totals.large, **factors)
    fit = sampled(book, formula="x + (1|area)", share_formula="x", draws=250)
    check_on_points(fit, book, monkeypatch)


def test_a_new_pooled_level_keeps_the_mean_of_its_prices():
    pooled = sampled(MEDIUM, formula="(1|urban)", draws=250)
    book = book_of([1, 2, 1], [4, 0, 1], [1, 0, 0], urban=[7, 7, 1])
    total, net = pooled.total(book, WEIGHTS), pooled.price(book, "net", WEIGHTS)["premium"]
    assert total.allocate("net")["premium"].to_numpy() == approx(net[:, 0].to_numpy())
    assert total.expect(lambda v: v) == approx(net.sum().item(), rel=1e-6)


def test_one_policy_has_its_own_predictive_law(fit):
    book, principles = book_of([2.0], [3], [1]), ["sd:1", "tvar:0.99", "esscher:0.02", "wang:1"]
    total, prices = fit.total(book, WEIGHTS, 2), fit.price(book, principles, WEIGHTS, horizon=2)
    assert [*map(total.premium, principles)] == approx(prices["premium"][0].to_numpy(), rel=1e-9)


@pytest.mark.parametrize("count", [6, 1000, 10**7])
def test_like_policies_add_up_to_a_negative_binomial(known, count):
    gamma, total = known.prior.frequency, known.total(new_policies(count), (2, 2))
    claims = stats.nbinom(count * gamma.shape, gamma.rate / (gamma.rate + 1))
    levels = np.array([0.001, 0.5, 0.995, 1 - 1e-9])
    assert total.quantile(levels) == approx(2 * claims.ppf(levels), abs=0.02 * total.std())
    assert total.variance() == approx(4 * claims.var())
    log_mgf = -count * gamma.shape * math.log1p(-math.expm1(0.02) / gamma.rate)
    assert total.premium("exponential:0.01") == approx(log_mgf / 0.01)


def test_pooling_is_close_to_convolution(known, monkeypatch):
    convolved, pooled = known.total(TEN, WEIGHTS), known.total(TEN, WEIGHTS)
    assert convolved.method == "convolution"
    monkeypatch.setattr(total_convolved, "_MOST_SUMS", 0)
    assert pooled.method == "pooled"
    assert pooled.moment(3, central=True) == approx(convolved.moment(3, central=True), rel=1e-4)
    for principle in ("tvar:0.995", "wang:0.5", "esscher:0.01", "dutch:1"):
        assert pooled.premium(principle) == approx(convolved.premium(principle), rel=1e-3)


def test_the_variance_split_and_the_shares_match_simulation(fit):
    book = book_of([1, 2, 0], [0, 4, 0], [0, 2, 0], weight=[40, 3, 20])
    total, losses = fit.total(book, WEIGHTS), simulate(fit, book, WEIGHTS, count=60_000)
    prices, split = fit.price(book, "net", WEIGHTS), total.variance_split
    assert split.process == approx(book.weight @ prices["process_variance"].to_numpy(), rel=1e-4)
    products = (losses - losses.mean(axis=0)) * (losses.sum(axis=1) - total.mean())[:, None]
    covariances = total.allocate("sd:1")["risk_share"].to_numpy() * split.total
    errors = products.std(axis=0) / math.sqrt(len(losses))
    assert (abs(products.mean(axis=0) - covariances) < LIMIT * errors).all()
    # Twice the book has twice the first two parts, and four times what its policies share.
    doubled = fit.total(book_of([1, 2, 0], [0, 4, 0], [0, 2, 0], weight=[80, 6, 40]), WEIGHTS)
    assert doubled.variance_split == approx(np.multiply(split, [2, 2, 4]))


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 10**5)), min_size=1, max_size=4),
    st.sampled_from(["net", "sd:2", "tvar:0.99", "value-at-risk:0.3", br.Gross(br.Wang(1), 0.1)]),
)
def test_the_parts_add_up(known, rows, principle):
    claims, weight = zip(*rows, strict=True)
    book = book_of(np.ones(len(rows)), claims, np.minimum(claims, 1), weight=weight)
    total = known.total(book, WEIGHTS)
    parts, premium = total.allocate(principle), total.premium(principle)
    assert parts["premium"].sum().item() == approx(premium)
    assert book.weight @ parts["premium_per_policy"].to_numpy() == approx(premium)
    assert parts["loading"].sum().item() == approx(premium - total.mean(), abs=1e-9 * total.mean())


def test_a_loading_on_the_mean_goes_by_the_mean(fit):
    parts = fit.total(TEN, WEIGHTS).allocate("expected-value:0.2")
    assert parts["loading"].to_numpy() == approx(0.2 * parts["mean"].to_numpy())


@pytest.mark.parametrize("book", [TEN, MEDIUM], ids=["convolution", "pooled"])
def test_exponential_premiums_and_cover_terms(fit, book):
    total = fit.total(book, WEIGHTS)
    assert total.mgf(0.002) == approx(total.expect(lambda v: np.exp(0.002 * v)), rel=1e-5)
    assert total.limit(40).mean() + total.deductible(40).mean() == approx(total.mean(), rel=1e-6)
    assert "infinite" in total.premium("exponential:0.2").reason
    with pytest.warns(br.BayesrateWarning, match="infinite"):
        assert np.isinf(total.allocate("esscher:0.2")["premium"]).all()


def test_one_new_lognormal_policy_makes_the_total_infinite():
    fit = br.fit(MEDIUM, method="ml", frequency="lognormal")
    seasoned, with_new = (book_of([2, last], [1, 0], [0, 0], weight=[500, 1]) for last in (2, 0))
    assert math.isfinite(fit.total(seasoned).premium("exponential:0.01"))
    assert fit.total(with_new).premium("exponential:0.01") == math.inf


def test_a_premium_that_rests_on_a_few_draws_warns(fit):
    with pytest.warns(br.BayesrateWarning, match="extreme draws"):
        fit.total(new_policies(10**6)).premium("exponential:0.01")


@pytest.mark.filterwarnings("ignore:.*exposure is above 1")
def test_the_french_portfolio(data_dir):
    book = br.read_portfolio(data_dir / "freMTPLfreq.csv.gz", data_dir / "freMTPLsev.csv.gz", 5000)
    fit = sampled(book)
    total, weights = fit.total(book), (fit.weights.large, fit.weights.small)
    assert total.mean() == approx(fit.price(book, "net")["premium"].sum().item(), rel=1e-10)
    scores = z_scores(total, simulate_large(fit, book, weights, 8000), (0.05, 0.5, 0.95, 0.99))
    assert max(map(abs, scores.values())) < LIMIT, scores
    # Independent policies would give less than half of this variance.
    assert total.variance_split.shared > 0.5 * total.variance()


def test_the_command(cli, fit, tmp_path):
    saved, policies, out = (tmp_path / name for name in ("fit.nc", "book.csv", "parts.csv"))
    fit.save(saved)
    policies.write_text("id,exposure,claims,large,n\nA,1,0,0,900\nB,1,2,1,30\n")
    common = "total", saved, policies, "--weight", "n", "--weights", "17.3,1.21"
    specs = "--principle", "tvar:0.99", "--principle", "exponential:1"
    run = cli(*common, *specs, "--level", 0.99, "--out", out, "--json")
    total = fit.total(book_of([1, 1], [0, 2], [0, 1], weight=[900, 30]), WEIGHTS)
    risk = {
        "level": 0.99,
        "value_at_risk": total.quantile(0.99),
        "tvar": total.premium("tvar:0.99"),
    }
    assert run.json["levels"] == [approx(risk)]
    assert run.json["premiums"]["exponential:1"]["total"] == "inf"
    parts = pd.read_csv(out)
    assert parts["id"].tolist() == ["A", "B"]
    assert parts["tvar:0.99"].sum() == approx(risk["tvar"])
    assert "the shared hyperparameters" in cli(*common).out
    for wrong in (("--level", 1), ("--horizon", 0)):
        run = cli(*common, *wrong)
        assert (run.status, wrong[0][2:] in run.err) == (2, True)
