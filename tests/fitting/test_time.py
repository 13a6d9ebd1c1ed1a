"""Exposure power and calendar levels, against separate derivations and computed references."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bayesrate as br
from bayesrate.exact.population.fewer_patterns import fewer_patterns
from bayesrate.exact.population.likelihood import log_count_likelihood
from bayesrate.exact.population.many_draws import BookLikelihood
from bayesrate.fitting.methods.sampled import MAX_LIKELIHOOD_ERROR
from bayesrate.priors.policies import select
from bayesrate.priors.rated import learn_tariff

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.errors.BayesrateWarning")

LEVELS = {2015: 1.3, 2016: 1.2, 2017: 1.25, 2018: 1.1, 2019: 1.05, 2020: 1.0}


def panel(policies=1500, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": np.arange(policies).repeat(6), "year": [*LEVELS] * policies})
    table["exposure"] = rng.choice([0.25, 0.5, 1.0], len(table), p=[0.1, 0.1, 0.8])
    table["Fuel"] = np.where(table["id"] % 2, "Petrol", "Diesel")
    rate = rng.gamma(2, 0.2, policies)[table["id"]] * np.where(table["id"] % 2, 1.4, 1)
    table["claims"] = rng.poisson(rate * table["exposure"] ** 0.6 * table["year"].map(LEVELS))
    return table[rng.random(len(table)) < 0.9].reset_index(drop=True)


def read(table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return br.read_portfolio(table, id="id", period="year")


def fit(book, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return br.fit(book, **{"share": None, "seed": 1} | options)


TABLE = panel()
BOOK = read(TABLE)


@pytest.fixture(scope="module")
def free():
    return fit(BOOK, method="ml", exposure_power=True, calendar=True, formula="Fuel")


@pytest.fixture(scope="module")
def walk():
    return fit(BOOK, method="importance", exposure_power=True, calendar=True)


def test_maximum_likelihood_is_that_of_the_rows_written_out(free):
    claims, policy = TABLE["claims"].to_numpy(), TABLE["id"].to_numpy()
    totals, year = np.bincount(policy, claims), TABLE["year"].to_numpy() - 2015
    petrol, log_m = (TABLE["Fuel"] == "Petrol").to_numpy(), np.log(TABLE["exposure"].to_numpy())

    def loss(x):
        shape, logs = np.exp(x[0]), x[1] * log_m + x[2] * petrol + x[3:][year]
        by_policy = special.gammaln(shape + totals) - special.gammaln(shape) + shape * x[0]
        by_policy -= (shape + totals) * np.log(shape + np.bincount(policy, np.exp(logs)))
        return -(by_policy.sum() + claims @ logs) / 1000

    x = optimize.minimize(loss, [0, 1, 0, *[-1] * 6], jac="3-point", tol=1e-9).x
    expected = {"frequency_shape": np.exp(x[0]), "exposure_power": x[1], "Fuel[T.Petrol]": x[2]}
    expected |= {f"calendar[{t}]": np.exp(x[3 + t - 2015] - x[-1]) for t in LEVELS}
    expected["Intercept"] = x[-1]
    found = free.parameters["estimate"][list(expected)]
    assert found.to_numpy() == pytest.approx(list(expected.values()), abs=2e-5)


def test_past_claims_are_weighed_at_their_own_level_and_a_horizon_is_full_periods(free):
    at = free.parameters["estimate"]
    rate = np.exp(at["Intercept"] + at["Fuel[T.Petrol]"] * (TABLE["Fuel"] == "Petrol"))
    level = at[[f"calendar[{year}]" for year in TABLE["year"]]].to_numpy()
    rows = TABLE.assign(rate=rate, due=rate * level * TABLE["exposure"] ** at["exposure_power"])
    own = rows.groupby("id").agg({"rate": "last", "due": "sum", "claims": "sum"})
    shape = at["frequency_shape"]
    expected = 3 * own["rate"] * (shape + own["claims"]) / (shape + own["due"])
    assert free.price_table(BOOK, horizon=3)["net"].to_numpy() == pytest.approx(expected)
    assert free.pro_rata == pytest.approx(
        (rate * level * rows["exposure"]).sum() / own["due"].sum()
    )
    # A record without dates is two full periods and a half, at the last level.
    base = np.exp(at["Intercept"])
    risk = free.risk(br.Experience(2.5, 1), {"Fuel": "Diesel"})
    due = base * (2 + 0.5 ** at["exposure_power"])
    assert risk.premium("net") == pytest.approx(base * (shape + 1) / (shape + due))


def test_next_level_is_shared_and_reaches_the_total_in_full(walk):
    draws = walk.draws
    step = draws["frequency_effects"][:, -1]
    sd = walk.parameters.loc["calendar_sd"]
    assert step.std() == pytest.approx(np.hypot(sd["estimate"], sd["sd"]), rel=0.06)
    # A million new policies: chance is negligible, and the total is n·mean·e^step.
    new = pd.DataFrame({"exposure": [0.0], "claims": [0], "weight": [10**6]})
    total = walk.total(br.read_portfolio(new, weight="weight"))
    expected = 1e6 * draws["frequency_mean"] * np.exp(step)
    assert total.std() == pytest.approx(expected.std(), rel=0.02)
    tails = [0.025, 0.975]
    assert total.quantile(np.array(tails)) == pytest.approx(np.quantile(expected, tails), rel=0.01)
    assert walk.condition().premium("net") == pytest.approx(expected.mean() / 1e6, rel=1e-3)


def test_no_policy_informs_next_level(walk):
    patterns = walk.pricing_prior.patterns_of(BOOK)[0]
    for posterior in walk.pricing_prior.condition(patterns):
        assert (posterior.mass == walk.hyper_draws.mass).all()


def test_a_dropped_period_is_unseen_and_two_steps_lie_ahead():
    last = TABLE["year"] == 2020
    early = TABLE[~last]
    options = {"method": "ml", "calendar": True, "trend": 0.1}
    dropped, short = fit(BOOK, drop_last_period=True, **options), fit(read(early), **options)
    other = read(TABLE.assign(claims=TABLE["claims"] + 3 * last))
    prices = dropped.price_table(other).set_index("id")["net"]
    expected = short.price_table(read(early)).set_index("id")["net"]
    assert prices[expected.index].to_numpy() == pytest.approx(1.1 * expected.to_numpy())
    two = fit(BOOK, method="importance", calendar=True, drop_last_period=True).parameters
    sd = np.hypot(*two.loc["calendar_sd", ["estimate", "sd"]])
    assert two.loc["calendar[next]", "sd"] == pytest.approx(np.sqrt(2) * sd, rel=0.08)


def test_a_stated_level_scales_every_price_and_keeps_the_doubt(walk):
    stated = fit(BOOK, method="importance", exposure_power=True, calendar=True, next_level=1.2)
    ratios = stated.price_table(BOOK)["net"] / walk.price_table(BOOK)["net"]
    assert ratios.to_numpy() == pytest.approx(1.2, rel=2e-3)
    assert stated.total(BOOK).variance_split.shared == pytest.approx(
        1.2**2 * walk.total(BOOK).variance_split.shared, rel=0.05
    )


@pytest.mark.parametrize("name", ["free", "walk"])
def test_saved_fits_price_alike(name, request, tmp_path):
    (made := request.getfixturevalue(name)).save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert (loaded.tariff, loaded.population) == (made.tariff, made.population)
    pd.testing.assert_frame_equal(loaded.price_table(BOOK), made.price_table(BOOK))


def test_mcmc_agrees_with_importance_sampling_beside_a_pooled_factor():
    table = panel(400).assign(Zone=lambda rows: "z" + (rows["id"] % 4).astype(str))
    made = fit(read(table), exposure_power=True, calendar=True, formula="(1|Zone)")
    assert made.cross_check.passed and not made.failures
    checked = " ".join(row.quantity for row in made.cross_check.rows)
    assert all(name in checked for name in ("exposure_power", "calendar_sd", "calendar[next]"))


def test_quadrature_agrees_with_importance_sampling_on_the_power():
    book = read(TABLE[TABLE["year"] == 2020].eval("large = claims * (id % 3 == 0)"))
    exact, drawn = (
        fit(book, method=method, exposure_power=True, share="beta")
        for method in ("exact", "importance")
    )
    for name in ("frequency_mean", "exposure_power"):
        own, other = exact.parameters.loc[name], drawn.parameters.loc[name]
        # Four Monte Carlo errors of a mean of 4,000 effective draws, and of a deviation.
        assert own["estimate"] == pytest.approx(other["estimate"], abs=4 * own["sd"] / 63)
        assert own["sd"] == pytest.approx(other["sd"], rel=4 / 89)
    ours, theirs = (each.price_table(book, weights=(1, 1))["net"] for each in (exact, drawn))
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=0.02)


@pytest.mark.parametrize("family", ["lognormal", "zero+gamma", "nonparametric"])
def test_other_families_find_the_planted_power(family):
    row = fit(BOOK, method="ml", exposure_power=True, calendar=True, frequency=family).parameters
    assert abs(row["estimate"]["exposure_power"] - 0.6) < 3 * row["sd"]["exposure_power"] < 0.2


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_merged_histories_keep_the_likelihood_of_the_rows(seed, has_power):
    table, rng = panel(40, seed), np.random.default_rng(seed)
    table = table.sample(frac=1, random_state=rng)
    population = br.Population(share=None, calendar=True, exposure_power=has_power)
    population, tariff = learn_tariff(population, book := read(table))
    effects = 0.2 * rng.standard_normal((2, len(tariff.frequency.terms)))
    values = {"frequency_mean": np.array([0.3, 0.5]), "frequency_shape": np.array([1.0, 3.0])}
    values["frequency_effects"] = effects
    expected = []
    for mean, shape, own in zip(*values.values(), strict=True):
        logs = np.cumsum([0, *own[int(has_power) : -1]])
        due = table["exposure"] ** (1 + has_power * own[0])
        due *= np.exp(logs - logs[-1])[table["year"] - 2015]
        sums = table.assign(due=due).groupby("id")[["due", "claims"]].sum()
        counts = stats.nbinom.logpmf(sums["claims"], shape, shape / (shape + mean * sums["due"]))
        where = table["claims"] @ np.log(due) - sums["claims"] @ np.log(sums["due"])
        expected.append(counts.sum() + where)
    patterns = tariff.patterns(book)[0]
    by_pattern = patterns.weight @ log_count_likelihood(population, values, patterns)
    assert np.diff(by_pattern) == pytest.approx(np.diff(expected))
    assert np.diff(BookLikelihood(population, patterns)(values)) == pytest.approx(np.diff(expected))


def test_fewer_patterns_keep_the_likelihood_at_draws_that_they_did_not_see(walk):
    population, patterns = walk.population, walk.patterns
    fewer = fewer_patterns(population, patterns, select(walk.draws, slice(80)))
    assert len(fewer) <= 320 < len(patterns) / 3
    assert fewer.weight.sum() == pytest.approx(patterns.weight.sum())
    others = select(walk.draws, slice(80, 130))
    whole, part = (BookLikelihood(population, each)(others) for each in (patterns, fewer))
    assert np.std(whole - part) < MAX_LIKELIHOOD_ERROR < np.std(whole) / 50


def test_few_periods_are_said_to_leave_the_deviation_to_its_prior():
    made = fit(read(TABLE[TABLE["year"] > 2017]), method="importance", calendar=True)
    assert any("calendar_sd is mostly its prior" in note for note in made.warnings)


def test_a_period_that_the_fit_did_not_see_is_named(free):
    with pytest.warns(br.BayesrateWarning, match="no calendar level for 2021"):
        free.price_table(read(TABLE.assign(year=TABLE["year"] + 1)))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(exposure=1.0), {"exposure_power": True}, "all exposures are equal"),
        (TABLE[TABLE["year"] == 2020], {"calendar": True}, "at least two periods"),
        (TABLE, {"trend": 0.1}, "needs --calendar"),
        (TABLE, {"drop_last_period": True}, "needs --calendar"),
        (TABLE, {"calendar": True, "trend": 0.1, "next_level": 1}, "not both"),
        (TABLE, {"calendar": True, "next_level": 0}, "greater than 0"),
        (TABLE, {"exposure_power": 0.5}, "True or False"),
        (TABLE, {"calendar": True, "formula": "year"}, "already follows the period"),
        (TABLE, {"calendar": True, "method": "exact"}, "calendar levels.*importance"),
        (TABLE.eval("claims = claims * (year > 2015)"), {"calendar": True}, "2015 has no claims"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(br.InputError, match=message):
        fit(read(table), **{"method": "ml"} | options)


def test_a_calendar_needs_a_period_column():
    with pytest.raises(br.InputError, match="needs a period column"):
        fit(br.read_portfolio(TABLE[["exposure", "claims"]]), calendar=True)
