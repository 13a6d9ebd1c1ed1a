"""Numbered classes with the features of large and small claims."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

import bayesrate as br

EDGES, AMOUNTS = [1000, 5000], np.array([300.0, 2000.0, 9000.0])
pytestmark = pytest.mark.filterwarnings("ignore:The data cannot identify")


def shares_at(odds, effect, young):
    """The adjacent-category logit: the middle class feels half of the top class's effect."""
    return special.softmax(np.r_[0, odds] + np.outer(effect * young, [0, 0.5, 1]), axis=1)


@pytest.fixture(scope="module")
def drawn():
    rng, size = np.random.default_rng(5), 2500
    young = rng.integers(0, 2, size)
    claims = rng.poisson(np.exp(0.4 * young) * rng.gamma(3, 0.4, size))
    shares = rng.gamma(6 * shares_at([-0.6, -1.5], 0.8, young))
    return young, rng.multinomial(claims, shares / shares.sum(axis=1, keepdims=True))


def book_of(young, counts):
    policy, kind = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 3)
    policies = {
        "id": np.arange(len(young)),
        "exposure": 1.0,
        "claims": counts.sum(1),
        "young": young,
    }
    claims = pd.DataFrame({"id": policy, "amount": AMOUNTS[kind]})
    return br.read_portfolio(pd.DataFrame(policies), claims, threshold=5000)


@pytest.fixture(scope="module")
def book(drawn):
    return book_of(*drawn)


@pytest.fixture(scope="module")
def rated(book):
    return br.fit(book, thresholds=EDGES, formula="young", share_formula="young", method="ml")


@pytest.fixture(scope="module")
def plain(book):
    return br.fit(book, thresholds=EDGES, method="ml")


def test_rating_factors_reach_the_maximum_of_scipys_likelihood(rated, drawn, book):
    young, counts = (column[drawn[1].any(axis=1)] for column in drawn)

    def depth(at):
        a = np.exp(at[3]) * shares_at(at[:2], at[2], young)
        return -stats.dirichlet_multinomial.logpmf(counts, a, counts.sum(axis=1)).sum()

    best = optimize.minimize(depth, [0, 0, 0, 1])
    assert rated.log_likelihood["classes"] == approx(-best.fun, abs=1e-4)
    assert rated.parameters.loc["share:young", "estimate"] == approx(best.x[2], abs=1e-3)
    after = np.exp(best.x[3]) * shares_at(best.x[:2], best.x[2], drawn[0]) + drawn[1]
    prices = rated.price(book)
    expected = prices["frequency"].to_numpy() * (after @ AMOUNTS) / after.sum(axis=1)
    assert prices["premium"][:, 0].to_numpy() == approx(expected, rel=1e-3)


def test_mcmc_with_rating_factors_agrees_with_the_maximum(rated, book, tmp_path):
    fit = br.fit(book, thresholds=EDGES, formula="young", share_formula="young", seed=1)
    assert fit.diagnostics.ok
    assert fit.likelihood_error < 1e-6
    gaps = (fit.parameters["estimate"] - rated.parameters["estimate"]) / fit.parameters["sd"]
    assert gaps.abs().max() < 0.4
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").price(book).identical(fit.price(book))


def test_the_bonus_malus_table_is_the_closed_form(plain):
    (shape, rate), a = plain.prior.frequency.parameters(), np.array(plain.prior.shares.a)
    table = plain.bonus_malus(years=2, claims=3)
    after = a + np.array([1, 0, 2])
    expected = (shape + 3) / (rate + 2) * (after @ AMOUNTS) / after.sum()
    cell = table.sel(years=2, claims=3, claims_2=0, claims_3=2)
    assert cell["premium"].item() == approx(expected)


@pytest.mark.parametrize("policies", [3, 400])
def test_the_total_matches_a_simulation(plain, drawn, policies):
    (shape, rate), a = plain.prior.frequency.parameters(), np.array(plain.prior.shares.a)
    young, counts = (column[:policies] for column in drawn)
    rng, size = np.random.default_rng(0), 6_000_000 // policies // 5
    shares = rng.gamma(a + counts, size=(size, policies, 3))
    frequency = rng.gamma(shape + counts.sum(axis=1), 1 / (rate + 1), (size, policies))
    rates = ((frequency / shares.sum(axis=2))[..., None] * shares).sum(axis=1)
    simulated, total = br.Draws(rng.poisson(rates) @ AMOUNTS), plain.total(book_of(young, counts))
    for principle in map(br.parse_principle, ["net", "sd:1", "tvar:0.9"]):
        expected = simulated.premium(principle)
        assert total.premium(principle) == approx(expected, abs=4 * expected.mcse)


@pytest.mark.long
def test_the_latent_form_passes_the_cross_check_against_quadrature(drawn):
    small = book_of(drawn[0][:40], drawn[1][:40])
    fit = br.fit(small, thresholds=EDGES, latent=True, seed=1, draws=1500, target_accept=0.95)
    assert fit.run.posterior["shares"].shape[2:] == (40, 3)
    assert fit.cross_check.passed


def test_quadrature_agrees_with_a_grid_over_scipys_likelihood(drawn):
    counts = drawn[1][:150]
    fit = br.fit(book_of(drawn[0][:150], counts), thresholds=EDGES, method="exact")
    axes = np.linspace(-1.4, 0.8, 23), np.linspace(-2, 0.4, 23), np.linspace(-1, 9, 41)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    shares = special.softmax(np.c_[np.zeros(len(grid)), grid[:, :2]], axis=1)
    logs = stats.norm.logpdf(grid, [0, 0, np.log(10)], [2, 2, 1.5]).sum(axis=1)
    for row, times in zip(
        *np.unique(counts[counts.any(1)], axis=0, return_counts=True), strict=True
    ):
        a = np.exp(grid[:, 2:]) * shares
        logs += times * stats.dirichlet_multinomial.logpmf(row, a, row.sum())
    found = fit.parameters.loc[["share_mean_1", "share_mean_2", "share_mean_3"], "estimate"]
    assert found.to_numpy() == approx(special.softmax(logs) @ shares, abs=2e-4)


def test_logit_normal_splits_are_priced_by_their_own_integrals(book):
    fit = br.fit(book, thresholds=EDGES, share="logitnormal", method="ml")

    def mean(law, own, below):
        def moment(power):
            def integrand(x):
                share = special.expit(x)
                return (
                    stats.norm.pdf(x, law.mu, law.sigma)
                    * share ** (own + power)
                    * (1 - share) ** below
                )

            return integrate.quad(integrand, -15, 15)[0]

        return moment(1) / moment(0)

    middle, top = mean(fit.prior.splits[0], 1, 2), mean(fit.prior.splits[1], 1, 3)
    risk = fit.risk(br.ClassExperience(1, [2, 1, 1]))
    assert risk.moments.shares == approx([(1 - top) * (1 - middle), (1 - top) * middle, top])


def test_a_hyperprior_in_code_moves_the_posterior(book):
    tight = {"share_concentration": pm.Uniform.dist(20, 21)}
    fit = br.fit(book, thresholds=EDGES, hyperpriors=tight, seed=1)
    assert 20 < fit.parameters.loc["share_concentration", "estimate"] < 20.5


def joint():
    return pm.Gamma("f", 3, 3), pm.Dirichlet("s", np.array([6.0, 3, 1]))


@pytest.mark.parametrize(
    "prior",
    [
        lambda: br.ClassPrior(lambda: pm.Gamma("f", 3, 3), br.Dirichlet([6, 3, 1])),
        lambda: br.ClassPrior(br.Gamma(3, 3), pm.Dirichlet.dist(np.array([6.0, 3, 1]))),
        lambda: br.JointPrior(joint),
    ],
    ids=["frequency", "shares", "joint"],
)
@pytest.mark.long
def test_a_prior_in_code_gives_the_closed_form(prior, tmp_path):
    record, after = br.ClassExperience(2, [3, 0, 2]), np.array([9, 3, 3])
    net = 8 / 5 * after @ AMOUNTS / 15
    closed = br.fit(record, br.ClassPrior(br.Gamma(3, 3), br.Dirichlet([6, 3, 1])), method="exact")
    fit = br.fit(record, prior(), seed=1)
    assert fit.cross_check.passed
    fit.save(tmp_path / "fit.nc")
    for exact in (fit.exact, br.load(tmp_path / "fit.nc").exact):
        assert exact.mean(AMOUNTS) == approx(net, rel=1e-3)
        tail = closed.premium("tvar:0.9", AMOUNTS)
        assert exact.premium("tvar:0.9", AMOUNTS) == approx(tail, rel=1e-3)


def test_a_full_trace_has_every_class(book):
    fit = br.fit(book, thresholds=EDGES, seed=1)
    with pytest.warns(br.BayesrateWarning, match="one entry for each"):
        repeated = fit.full_trace()["posterior_predictive"]
    by_class = np.stack([repeated[f"claims_{k}"] for k in (1, 2, 3)], axis=-1)
    assert (by_class.sum(axis=-1) == repeated["claims"]).all()
    assert by_class @ AMOUNTS == approx(repeated["loss"].to_numpy())
    shares = fit.parameters["estimate"].filter(like="share_mean").to_numpy()
    assert by_class.sum(axis=(0, 1, 2)) / by_class.sum() == approx(shares, abs=0.005)


def test_the_predictive_check_expects_the_beta_binomial_counts_of_a_middle_class(plain, drawn):
    check = br.predictive_check(plain)
    (middle,), a = check.middle_classes, plain.prior.shares.a
    row = middle.table.query("claims_label == '2' and large_label == '1'").iloc[0]
    policies = np.sum(drawn[1][:, :2].sum(axis=1) == 2)
    law = stats.binom(policies, stats.betabinom.pmf(1, 2, a[1], a[0]))
    assert row["expected"] == approx(law.mean(), abs=4 * law.std() / np.sqrt(middle.replicas))
    assert row["observed"] == np.sum((drawn[1][:, :2] == 1).all(axis=1))


def test_a_fault_in_a_middle_class_alone_fails_the_predictive_check(rated, drawn):
    assert br.predictive_check(rated).ok
    young, counts = drawn[0], drawn[1].copy()
    lone = counts[:, :2].sum(axis=1) == 1
    counts[lone, :2] = [1, 0]  # A policy's only claim below the top class is never a middle one.
    faulty = br.fit(book_of(young, counts), thresholds=EDGES, formula="young", method="ml")
    check = br.predictive_check(faulty)
    assert not check.ok
    assert "in class 2" in repr(check)


@pytest.mark.filterwarnings("ignore:.*has no posterior")
def test_a_comparison_scores_every_class(rated, plain, book):
    table = br.compare({"rated": rated, "plain": plain}).table
    akaike = [sum(f.log_likelihood.values()) - k for f, k in ((rated, 7), (plain, 5))]
    assert table["elpd"].tolist() == approx(akaike)
    with pytest.raises(br.InputError, match="different thresholds"):
        br.compare(plain, br.fit(book, method="ml"))


def test_sensitivity_averages_the_prices_of_each_class_fit(rated, plain, book):
    table = br.sensitivity(book, {"rated": rated, "plain": plain}, progress=False)
    means = [fit.price(book)["premium"].mean().item() for fit in (rated, plain)]
    assert table.sel(risk="book average").to_numpy().ravel() == approx(means)
