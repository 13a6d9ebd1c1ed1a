"""A changed model of a book is priced as it is written, or it is refused."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesrate as br

QUIET = {"seed": 1, "progress": False, "draws": 500, "tune": 400}
pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
_RNG = np.random.default_rng(0)
THETA = _RNG.gamma(2, 0.4, 60)
TABLE = pd.DataFrame({"id": range(60), "exposure": 1.0, "claims": _RNG.poisson(THETA)})
TABLE["large"], TABLE["brakes"] = _RNG.binomial(TABLE["claims"], 0.3), _RNG.poisson(50 * THETA)
BOOK = br.read_portfolio(TABLE)
DRIVERS = pd.DataFrame(
    {"claims": [0, 1, 2, 3] * 2, "young": [0] * 4 + [1] * 4, "exposure": 1.0}
    | {"n": [9000, 900, 90, 10, 600, 270, 90, 40]}
)
WEIGHTED = br.read_portfolio(DRIVERS, weight="n")


def net(fit, book):
    return fit.price(book, "net")["premium"].to_numpy().ravel()


def given_shape_and_mean(fit, claims, exposure):
    """By (draw, policy): each policy's mean frequency, by the gamma's conjugacy."""
    shape, mean = (fit.draws[name][:, None] for name in ("frequency_shape", "frequency_mean"))
    return (shape + claims) / (shape / mean + exposure)


@pytest.fixture(scope="module")
def telematics():
    with br.build_model(BOOK, latent=True) as model:
        pm.Poisson("brakes", 50 * model["frequency"], observed=TABLE["brakes"])
    return br.fit(BOOK, model=model, latent=True, **QUIET)


def test_a_second_signal_reaches_each_price(telematics):
    expected = given_shape_and_mean(telematics, (TABLE.claims + TABLE.brakes).to_numpy(), 51)
    error = np.sqrt(expected.mean(axis=0) / 51 / telematics.diagnostics.min_ess_bulk)
    assert (np.abs(net(telematics, BOOK) - expected.mean(axis=0)) < 4.5 * error).all()
    assert telematics.policy(BOOK, 7).premium("net") == pytest.approx(net(telematics, BOOK)[7])
    assert telematics.total(BOOK).mean() == pytest.approx(net(telematics, BOOK).sum())


def test_such_a_fit_prices_no_other_policy(telematics, tmp_path):
    telematics.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(net(loaded, BOOK), net(telematics, BOOK))
    for other in (TABLE[::-1], TABLE.assign(brakes=0)):
        with pytest.raises(br.InputError, match="book that it was fitted to"):
            loaded.price(br.read_portfolio(other))
    for ask in (loaded.bonus_malus, loaded.predictive, lambda: br.compare(loaded, loaded)):
        with pytest.raises(br.InputError, match="our own model"):
            ask()


def test_the_latent_form_untouched_prices_any_policy():
    fit = br.fit(BOOK, model=br.build_model(BOOK, latent=True), **QUIET)
    expected = given_shape_and_mean(fit, 2, 3).mean()
    assert fit.risk(br.Experience(3, 2)).mean((1, 1)) == pytest.approx(expected, rel=1e-5)


def test_a_second_signal_beside_the_integrated_likelihood_is_refused():
    with br.build_model(BOOK) as model:
        mean, shape = 50 * model["frequency_mean"], model["frequency_shape"]
        pm.NegativeBinomial("brakes", mu=mean, alpha=shape, observed=TABLE["brakes"])
    with pytest.raises(br.InputError, match="next_claims"):
        br.fit(BOOK, model=model, **QUIET).price(BOOK)


def test_evidence_on_the_population_alone_is_priced_as_built_in():
    with br.build_model(BOOK) as model:
        pm.Poisson("market", 500 * model["frequency_mean"], observed=[300, 320])
    fit = br.fit(BOOK, model=model, **QUIET)
    expected = given_shape_and_mean(fit, BOOK.claims, 1).mean(axis=0)
    np.testing.assert_allclose(net(fit, BOOK), expected, rtol=1e-5)
    assert fit.cross_check is None


def drivers(covariate, declared=False):
    claims = DRIVERS["claims"].to_numpy()
    with pm.Model() as model:
        mean, shape = pm.LogNormal("frequency_mean", -2, 2), pm.LogNormal("frequency_shape", 0, 2)
        mean *= pm.math.exp(pm.Normal("young", 0, 2.5) * DRIVERS["young"].to_numpy() * covariate)
        each = pm.logp(pm.NegativeBinomial.dist(mu=mean, alpha=shape), claims)
        pm.Potential("likelihood", (DRIVERS["n"].to_numpy() * each).sum())
        if declared:
            after = shape + claims
            pm.NegativeBinomial("next_claims", mu=after / (shape / mean + 1), alpha=after)
    return br.fit(WEIGHTED, model=model, **QUIET)


def test_a_covariate_is_priced_if_declared_and_else_refused():
    with pytest.raises(br.InputError, match="next_claims"):
        drivers(covariate=1).price(WEIGHTED)
    fit = drivers(covariate=1, declared=True)
    rated = br.fit(WEIGHTED, formula="young", method="ml")
    # The posterior's own deviation of a young driver's price is 4%.
    np.testing.assert_allclose(net(fit, WEIGHTED), net(rated, WEIGHTED), rtol=0.015)
    ours, theirs = (br.predictive_check(each).table["expected"] for each in (fit, rated))
    np.testing.assert_allclose(ours[:2], theirs[:2], rtol=0.02)
    with pytest.raises(br.InputError, match="one row for each policy"):
        fit.total(WEIGHTED)
    with pytest.raises(br.InputError, match="that one period only"):
        fit.price(WEIGHTED, horizon=2)


def test_our_likelihood_in_a_potential_is_recognised():
    fit = drivers(covariate=0)
    expected = given_shape_and_mean(fit, WEIGHTED.claims, 1).mean(axis=0)
    np.testing.assert_allclose(net(fit, WEIGHTED), expected, rtol=1e-5)


def test_a_shared_shock_does_not_average_away_in_the_total():
    with br.build_model(BOOK, latent=True) as model:
        claims = pm.Poisson("next_claims", model["frequency"] * pm.Gamma("winter", 10, 10))
        pm.Binomial("next_large", claims, model["large_share"])
    fit = br.fit(BOOK, model=model, **QUIET)
    rate = fit.run.posterior["frequency"].sum("policy").to_numpy()
    total = fit.total(BOOK, (1, 1))
    # Given the draws, 200,000 totals are simulated, whose variance is good to about 0.4%.
    expected = rate.mean() + rate.var() + 0.1 * (rate**2).mean()
    assert total.variance() == pytest.approx(expected, rel=0.016)
    assert total.allocate("sd:1")["premium"].sum() == pytest.approx(total.premium("sd:1"))


def test_a_declaration_must_have_a_row_for_each_of_the_book():
    with br.build_model(BOOK) as model:
        pm.Poisson("next_claims", model["frequency_mean"])
    with pytest.raises(br.InputError, match="each of the book's 60 rows"):
        br.fit(BOOK, model=model, **QUIET | {"draws": 20})
