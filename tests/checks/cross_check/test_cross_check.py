import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesrate as br
from bayesrate.checks.cross_check.agreement import margin_rows
from bayesrate.fitting.verdict import CrossCheck
from tests.simulated import book_of, gamma_beta

PAPER = br.Prior(br.Gamma(0.6199, 15.83), br.Beta(0.02485, 0.6919))
RECORD = br.Experience(10, 3, 1)
QUIET = {"seed": 1, "progress": False}
PRINCIPLES = ["net", "sd:0.5", "tvar:0.9", "value-at-risk:0.9", "wang:0.5", "exponential:3"]
law = br.parse_law


def own_model(rate=15.83, large=1, exposure=10):
    """The paper's model written plainly, with room for a mistake."""
    with pm.Model() as model:
        frequency = pm.Gamma("frequency", 0.6199, rate)
        pm.Poisson("claims", exposure * frequency, observed=3)
        pm.Binomial("large", 3, pm.Beta("large_share", 0.02485, 0.6919), observed=large)
    return model


def test_a_right_model_passes():
    check = br.cross_check(
        br.fit(RECORD, PAPER, model=own_model(), **QUIET), PRINCIPLES, (1.5, 0.8)
    )
    assert check.passed
    assert check.table.loc["frequency mean", "exact"] == pytest.approx(0.14014324429)
    assert check.table.loc["sd:0.5 posterior_mean", "exact"] == pytest.approx(0.325362, abs=1e-6)
    for row in check.rows:
        assert row.z == pytest.approx((row.mcmc - row.exact) / row.mcse)


@pytest.mark.parametrize(
    ("mistake", "quantity"),
    [
        ({"rate": 1 / 15.83}, "frequency mean"),
        ({"large": 2}, "large_share mean"),
        ({"exposure": 1}, "frequency mean"),
    ],
    ids=["rate taken as scale", "large and small swapped", "exposure ignored"],
)
def test_a_wrong_model_fails(mistake, quantity):
    check = br.cross_check(br.fit(RECORD, PAPER, model=own_model(**mistake), **QUIET))
    assert check.verdict == "failed"
    assert abs(check.table.loc[quantity, "z"]) > 20


def test_too_few_draws_are_inconclusive():
    check = br.cross_check(br.fit(RECORD, PAPER, draws=40, **QUIET))
    assert check.max_abs_z < check.threshold
    assert (check.verdict, check.passed) == ("inconclusive", False)


@pytest.mark.parametrize(
    ("record", "prior"),
    [
        (br.Experience(), PAPER),
        (br.Experience(10, 0, 0), PAPER),
        (br.Experience(10, 3, 0, unknown=1), PAPER),
        (br.Experience(30_000, 5000, 200), PAPER),
        (br.Experience(5, 0, 0), br.Prior(br.Gamma(0.001, 0.001), br.Beta(0.5, 0.5))),
        (RECORD, br.Prior(br.Gamma(1e8, 1e9), br.Beta(1e7, 9e7))),
        (RECORD, br.Prior(br.LogNormal(-3, 1), br.LogitNormal(-3, 1.5))),
        (RECORD, br.Prior(br.LogNormal(-3, 1), br.LogitNormal(-3, 1.5), 0.6)),
        (br.Experience(2500, 400, 37), br.Prior(br.LogNormal(-3, 1), br.LogitNormal(-3, 1.5))),
        (RECORD, br.Prior(br.InverseGaussian(0.07, 0.05), br.Beta(2, 8))),
        (RECORD, br.Prior(PAPER.frequency, PAPER.large_share, -0.7)),
        (br.Experience(4, 0, 0), br.Prior(law("0.3*zero+0.7*gamma:2,10"), br.Beta(1, 9), 0.4)),
        (
            br.Experience(0.5, 1, 0),
            br.Prior(law("0.7*gamma:99,999+0.3*gamma:99,99"), law("0.5*beta:1,20+0.5*beta:8,3")),
        ),
        (RECORD, br.Prior(pm.Weibull.dist(1.5, 0.2), pm.Kumaraswamy.dist(2, 8))),
        (
            br.Experience(10, 8, 1),
            br.Prior(
                pm.Truncated.dist(pm.Gamma.dist(2, 20), upper=0.3),
                pm.Truncated.dist(pm.Beta.dist(2, 2), lower=0.1),
            ),
        ),
        (RECORD, br.Prior(pm.Gamma.dist(2, 10), pm.Beta.dist(2, 8), 0.5)),
    ],
    ids=str,
)
def test_one_risk_agrees_with_its_reference(record, prior):
    fit = br.fit(record, prior, **QUIET)
    assert fit.diagnostics.ok
    assert br.cross_check(fit, PRINCIPLES[:3], (1.5, 0.8)).passed


@pytest.mark.parametrize("families", [("gamma", "beta"), ("invgauss", "logitnormal")])
def test_a_portfolio_agrees_with_quadrature(families):
    fit = br.fit(gamma_beta(1500, 1), br.Population(*families), **QUIET)
    check = br.cross_check(fit)
    assert check.passed
    assert "sd:0.5, new policy" in check.table.index


def test_a_portfolio_model_that_ignores_exposure_fails():
    book = gamma_beta(1500, 1)
    model = br.build_model(book_of(np.ones(1500), book.claims, book.large))
    check = br.cross_check(br.fit(book, model=model, **QUIET))
    assert check.verdict == "failed"
    assert check.table.loc["frequency_mean mean", "z"] < -20


@pytest.mark.filterwarnings("ignore:The data cannot identify")
@pytest.mark.parametrize(
    "population",
    [
        br.Population(),
        pytest.param(br.Population("lognormal", "logitnormal", True), marks=pytest.mark.once),
    ],
    ids=str,
)
def test_the_latent_form_agrees_with_the_integrated_one(population):
    book = gamma_beta(30, 2, mean=8)
    latent = br.fit(book, population, latent=True, draws=1000, tune=500, **QUIET)
    integrated = br.fit(book, population, draws=500, tune=300, **QUIET)
    assert br.cross_check(latent, against=integrated).passed
    own = latent.run.posterior["frequency"].mean(["chain", "draw"])
    np.testing.assert_allclose(own, integrated.price(book)["frequency"], rtol=0.05)


@pytest.mark.filterwarnings("ignore:The data cannot identify")
def test_two_runs_that_differ_fail():
    book = gamma_beta(300, 2)
    swapped = br.build_model(book_of(book.exposure, book.claims, book.small))
    wrong, right = br.fit(book, model=swapped, **QUIET), br.fit(book, **QUIET)
    assert br.cross_check(wrong, against=right).verdict == "failed"
    with pytest.raises(br.InputError, match="same data"):
        br.cross_check(right, against=br.fit(gamma_beta(50, 3), draws=20, **QUIET))


def test_a_short_rated_run_gets_no_verdict():
    fit = br.fit(br.datasets.sample_portfolio(), formula="Fuel", share=None, draws=50, **QUIET)
    check = br.cross_check(fit)
    assert (check.reference, check.verdict) == ("importance sampling", "inconclusive")
    assert fit.likelihood_error < 1e-6


def test_false_alarms_are_no_more_frequent_than_stated():
    rng, exact, rate, runs = np.random.default_rng(1), br.Gamma(0.6, 1), 0.1, 100
    draws = (rng.gamma(0.6, size=(4, 250)) for _ in range(runs))
    checks = [CrossCheck(margin_rows("θ", d, exact), false_alarm_rate=rate) for d in draws]
    assert sum(not check.passed for check in checks) <= stats.binom(runs, rate).ppf(0.999)


def test_a_next_period_of_your_own_is_not_held_to_the_poisson_law():
    record, prior = br.Experience(6, 3, 1), br.Prior(br.Gamma(2, 10), br.Beta(2, 18))
    with br.build_model(record, prior) as model:
        claims = pm.NegativeBinomial("next_claims", mu=model["frequency"], alpha=0.5)
        pm.Binomial("next_large", claims, model["large_share"])
    assert br.fit(record, prior, model=model, **QUIET).cross_check.passed
