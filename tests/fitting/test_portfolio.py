import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrate as br
from tests.simulated import book_of, gamma_beta, simulate

QUIET = {"seed": 1, "progress": False}
SIZE = 4000


def correlated(rng):
    first, second = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], SIZE).T
    return 1.2 * np.exp(0.6 * first - 0.18), special.expit(-1 + second)


FAMILIES = {
    "gamma and beta": (
        br.Population(),
        lambda rng: (rng.gamma(2, 1, SIZE), rng.beta(2, 6, SIZE)),
        {"frequency_mean": 2, "frequency_shape": 2, "share_mean": 0.25, "share_concentration": 8},
    ),
    "inverse Gaussian": (
        br.Population("invgauss", None),
        lambda rng: (rng.wald(1.5, 3, SIZE), 0.2),
        {"frequency_mean": 1.5, "frequency_shape": 2},
    ),
    "mass at zero": (
        br.Population("zero+gamma", None),
        lambda rng: (rng.gamma(4, 1.5, SIZE) * (rng.random(SIZE) > 0.3), 0.2),
        {"frequency_mean": 4.2, "frequency_shape": 4, "frequency_zero": 0.3},
    ),
    "mixture": (
        br.Population("gamma+gamma", None),
        lambda rng: (rng.gamma(6, 1 / 6, SIZE) * np.where(rng.random(SIZE) < 0.25, 16, 2), 0.2),
        {"frequency_mean": 5.5, "frequency_weight_2": 0.25, "frequency_step_2": np.log(8)},
    ),
    "correlated": (
        br.Population("lognormal", "logitnormal", correlated=True),
        correlated,
        {"frequency_sigma": 0.6, "share_median": 0.2689, "share_sigma": 1, "correlation": 0.5},
    ),
}


@pytest.mark.filterwarnings("ignore:The data cannot identify")
@pytest.mark.parametrize("name", FAMILIES)
def test_mcmc_recovers_known_parameters(name):
    population, draw, truth = FAMILIES[name]
    rng = np.random.default_rng(1)
    fit = br.fit(simulate(rng, *draw(rng)), population, draws=300, tune=200, chains=2, **QUIET)
    found = fit.parameters.loc[list(truth)]
    assert (abs(found["estimate"] - list(truth.values())) < 3.5 * found["sd"]).all()
    assert (found["sd"] < 0.25 * found["estimate"]).all()
    assert fit.likelihood_error < 0.02


def edge_books():
    rng = np.random.default_rng(1)
    mixed, plain = rng.poisson(rng.gamma(1, 0.5, 2000)), rng.poisson(0.2, 5000)
    with pytest.warns(br.BayesrateWarning, match="exposure is above 1"):
        fleet = book_of(
            np.r_[np.ones(2000), 10_000], np.r_[mixed, 5000], np.r_[rng.binomial(mixed, 0.1), 480]
        )
    return {
        "there are no claims": book_of(np.ones(500), np.zeros(500), np.zeros(500)),
        "there are no large claims": book_of(np.ones(2000), mixed, 0 * mixed),
        "one policy shows nothing": book_of([1.0], [2], [1]),
        "no clear overdispersion": book_of(np.ones(5000), plain, rng.binomial(plain, 0.1)),
        "share_concentration": fleet,
    }


@pytest.mark.parametrize("remark", edge_books())
def test_ordinary_edges_work_and_say_what_is_unidentified(remark):
    book = edge_books()[remark]
    for method in ("ml", "exact", "mcmc"):
        with pytest.warns(br.BayesrateWarning, match="cannot identify"):
            fit = br.fit(book, method=method, **QUIET)
        assert remark in " ".join(fit.warnings)
        assert np.isfinite(fit.price(book, ["sd:0.5", "tvar:0.99"], (2, 1))["premium"]).all()
    assert fit.diagnostics.ok
    assert br.cross_check(fit).passed


@pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
@pytest.mark.parametrize("rows", [1, 3])
def test_a_few_fleets_are_sampled_without_divergences(rows):
    book = book_of([20_000, 1, 2][:rows], [5000, 0, 1][:rows], [200, 0, 0][:rows])
    fit = br.fit(book, retry=False, **QUIET)
    assert fit.diagnostics.ok
    assert br.cross_check(fit).passed


def test_the_moment_estimates_and_their_standard_errors():
    fit = br.fit(br.datasets.french_counts(), method="moments")
    assert fit.prior.parameters() == pytest.approx(
        [0.619875, 15.828019, 0.095322, 2.252323], abs=1e-6
    )
    assert fit.warnings == ()
    rng = np.random.default_rng(1)
    cells = fit.patterns
    shapes = []
    for weight in rng.multinomial(413_169, cells.weight / 413_169, 2000):
        mean = np.average(cells.claims, weights=weight)
        shapes.append(mean**2 / (np.average((cells.claims - mean) ** 2, weights=weight) - mean))
    assert fit.parameters.loc["frequency_shape", "sd"] == pytest.approx(np.std(shapes), rel=0.08)


def test_moments_warn_when_exposures_differ():
    with pytest.warns(br.BayesrateWarning, match="count every policy as one period"):
        br.fit(gamma_beta(2000, 1), method="moments")


def test_a_hyperprior_can_be_replaced_by_a_family_or_by_pymc():
    import pymc as pm

    book, tight = gamma_beta(300, 1), br.LogNormal(np.log(5), 0.001)
    code = pm.LogNormal.dist(np.log(5), 0.001)
    for method, law in (("exact", tight), ("mcmc", code)):
        fit = br.fit(book, method=method, share=None, hyperpriors={"frequency_shape": law}, **QUIET)
        assert fit.parameters.loc["frequency_shape", "estimate"] == pytest.approx(5, rel=1e-3)


@pytest.fixture(scope="module")
def rated():
    rng = np.random.default_rng(3)
    zone, fuel = rng.integers(0, 8, SIZE), rng.integers(0, 2, SIZE)
    frequency = rng.gamma(2, 0.5, SIZE) * np.exp(0.4 * fuel + np.linspace(-0.6, 0.6, 8)[zone])
    mean_share = special.expit(-1 + 0.8 * fuel)
    factors = {"zone": np.array(list("ABCDEFGH"))[zone], "fuel": np.where(fuel, "petrol", "diesel")}
    book = simulate(rng, frequency, rng.beta(4 * mean_share, 4 * (1 - mean_share)), **factors)
    return book, br.fit(book, formula="fuel + (1|zone)", share_formula="fuel", **QUIET)


def test_rating_factors_are_recovered(rated):
    fit = rated[1]
    truth = {"fuel[T.petrol]": 0.4, "share:fuel[T.petrol]": 0.8, "share:Intercept": -1}
    truth |= {"Intercept": 0, "zone[H]": 0.6, "sd(1|zone)": 0.42, "frequency_shape": 2}
    found = fit.parameters.loc[list(truth)]
    assert (abs(found["estimate"] - list(truth.values())) < 3.5 * found["sd"]).all()
    assert fit.diagnostics.ok


def test_a_rated_price_is_the_closed_form_averaged_over_all_draws(rated):
    book, fit = rated
    parts = fit.run.posterior
    effects = parts["frequency_effects"].sel(frequency_term=["fuel[T.petrol]", "zone[C]"])
    centre = fit.tariff.frequency.centre[0]
    mean = parts["frequency_mean"] * np.exp((effects * [1 - centre, 1]).sum("frequency_term"))
    shape = parts["frequency_shape"]
    expected = float(((shape + 3) / (shape / mean + 2)).mean())
    risk = fit.risk(br.Experience(2, 3, 1), {"zone": "C", "fuel": "petrol"})
    assert risk.moments.frequency == pytest.approx(expected, rel=1e-4)
    first = fit.policy(book, book.ids[0]).premium("sd:0.5")
    assert first == pytest.approx(fit.price(book, "sd:0.5")["premium"][0].item())


def test_an_unseen_pooled_level_is_a_draw_from_the_groups_law(rated):
    fit = rated[1]
    with pytest.warns(br.BayesrateWarning, match="did not see, in 1 of the rows: Z"):
        new, known = (fit.risk(None, {"zone": zone, "fuel": "diesel"}) for zone in "ZD")
    assert new.variance_split().parameter > 1.3 * known.variance_split().parameter
    with pytest.raises(br.InputError, match="levels that the fit did not see: hybrid"):
        fit.risk(None, {"zone": "A", "fuel": "hybrid"})
    with pytest.raises(br.InputError, match="Give fuel, zone in factors"):
        fit.predictive()


def test_the_claim_count_is_no_rating_factor():
    with pytest.raises(br.InputError, match="'claims' counts the claims"):
        br.fit(gamma_beta(200, 1), method="ml", formula="claims")


def test_the_next_period_has_the_latest_factors(rated):
    fit = rated[1]
    rows = {"id": ["p", "p"], "year": [2, 1], "exposure": 0.0, "claims": 0, "large": 0}
    mover = br.read_portfolio(pd.DataFrame(rows | {"zone": ["H", "A"], "fuel": "diesel"}))
    expected = fit.risk(None, {"zone": "H", "fuel": "diesel"}).mean()
    assert fit.price(mover)["premium"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "map"}, "Choose from mcmc, exact, importance, ml, moments"),
        ({"frequncy": "gamma"}, "no option 'frequncy'"),
        ({"method": "exact", "correlated": True}, "cannot fit a model with a correlation"),
        ({"method": "moments", "frequency": "lognormal"}, "for gamma and beta priors"),
        ({"prior": br.Prior(br.Gamma(1, 1), br.Beta(1, 1))}, r"use price\(book, prior\)"),
        ({"draws": 10**7}, "above the limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(gamma_beta(20, 1), **options)


def test_counts_alone_fit_the_frequency_and_need_equal_weights():
    book = book_of(np.ones(2000), stats.nbinom(1, 0.5).rvs(2000, random_state=1))
    fit = br.fit(book, method="exact")
    assert list(fit.parameters.index) == ["frequency_mean", "frequency_shape"]
    assert np.isnan(fit.price(book)["large_share"]).all()
    with pytest.raises(br.InputError, match="no claim sizes"):
        fit.price(book, "net", (2, 1))
