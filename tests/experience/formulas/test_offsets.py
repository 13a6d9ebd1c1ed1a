"""Responses and offsets: exposure is counted once, and any other offset has the coefficient 1."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

import bayesrate as br
from bayesrate.checks.calibration.simulators import simulate_portfolio
from bayesrate.experience.reading import load_portfolio

pytestmark = pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning")

OFFSETS = {"formula": "x + offset(log(vehicles))", "share_formula": "x + offset(tilt)"}


def net(fit, book):
    return fit.price_table(book, "net", (3, 1))["net"].to_numpy()


@pytest.fixture(scope="module")
def book(table):
    return br.read_portfolio(table)


@pytest.fixture(scope="module")
def plain(book):
    return br.fit(book, formula="x", share_formula="x", method="ml")


@pytest.fixture(scope="module")
def fitted(book):
    return br.fit(book, method="ml", **OFFSETS)


def log_likelihood(table, a, b, shape, c, d, concentration):
    """Each policy's, from SciPy's negative binomial and beta-binomial."""
    mean = table.Exposure * table.vehicles * np.exp(a + b * table.x)
    share = special.expit(c + d * table.x + table.tilt)
    sizes = stats.betabinom(table.ClaimNb, concentration * share, concentration * (1 - share))
    counts = stats.nbinom(shape, shape / (shape + mean))
    return counts.logpmf(table.ClaimNb) + sizes.logpmf(table.large)


def expected_loss(table, a, b, shape, c, d, concentration):
    """The conjugate posterior mean of next period's loss, with weights 3 and 1."""
    rate = table.vehicles * np.exp(a + b * table.x)
    frequency = rate * (shape + table.ClaimNb) / (shape + rate * table.Exposure)
    large = concentration * special.expit(c + d * table.x + table.tilt) + table.large
    return (frequency * (1 + 2 * large / (concentration + table.ClaimNb))).to_numpy()


NAMES = ["Intercept", "x", "frequency_shape", "share:Intercept", "share:x", "share_concentration"]


@pytest.fixture(scope="module")
def maximum(table):
    found = optimize.minimize(
        lambda at: -log_likelihood(table, *at).sum(),
        [0, 0, 2, 0, 0, 4],
        bounds=[(-3, 3), (-3, 3), (0.1, 50)] * 2,
        tol=1e-13,
    )
    return found.x


@pytest.mark.parametrize(
    ("formula", "share_formula"),
    [
        ("claims ~ x", "large ~ x"),
        ("ClaimNb ~ x + offset(log(Exposure))", "cbind(large, ClaimNb - large) ~ x"),
        ("claims~offset( log(exposure) )+x", "cbind(large, small) ~ x"),
        ("1 + offset(log(`Exposure`)) + x", "large / claims ~ x"),
    ],
)
def test_a_response_and_the_offset_of_exposure_change_nothing(book, plain, formula, share_formula):
    fit = br.fit(book, formula=formula, share_formula=share_formula, method="ml")
    pd.testing.assert_frame_equal(fit.parameters, plain.parameters)
    assert net(fit, book) == approx(net(plain, book))


def test_a_formula_of_exposure_alone_is_no_formula(book):
    fit = br.fit(book, formula="claims ~ 1 + offset(log(exposure))", method="exact")
    assert fit.risk().mean() == br.fit(book, method="exact").risk().mean()


@pytest.mark.parametrize("offset", ["logged", "log(days / 365)", "log(Exposure / 12)"])
def test_exposure_in_disguise_is_counted_once_and_that_is_said(table, plain, offset):
    more = table.assign(logged=np.log(table.Exposure).round(3), days=365 * table.Exposure)
    book = br.read_portfolio(more)
    with pytest.warns(br.BayesrateWarning, match="counted once"):
        fit = br.fit(book, formula=f"x + offset({offset})", share_formula="x", method="ml")
    assert "counted once" in fit.warnings[0]
    assert net(fit, book) == approx(net(plain, book))


def test_an_offset_that_may_hold_the_exposure_is_questioned(table):
    book = br.read_portfolio(table.assign(earned=table.Exposure * table.vehicles))
    with pytest.warns(br.BayesrateWarning, match="may be counted twice"):
        br.fit(book, formula="x + offset(log(earned))", method="ml")
    with pytest.warns(br.BayesrateWarning, match="rating factor on top"):
        br.fit(book, formula="x + log(Exposure)", method="ml")
    book = load_portfolio(table.rename(columns={"Exposure": "z"}))
    with pytest.warns(br.BayesrateWarning, match="no exposure column"):
        br.fit(book, formula="x + offset(log(z))", method="ml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "vehicles ~ x"}, "explains 'vehicles'.*counted in 'ClaimNb'"),
        ({"formula": "large ~ x"}, "--share-formula"),
        ({"formula": "ClaimNb / Exposure ~ x"}, "counted in 'ClaimNb'"),
        ({"share_formula": "claims ~ x"}, "Write 'large ~"),
        ({"share_formula": "cbind(small, large) ~ x"}, "Write 'large ~"),
        ({"share_formula": "cbind(large, ClaimNb) ~ x"}, "Write 'large ~"),
        ({"share_formula": "cbind(large, vehicles) ~ x"}, "Write 'large ~"),
        ({"formula": "x + offset(Exposure)"}, r"Write offset\(log\(Exposure\)\)"),
        ({"formula": "x + offset(log(1 + ClaimNb))"}, "cannot be a rating factor"),
        ({"formula": "x + offset(log(trucks))"}, "needs a column 'trucks'"),
    ],
)
def test_another_response_or_another_use_of_exposure_is_refused(book, options, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(book, method="ml", **options)


@pytest.mark.parametrize(
    "offset",
    [
        "offset(log(vehicles))",
        "offset(log(Exposure * vehicles))",
        "offset(log(exposure)) + offset(log(vehicles))",
        "offset(log(vehicles) / 4) + offset(0.75 * log(vehicles) + log(exposure))",
    ],
)
def test_maximum_likelihood_with_offsets_matches_a_direct_maximum(table, book, maximum, offset):
    fit = br.fit(book, method="ml", **OFFSETS | {"formula": f"claims ~ x + {offset}"})
    assert fit.parameters["estimate"][NAMES].to_numpy() == approx(maximum, rel=1e-3)
    assert sum(fit.log_likelihood.values()) == approx(log_likelihood(table, *maximum).sum())
    assert net(fit, book) == approx(expected_loss(table, *maximum), rel=1e-4)


def test_an_offset_reaches_totals_new_risks_and_saved_fits(table, book, fitted, tmp_path):
    estimates = fitted.parameters["estimate"][NAMES]
    expected = expected_loss(table, *estimates)
    fitted.save(tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    assert net(fit, book) == approx(expected)
    assert fit.total(book, (3, 1)).mean() == approx(expected.sum())
    new = fit.risk(factors={"x": 0, "vehicles": 7, "tilt": 0})
    assert new.premium("net", (1, 1)) == approx(7 * np.exp(estimates["Intercept"]))
    assert float(fit.bonus_malus()["relativity"][0, 0, 0]) == approx(100)


def test_an_offset_may_change_between_periods(table):
    """Vehicles times exposure is the same history, and the next period has the latest vehicles."""
    periods = table.assign(id=table.index // 2, year=2020 + table.index % 2)
    folded = periods.assign(Exposure=periods.Exposure * periods.vehicles)
    books = [load_portfolio(each.drop(columns="large")) for each in (periods, folded)]
    fits = [
        br.fit(book, formula=formula, method="ml")
        for book, formula in zip(books, ["offset(log(vehicles))", None], strict=True)
    ]
    ours, per_vehicle = (f.price_table(b)["net"] for f, b in zip(fits, books, strict=True))
    assert ours.to_numpy() == approx(per_vehicle * table.vehicles.to_numpy()[1::2], rel=1e-5)


def test_simulated_books_follow_the_offset(table):
    narrow = {"frequency_mean": br.Gamma(1e4, 1e4), "frequency_shape": br.Gamma(1e4, 10)}
    population = br.Population(formula="offset(log(vehicles))", hyperpriors=narrow)
    _, book = simulate_portfolio(population, br.read_portfolio(table), np.random.default_rng(1))
    sums = table.assign(ClaimNb=book.claims).groupby("vehicles").sum()
    expected = sums.Exposure * sums.index
    assert (
        stats.chisquare(sums.ClaimNb, expected * sums.ClaimNb.sum() / expected.sum()).pvalue > 1e-3
    )


def test_mcmc_samples_the_likelihood_with_offsets_and_prices_with_them(table, book, maximum):
    fit = br.fit(book, seed=1, **OFFSETS)
    assert fit.likelihood_error < 1e-6
    found = fit.parameters.loc[NAMES]
    # With 600 policies, the posterior's centre is well within a deviation of the maximum.
    assert (abs(found["estimate"] - maximum) < 0.6 * found["sd"]).all()
    assert net(fit, book) == approx(expected_loss(table, *maximum), rel=0.05)
    assert (
        fit.trace.posterior["frequency_effects"].sel(frequency_term="offset(log(vehicles))").all()
    )


def test_the_latent_model_has_the_offset(table):
    rows = table[:30]
    model = br.build_model(br.read_portfolio(rows), latent=True, formula="offset(log(vehicles))")
    outputs = [*model.replace_rvs_by_values([model["frequency"]]), model.logp(model["claims"])]
    frequency, density = model.compile_fn(
        outputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )(model.initial_point(0))
    average = np.exp(np.average(np.log(rows.vehicles), weights=rows.Exposure))
    counts = stats.poisson(rows.Exposure * rows.vehicles / average * frequency)
    assert density == approx(counts.logpmf(rows.ClaimNb).sum())
