import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrate as br
from bayesrate.checks.criticism.cells import Cells
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.experience.patterns import Patterns
from tests.checks.books import fitted, frame, quietly


def single_cells(check):
    table = check.table
    return table[table["claims_label"].str.isdigit() & table["large_label"].str.isdigit()]


def test_expected_counts_are_scipys_negative_binomial_times_beta_binomial():
    table = frame(1, 3000, exposures=np.linspace(0.1, 1, 37), effect=0.5)
    fit = fitted(table, formula="fuel", share_formula="zone")
    p = fit.parameters["estimate"]
    effects = {name: p.filter(like=name).to_numpy() for name in ("fuel", "zone")}
    mean = table["exposure"] * np.exp(
        p["Intercept"] + effects["fuel"] * (table["fuel"] == "petrol")
    )
    logit = p["share:Intercept"] + table["zone"].map(
        dict(zip("abc", [0, *effects["zone"]], strict=True))
    )
    share, size, shape = 1 / (1 + np.exp(-logit)), p["share_concentration"], p["frequency_shape"]
    check = br.predictive_check(fit)
    for row in single_cells(check).itertuples():
        counts = stats.nbinom.pmf(row.claims, shape, shape / (shape + mean))
        sizes = stats.betabinom.pmf(row.large, row.claims, size * share, size * (1 - share))
        # A grid with steps of 0.15 in logit share errs by up to (0.15 large)²/8.
        assert row.expected == pytest.approx(counts @ sizes, rel=1e-3 + 0.003 * row.large**2)
        assert row.observed == ((table.claims == row.claims) & (table.large == row.large)).sum()
    assert check.kind == "plug-in"
    assert check.table[["observed", "expected"]].sum().tolist() == pytest.approx([3000, 3000])


@pytest.mark.parametrize(
    "population",
    [
        br.Population("invgauss", "logitnormal"),
        br.Population("lognormal", "logitnormal", correlated=True),
        br.Population("zero+gamma", "beta", correlated=True),
        br.Population("gamma+lognormal", "beta+logitnormal", correlated=True),
    ],
    ids=str,
)
def test_expected_counts_are_those_of_adaptive_quadrature(population):
    values = {p.name: np.array([0.6]) for p in population.parameters()}
    fit = fitted(frame(2, 500, exposures=[1.0]))
    learned = replace(fit.learned, population=population, draws=values)
    fit = replace(fit, population=population, draws=values, pricing_prior=learned)
    cells = single_cells(br.predictive_check(fit))
    claims, large, ones = cells["claims"].to_numpy(), cells["large"].to_numpy(), np.ones(len(cells))
    exact = log_likelihood(
        population, values, Patterns(ones, claims, np.c_[claims - large, large], ones)
    )
    assert cells["expected"].to_numpy() == pytest.approx(500 * np.exp(exact[:, 0]), rel=1e-4)


def test_intervals_are_binomial_when_policies_are_alike():
    check = br.predictive_check(fitted(frame(3, 20_000, exposures=[1.0])))
    for row in check.table.head(3).itertuples():
        law = stats.binom(20_000, row.expected / 20_000)
        # A 2.5% quantile of 1,000 replicas has a standard error of 0.085 deviations.
        assert [row.lower, row.upper] == pytest.approx(law.interval(0.95), abs=0.34 * law.std())


@pytest.mark.parametrize("book", [{"size": 2000}, {"size": 100, "exposures": (500, 3000)}])
def test_a_right_model_is_seldom_rejected(book):
    p_values = [br.predictive_check(fitted(frame(seed, **book))).p_value for seed in range(20)]
    assert np.sum(np.less(p_values, 0.05)) <= stats.binom.ppf(0.999, 20, 0.05)


def test_two_kinds_of_driver_fail_a_gamma_and_pass_a_mass_at_zero():
    rng = np.random.default_rng(4)
    table = pd.DataFrame({"exposure": 1.0, "claims": rng.poisson(3 * (rng.random(3000) < 0.4))})
    check = br.predictive_check(fitted(table, "exact"))
    assert not check.ok
    assert "FAILED" in repr(check)
    assert "worst cell is 1 claims" in repr(check)
    assert set(check.table["large_label"]) == {"0", "any"}
    assert br.predictive_check(fitted(table, frequency="zero+gamma")).ok


def test_a_share_that_rises_with_the_count_fails():
    table = frame(5, 20_000)
    table["large"] = np.random.default_rng(5).binomial(
        table.claims, np.where(table.claims > 1, 0.4, 0.1)
    )
    assert not br.predictive_check(fitted(table, "exact")).ok


def test_fleets_of_two_kinds_fail():
    rng = np.random.default_rng(6)
    claims = rng.poisson(rng.choice([1000, 4000], 200))
    table = pd.DataFrame({"exposure": 1000.0, "claims": claims, "large": rng.binomial(claims, 0.1)})
    check = br.predictive_check(fitted(table))
    assert not check.ok
    assert len(check.table) < 40


def test_a_few_fleets_among_ordinary_policies_are_all_counted():
    table = pd.concat([frame(7, 6000), frame(8, 40, exposures=[4000.0])]).drop(columns="id")
    check = br.predictive_check(fitted(table))
    assert check.ok
    assert check.table[["observed", "expected"]].sum().tolist() == pytest.approx([6040, 6040])
    assert check.table.query("claims > 32")["expected"].sum() > 15


def test_claims_of_unknown_size_are_not_taken_for_small_ones():
    book = br.read_portfolio(frame(9, 20_000))
    known = np.arange(len(book)) % 2
    check = br.predictive_check(
        fitted(replace(book, large=book.large * known, small=book.small * known))
    )
    assert check.ok
    row = check.table.query("claims == 1 and large == 1").iloc[0]
    assert row["lower"] < row["observed"] < row["upper"]


def test_a_table_of_a_billion_policies_costs_no_more():
    book = br.read_portfolio(frame(10, 500))
    check = br.predictive_check(fitted(replace(book, weight=book.weight * 2e6)))
    assert check.table["observed"].sum() == 10**9
    assert not check.ok  # The noise of 500 policies is far too much for so many.


def test_the_prior_check_passes_vague_hyperpriors_and_fails_a_wrong_firm_one():
    table = frame(11, 2000)
    assert br.predictive_check(fitted(table, formula="fuel"), prior=True).ok
    firm = {"frequency_mean": br.LogNormal(np.log(0.02), 0.1)}
    check = br.predictive_check(fitted(table, method="exact", hyperpriors=firm), prior=True)
    assert (check.kind, check.ok) == ("prior", False)


@pytest.mark.parametrize(("prior", "shape", "rate"), [(True, 2, 10), (False, 6, 15)])
def test_one_risk_is_judged_by_its_negative_binomial_tail(prior, shape, rate):
    fit = br.fit(br.Experience(5, 4), br.Prior(br.Gamma(2, 10), br.Beta(1, 9)), method="exact")
    tail = stats.nbinom.sf(3, shape, rate / (rate + 5))
    check = br.predictive_check(fit, prior=prior)
    assert check.p_value == pytest.approx(2 * tail, abs=8 * np.sqrt(tail / check.replicas))
    assert check.table["observed"].sum() == 1


def test_a_fleet_with_too_many_large_claims_fails_its_prior():
    prior = br.Prior(br.LogNormal(0, 0.5), br.Beta(10, 90))
    for large, ok in ((300, True), (1500, False)):
        fit = br.fit(br.Experience(3000, 3000, large), prior, method="exact")
        assert br.predictive_check(fit, prior=True).ok is ok
        assert len(br.predictive_check(fit).table) < 40


def test_books_and_risks_without_claims():
    prior = br.Prior(br.Gamma(2, 10), br.Beta(1, 9))
    assert br.predictive_check(br.fit(br.Experience(), prior, method="exact")).p_value == 1
    table = pd.DataFrame({"exposure": [0.0, *[1.0] * 20], "claims": 0, "large": 0})
    assert br.predictive_check(fitted(table, "exact")).ok


def test_it_is_seeded_plain_data_and_the_same_after_saving(tmp_path):
    fit = fitted(frame(12, 500), "exact")
    fit.save(tmp_path / "fit.nc")
    first = json.loads(json.dumps(br.predictive_check(fit, seed=1).to_dict(), allow_nan=False))
    assert first == br.predictive_check(br.load(tmp_path / "fit.nc"), seed=1).to_dict()
    assert first != br.predictive_check(fit, seed=2).to_dict()
    with pytest.raises(br.InputError, match="result of fit"):
        br.predictive_check("fit.nc")


@given(st.lists(st.tuples(st.integers(0, 8) | st.integers(0, 5000), st.floats(0, 1)), min_size=1))
def test_every_record_lies_in_the_cell_that_its_labels_name(records):
    claims = np.array([n for n, _ in records])
    large = np.array([round(n * share) for n, share in records])
    cells = Cells.around(claims, large, np.full(len(claims), 15.0), claims.max() + 1)
    found = cells.frame().iloc[cells.find(claims, large)]
    for values, labels in ((claims, found["claims_label"]), (large, found["large_label"])):
        for value, label in zip(values, labels, strict=True):
            ends = label.replace("any", "0+").replace("+", "-inf").split("-")
            assert float(ends[0]) <= value <= float(ends[-1])


def test_the_french_portfolio_has_too_few_policies_with_two_claims(data_dir):
    book = quietly(br.datasets.french_motor)
    check = br.predictive_check(fitted(book, "exact"))
    two = check.table.query("claims == 2")
    assert two["observed"].sum() == 726  # Zhang (2022), Table 1.
    assert two["expected"].sum() > 850
    assert not check.ok
