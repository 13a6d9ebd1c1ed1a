"""Posteriors with several modes, awkward priors to start from, and discrete unknowns."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesrate as br
from bayesrate.mcmc.diagnostics import diagnose
from bayesrate.mcmc.engine import sample, sampling
from tests.simulated import gamma_beta

SHARE, NO_CLAIM = br.Beta(2, 8), br.Experience(1, 0)
TWO = br.Mixture([br.Gamma(50, 1000), br.Gamma(50, 50 / 0.3)], [0.8, 0.2])
LOG = pm.distributions.transforms.log
QUIET = {"progress": False, "retry": False}
SHORT = br.Sampling(draws=600, tune=300, seed=1, progress=False)


def assert_mean(draws, expected):
    draws = np.asarray(draws, float)
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(az.ess(draws, method="mean"))


def mean_under_gammas(weights, shapes, rates, record):
    """Each component is conjugate, and is weighed by its negative binomial evidence."""
    shapes, rates = np.array(shapes), np.array(rates)
    after = weights * stats.nbinom.pmf(record.claims, shapes, rates / (rates + record.exposure))
    return np.average((shapes + record.claims) / (rates + record.exposure), weights=after)


def two_normals(weight=0.8):
    return pm.NormalMixture("x", [weight, 1 - weight], [-3, 3], sigma=[0.1, 0.2], initval=-3)


@pytest.mark.parametrize(
    ("weights", "shapes", "rates", "record", "sampler"),
    [
        ([0.8, 0.2], [20, 20], [400, 40], NO_CLAIM, "nutpie"),
        ([0.8, 0.2], [20, 20], [400, 40], NO_CLAIM, "pymc"),
        ([0.5, 0.3, 0.1, 0.07, 0.03], [300] * 5, [15000, 3000, 1000, 300, 150], NO_CLAIM, "nutpie"),
        # The prior all but never draws the second mode, and the record gives it half the mass.
        ([1 - 1e-6, 1e-6], [400, 2000], [8000, 2000], br.Experience(5, 6), "nutpie"),
    ],
)
def test_a_mixture_in_code_is_right(weights, shapes, rates, record, sampler):
    parts = [pm.Gamma.dist(shape, rate) for shape, rate in zip(shapes, rates, strict=True)]
    prior = br.Prior(pm.Mixture.dist(weights, parts), SHARE)
    fit = br.fit(record, prior, seed=2, sampler=sampler, **QUIET)
    assert fit.diagnostics.ok
    assert_mean(fit.draws[0], mean_under_gammas(weights, shapes, rates, record))


@pytest.mark.filterwarnings("ignore:No safe default transform")
def test_a_prior_with_a_gap_is_right():
    with pm.Model() as model:
        x = pm.Mixture("x", [0.8, 0.2], [pm.Uniform.dist(0.04, 0.06), pm.Uniform.dist(0.4, 0.6)])
        pm.Poisson("claims", x, observed=0)
    run = sample(model, SHORT)
    low, high = 40 * (np.exp(-0.04) - np.exp(-0.06)), np.exp(-0.4) - np.exp(-0.6)
    assert diagnose(run).ok
    assert_mean(run.posterior["x"] > 0.2, high / (low + high))


@pytest.mark.parametrize(
    "prior",
    [
        br.Prior(TWO, SHARE, correlation=0.3),
        br.Prior(br.ZeroInflated(TWO, 0.3), SHARE),
        br.Prior(
            br.ZeroInflated(TWO, 0.3),
            br.Mixture([br.Beta(20, 200), br.Beta(200, 50)], [0.7, 0.3]),
            correlation=-0.6,
        ),
    ],
    ids=["copula", "zero", "both"],
)
def test_mixtures_under_a_copula_or_with_a_mass_at_zero_are_right(prior, tmp_path):
    fit = br.fit(NO_CLAIM, prior, seed=2, **QUIET)
    assert fit.diagnostics.ok
    assert_mean(fit.draws[0], fit.exact.moments.frequency)
    assert_mean(fit.draws[1], fit.exact.moments.large_share)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").diagnostics.ok
    with pytest.raises(br.InputError, match="no energy"):
        br.plots.energy(fit)


def test_the_seed_fixes_the_jumps():
    with pm.Model() as model:
        two_normals()
    assert sample(model, SHORT).posterior.equals(sample(model, SHORT).posterior)


def test_a_second_mode_in_a_portfolios_model_is_found():
    with br.build_model(gamma_beta(500, 1)) as model:
        two_normals()
    run = sample(model, SHORT)
    assert diagnose(run).ok
    assert_mean(run.posterior["x"] > 0, 0.2)


@pytest.mark.parametrize("chains", [1, 4])
def test_chains_that_cannot_jump_never_pass(chains):
    with pm.Model() as model:
        two_normals()
        pm.Normal("many", shape=40)
    found = diagnose(sample(model, br.Sampling(chains=chains, seed=1, progress=False)))
    assert not found.ok
    assert "several modes" in " ".join(found.advice)


def test_pymcs_chains_start_in_different_modes(monkeypatch):
    monkeypatch.setattr(sampling, "jump_chains", lambda *_: None)
    with pm.Model() as model:
        two_normals()
    settings = br.Sampling(50, 50, chains=8, seed=1, sampler="pymc", progress=False)
    run = sample(model, settings)
    assert set(np.sign(run.posterior["x"].mean("draw")).to_numpy()) == {-1, 1}
    assert not diagnose(run).ok


@pytest.mark.parametrize(
    ("prior", "shape"),
    [
        (lambda: pm.HalfFlat("x"), 1),
        (lambda: pm.Gamma("x", 1e-3, 1e-9), 1e-3),
        (lambda: pm.CustomDist("x", logp=lambda x: -pm.math.log(x), transform=LOG, initval=1), 0),
    ],
    ids=["flat", "vague", "improper"],
)
def test_a_prior_with_no_usable_draws_is_no_obstacle(prior, shape):
    with pm.Model() as model:
        pm.Poisson("claims", 10 * prior(), observed=20)
    run = sample(model, SHORT)
    assert diagnose(run).ok
    assert_mean(run.posterior["x"], (20 + shape) / 10)


def test_a_model_without_any_density_is_refused():
    with pm.Model() as model:
        pm.Uniform("seen", 0, pm.Beta("x", 2, 2), observed=3)
    with pytest.raises(br.InputError, match="density is zero"):
        sample(model, SHORT)


def test_a_discrete_unknown_gets_pymcs_samplers():
    prior = br.Prior(br.Gamma(2, 10), SHARE)
    with br.build_model(NO_CLAIM, prior) as model:
        pm.Poisson("signal", (1 + 2 * pm.Bernoulli("bad", 0.5)) * model["frequency"], observed=1)
    with pytest.warns(br.BayesrateWarning, match="'bad' is discrete"):
        run = sample(model, br.Sampling(draws=1000, tune=300, seed=1, progress=False))
    good, bad = stats.nbinom.pmf(1, 2, 11 / (11 + np.array([1, 3])))
    assert run.settings.sampler == "pymc"
    assert diagnose(run).ok
    assert_mean(run.posterior["bad"], bad / (good + bad))


def test_a_model_of_discrete_unknowns_alone_is_diagnosed_without_energy():
    with pm.Model() as model:
        pm.Poisson("claims", 1 + pm.Bernoulli("bad", 0.3), observed=2)
        pm.Poisson("fleet", 1 + 99 * pm.Bernoulli("settled", 0.5), observed=100)
    run = sample(model, br.Sampling(tune=50, seed=1, sampler="pymc", progress=False))
    good, bad = [0.7, 0.3] * stats.poisson.pmf(2, [1, 2])
    assert diagnose(run).ok
    assert "BFMI" not in str(diagnose(run))
    assert_mean(run.posterior["bad"], bad / (good + bad))
