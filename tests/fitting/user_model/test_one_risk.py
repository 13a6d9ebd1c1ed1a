"""A changed model of one risk is priced as plain PyMC simulates it, or it is refused."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayesrate as br

YEARS = np.array([0, 4, 0, 1, 0])
RECORD, PRIOR = br.Experience(5, 5, 1), br.Prior(br.Gamma(2, 2), br.Beta(2, 6))
QUIET = {"seed": 1, "progress": False, "draws": 1000, "tune": 500}
WEIGHTS = (3.0, 1.0)
pytestmark = pytest.mark.filterwarnings("ignore:The fit did not pass its cross-check")


def rate():
    return pm.Gamma("frequency", 2, 2)


def negative_binomial():
    mean = rate()
    pm.NegativeBinomial("claims", mu=mean, alpha=0.5, observed=YEARS)
    return lambda name: pm.NegativeBinomial(name, mu=mean, alpha=0.5)


def zero_inflated():
    """With no zero among its data, its density is the Poisson's but for a constant."""
    mean = rate()
    pm.ZeroInflatedPoisson("claims", psi=0.6, mu=5 * mean, observed=5)
    return lambda name: pm.ZeroInflatedPoisson(name, psi=0.6, mu=mean)


def trend():
    mean, slope = rate(), pm.Normal("slope", 0.2, 0.1)
    pm.Poisson("claims", mean * pm.math.exp(slope * np.arange(5)), observed=YEARS)
    return lambda name: pm.Poisson(name, mean * pm.math.exp(5 * slope))


def rescaled():
    monthly = pm.Gamma("frequency", 2, 24)
    pm.Poisson("claims", 60 * monthly, observed=5)
    return lambda name: pm.Poisson(name, 12 * monthly)


def renamed():
    mean = pm.Gamma("intensity", 2, 2)
    pm.Poisson("claims", 5 * mean, observed=5)
    return lambda name: pm.Poisson(name, mean)


def yearly_shocks():
    mean = rate()
    pm.Poisson("claims", mean * pm.Gamma("shocks", 3, 3, shape=5), observed=YEARS)
    return lambda name: pm.Poisson(name, mean * pm.Gamma(f"{name}_shock", 3, 3))


def two_sources():
    mean = rate()
    pm.Poisson("claims", mean + 0.4, observed=YEARS)
    return lambda name: pm.Deterministic(
        name, pm.Poisson(f"{name}_own", mean) + pm.Poisson(f"{name}_hail", 0.4)
    )


def poisson(mean):
    pm.Poisson("claims", mean, observed=YEARS)
    return lambda name: pm.Poisson(name, mean)


def second_signal():
    pm.Normal("score", 10 * (mean := rate()), 2, observed=19)
    return poisson(mean)


def potential():
    pm.Potential("expert", -4 * (mean := rate()))
    return poisson(mean)


def another_prior():
    return poisson(pm.Deterministic("frequency", pm.math.exp(pm.Normal("level", -1.5, 0.5))))


# Only the last three keep our likelihood of a variable named frequency.
CHANGES = [negative_binomial, zero_inflated, trend, rescaled, renamed, yearly_shocks, two_sources]
CHANGES += (PROVABLE := [second_signal, potential, another_prior])


def changed(change, *prefixes):
    with pm.Model() as model:
        claims_of, share = change(), pm.Beta("large_share", 2, 6)
        pm.Binomial("large", 5, share, observed=1)
        for prefix in prefixes:
            pm.Binomial(f"{prefix}_large", claims_of(f"{prefix}_claims"), share)
    return model


def by_plain_pymc(change, fit):
    """Losses by (chain, draw), from PyMC's own forward simulation."""
    with changed(change, "coming"), pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        drawn = pm.sample_posterior_predictive(
            fit.run.posterior,
            var_names=["coming_claims", "coming_large"],
            random_seed=2,
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
        ).posterior_predictive
    return (drawn["coming_claims"] + 2 * drawn["coming_large"]).to_numpy()


def assert_priced_as_simulated(change, fit):
    losses, ours = by_plain_pymc(change, fit), fit.predictive(WEIGHTS)
    for statistic in (lambda v: v, lambda v: v == 0, lambda v: np.minimum(v, 12) ** 2):
        terms = statistic(losses).astype(float)
        error = terms.std() / np.sqrt(az.ess(terms, method="mean"))
        assert ours.expect(statistic) == pytest.approx(terms.mean(), abs=4 * error)


@pytest.mark.parametrize("change", CHANGES)
def test_a_declared_model_is_priced_as_it_is_written(change):
    fit = br.fit(RECORD, PRIOR, model=changed(change, "next"), **QUIET)
    assert "next_claims" not in fit.run.posterior
    assert_priced_as_simulated(change, fit)


@pytest.mark.parametrize("change", CHANGES)
def test_an_undeclared_model_is_priced_only_if_its_likelihood_is_ours(change):
    fit = br.fit(RECORD, PRIOR, model=changed(change), **QUIET)
    with pytest.raises(br.InputError, match="no exact posterior"):
        fit.exact.premium("net")
    if change in PROVABLE:
        assert_priced_as_simulated(change, fit)
        return
    for ask in (fit.predictive, fit.mean, fit.bonus_malus, lambda: fit.credibility):
        with pytest.raises(br.InputError, match=r'next_claims = pm.Poisson\("next_claims"'):
            ask()
    assert "your own model" in repr(fit)


@pytest.fixture(scope="module")
def overdispersed():
    return br.fit(RECORD, PRIOR, model=changed(negative_binomial, "next"), **QUIET)


def on_a_grid(years):
    mean = np.linspace(1e-4, 25, 50_000)
    each = stats.nbinom(0.5, 0.5 / (0.5 + mean))
    mass = stats.gamma.pdf(mean, 2, scale=0.5) * each.pmf(np.c_[years]).prod(axis=0)
    return mean, mass / mass.sum()


def test_a_horizon_repeats_the_declared_period(overdispersed):
    mean, mass = on_a_grid(YEARS)
    no_loss = overdispersed.predictive(horizon=2).premium(lambda loss: loss.pmf(0))
    assert no_loss == pytest.approx(mass @ (0.5 / (0.5 + mean)), abs=4 * no_loss.mcse)
    with pytest.raises(br.InputError, match=r"whole periods, not of 0\.5"):
        overdispersed.premium("net", horizon=0.5)


def test_bonus_malus_follows_the_declared_law(overdispersed):
    """The plain prior gives 67 after a year without claims."""
    table = overdispersed.bonus_malus(years=1, claims=1)["relativity"]
    mean, mass = on_a_grid([0])
    # Some 25,000 simulated drivers have this history, and their frequencies vary by 0.65.
    error = 100 * np.sqrt(2) * 0.8 / np.sqrt(25_000)
    assert table.sel(years=1, claims=0, large=0) == pytest.approx(100 * mass @ mean, abs=4 * error)


def test_the_predictive_check_follows_the_declared_law(overdispersed):
    table = br.predictive_check(overdispersed).table
    mean, mass = on_a_grid(YEARS)
    chances = (0.5 / (0.5 + mean)) ** 2.5
    error = np.sqrt(mass @ (chances - mass @ chances) ** 2 / overdispersed.diagnostics.min_ess_bulk)
    assert table["expected"].iloc[0] == pytest.approx(mass @ chances, abs=5 * error)


def test_a_saved_or_pickled_fit_keeps_its_prices_and_its_refusals(overdispersed, tmp_path):
    refused = br.fit(RECORD, PRIOR, model=changed(negative_binomial), **QUIET)
    for copy in (
        lambda fit: pickle.loads(pickle.dumps(fit)),
        lambda fit: fit.save(tmp_path / "fit.nc") or br.load(tmp_path / "fit.nc"),
    ):
        assert copy(overdispersed).premium("sd:0.5") == overdispersed.premium("sd:0.5")
        with pytest.raises(br.InputError, match="next_claims"):
            copy(refused).premium("net")


def test_our_model_in_other_words_keeps_everything():
    fit = br.fit(RECORD, PRIOR, model=changed(lambda: poisson(rate())), **QUIET)
    assert fit.cross_check.passed
    assert fit.credibility == pytest.approx(1 - 2 / 7 * 8 / 13)
    assert fit.exact.premium("net") == pytest.approx(1)


def test_an_extension_has_no_credibility_of_the_plain_prior():
    with br.build_model(RECORD, PRIOR) as model:
        pm.Poisson("trailer_claims", 20 * model["frequency"], observed=9)
    fit = br.fit(RECORD, PRIOR, model=model, **QUIET)
    premium = fit.premium("net")
    assert premium == pytest.approx(16 / 27, abs=4 * premium.mcse)
    assert fit.cross_check is None
    assert "adds evidence" in fit.no_cross_check
    for ask in (lambda: fit.credibility, fit.collective, fit.bonus_malus):
        with pytest.raises(br.InputError, match="would be wrong"):
            ask()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda m: pm.Poisson("next_large", 1), "no next_claims"),
        (lambda m: pm.Poisson("next_claims", m["frequency"], shape=2), "must be a scalar"),
        (lambda m: pm.Gamma("next_claims", 2, m["frequency"]), "whole numbers"),
        (lambda m: [pm.Poisson(k, 1) for k in ("next_claims", "next_large")], "must include"),
    ],
)
def test_a_declaration_that_is_no_count_of_claims_is_refused(declare, message):
    with br.build_model(RECORD, PRIOR) as model:
        declare(model)
    with pytest.raises(br.InputError, match=message):
        br.fit(RECORD, PRIOR, model=model, **QUIET | {"draws": 20})
