"""Most tests put exact conjugate draws in the sampler's place, to afford hundreds of replicates."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import bayesrate as br
from bayesrate.checks.calibration import study as calibration
from bayesrate.checks.calibration.simulators import (
    simulate_portfolio,
    simulate_risk,
    without_claims,
)
from bayesrate.checks.calibration.study import calibrate, calibrate_model
from bayesrate.checks.replication.task_digest import digest
from bayesrate.mcmc.settings import Run

PRIOR = br.Prior(br.Gamma(2, 8), br.Beta(1, 4))
RECORD = br.Experience(exposure=20)


def run_of(settings, **variables):
    shape = settings.chains, settings.draws
    posterior = {name: (("chain", "draw"), v.reshape(shape)) for name, v in variables.items()}
    stats = xr.Dataset({"diverging": (("chain", "draw"), np.zeros(shape, bool))})
    return Run({"posterior": xr.Dataset(posterior), "sample_stats": stats}, settings)


def draw_exactly(posterior_of, data, settings):
    drawn = posterior_of(data).sample(settings.chains * settings.draws, settings.seed)
    return run_of(settings, frequency=drawn[0], large_share=drawn[1])


@pytest.fixture
def exactly(monkeypatch):
    """`calibrate`, where a model is a function from the data to its posterior."""
    monkeypatch.setattr(calibration, "_sample", draw_exactly)
    return partial(calibrate, executor=1, replicates=150)


def test_an_exact_posterior_passes(exactly):
    result = exactly(RECORD, PRIOR, model=partial(br.update, PRIOR))
    assert result.passed and result.ranks.shape == (150, 4)
    assert result.quantities == ["frequency", "large_share", "large_frequency", "log_likelihood"]


def test_a_wrong_prior_is_detected_and_located(exactly):
    truth = br.Prior(br.Gamma(2, 8), br.Beta(3, 3))
    faults = exactly(RECORD, PRIOR, truth=truth, model=partial(br.update, PRIOR)).table["posterior"]
    assert (faults["frequency"], faults["large_share"]) == ("calibrated", "too low")


def test_only_the_likelihood_shows_a_model_that_ignores_its_data(exactly):
    assert exactly(RECORD, PRIOR, model=lambda _: PRIOR).failing == ["log_likelihood"]


def test_shares_that_round_to_0_or_1_tie(exactly):
    prior = br.Prior(br.Gamma(0.002, 0.01), br.Beta(0.005, 0.005))
    assert exactly(br.Experience(0), prior, model=lambda _: prior).passed


def test_a_slow_chain_is_run_longer(monkeypatch):
    def sticky(build, data, settings):
        rng = np.random.default_rng(settings.seed)
        count = settings.chains * settings.draws
        return run_of(settings, x=np.repeat(rng.normal(size=count // 20), 20))

    monkeypatch.setattr(calibration, "_sample", sticky)
    run = partial(calibrate_model, print, lambda rng: ({"x": rng.normal()}, 0), executor=1)
    assert run(replicates=10).ess.min() > 150
    assert "fewer than 99 effective draws" in repr(run(replicates=10, draws=50, chains=2))


def test_own_quantities_workers_and_checkpoints(exactly, tmp_path):
    options = {
        "model": partial(br.update, PRIOR),
        "quantities": {"rarity": lambda values, data: -values["frequency"]},
    }
    first = exactly(RECORD, PRIOR, **options, replicates=10, checkpoint=tmp_path)
    np.testing.assert_array_equal(first.ranks[:, -1], 99 - first.ranks[:, 0])
    more = exactly(RECORD, PRIOR, **options, replicates=15, checkpoint=tmp_path)
    np.testing.assert_array_equal(
        more.ranks, exactly(RECORD, PRIOR, **options, replicates=15).ranks
    )
    assert len(list(tmp_path.iterdir())) == 1


@pytest.fixture
def book():
    rows = {"id": list("aab"), "year": [1, 2, 1], "zone": list("xyy"), "n": [30_000] * 2 + [20_000]}
    table = pd.DataFrame(rows).assign(exposure=[1, 0.5, 1], claims=0, large=0)
    with pytest.warns(br.BayesrateWarning, match="periods of one policy"):
        return br.read_portfolio(table, weight="n", period="year", factors=["zone"])


def test_simulated_claims_have_the_models_moments(book):
    hyperpriors = {"frequency_mean": br.Gamma(90, 60), "frequency_shape": br.Gamma(90, 45)}
    hyperpriors |= {"frequency_effect": br.Normal(1, 0.1), "share_effect": br.Normal(-1, 0.1)}
    hyperpriors |= {"share_concentration": br.Gamma(90, 0.001)}
    population = br.Population(formula="zone", share_formula="zone", hyperpriors=hyperpriors)
    values, made = simulate_portfolio(
        population, without_claims(book, ["zone"]), np.random.default_rng(0)
    )
    assert (len(made), made.exposure.sum()) == (50_000, 65_000)

    def near(terms, expected):
        return abs(terms.mean() - expected) < 4 * terms.std() / np.sqrt(len(terms))

    in_y = np.array([0, 1, 1]) - 35 / 65
    means = values["frequency_mean"] * np.exp(values["frequency_effects"] * in_y) * [1, 0.5, 1]
    first, second, other = np.split(made.claims, [30_000, 60_000])
    assert near(first, means[0]) and near(second, means[1]) and near(other, means[2])
    # A policy's periods share one frequency.
    assert near(first * second, means[0] * means[1] * (1 + 1 / values["frequency_shape"]))
    share = special.expit(special.logit(values["share_mean"]) + values["share_effects"] * in_y[2])
    assert near(made.large[60_000:] - share * other, 0)


def test_claims_beyond_the_limit_are_drawn_again():
    rng, vague = np.random.default_rng(0), br.Prior(br.LogNormal(16, 3), br.Beta(1, 1))
    assert max(simulate_risk(vague, 1, rng)[1].claims for _ in range(20)) <= 10**7
    with pytest.raises(br.InputError, match="Narrow the prior"):
        simulate_risk(br.Prior(br.LogNormal(30, 1), br.Beta(1, 1)), 1, rng)


def test_nuts_passes_without_compiling_for_each_replicate(monkeypatch):
    monkeypatch.setattr("bayesrate.mcmc.engine.compiled.Linked", None)
    assert calibrate(RECORD, PRIOR, replicates=10, executor=1).passed


def test_a_model_of_ones_own():
    import pymc as pm

    def build(counts):
        with pm.Model(coords={"zone": ["north", "south"]}) as model:
            rate = pm.Exponential("rate", 1, dims="zone")
            pm.Poisson("counts", 50 * rate, observed=pm.Data("data", counts))
        return model

    def simulate(rng):
        rate = rng.exponential(size=2)
        return {"rate": rate}, rng.poisson([50, 200] * rate)

    faults = calibrate_model(build, simulate, replicates=10, executor=1).table["posterior"]
    assert faults.to_dict() == {"rate[north]": "calibrated", "rate[south]": "too high"}


def test_a_portfolio_with_the_wrong_hyperprior():
    table = pd.DataFrame({"exposure": [1.0], "claims": 0, "large": 0, "n": 20})
    truth = br.Population(hyperpriors={"frequency_mean": br.LogNormal(0, 0.1)})
    fitted = br.Population(hyperpriors={"frequency_mean": br.LogNormal(-1, 0.1)})
    book = br.read_portfolio(table, weight="n", factors=[])
    faults = calibrate(book, fitted, truth=truth, replicates=10, executor=1).table["posterior"]
    assert (faults["frequency_mean"], faults["share_mean"]) == ("too low", "calibrated")
    assert "log_likelihood" in faults


def test_a_pymc_prior_is_drawn_from_and_told_apart():
    import pymc as pm

    def prior(rate):
        return br.Prior(pm.Exponential.dist(rate), br.Beta(1, 3))

    rng = np.random.default_rng(0)
    drawn = [simulate_risk(prior(4.0), 1, rng)[0]["frequency"] for _ in range(25)]
    assert stats.kstest(drawn, stats.expon(scale=0.25).cdf).pvalue > 0.001
    assert digest(prior(4.0)) == digest(prior(4.0)) != digest(prior(5.0))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((RECORD,), {}, "must each be a Prior"),
        ((RECORD, PRIOR), {"truth": br.Population()}, "must each be a Prior"),
        (([1, 2], PRIOR), {}, "an Experience or a Portfolio"),
        ((RECORD, PRIOR), {"model": 3}, "model must be a function"),
        ((RECORD, PRIOR), {"model": lambda data: None}, "must return a pm.Model"),
        ((RECORD, PRIOR), {"replicates": 3}, "replicates must be"),
        ((RECORD, PRIOR), {"draws": 10}, "draws × chains"),
        ((RECORD, PRIOR), {"frequency": "lognormal"}, "no option 'frequency'"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(br.InputError, match=message):
        calibrate(*arguments, executor=1, **options)


@pytest.mark.parametrize(
    ("simulate", "options", "message"),
    [
        (lambda rng: 1.0, {}, "must return a pair"),
        (lambda rng: ({"rate": 1.0}, 0), {}, "no variable 'rate'"),
        (lambda rng: ({"frequency": [1, 2]}, 0), {}, "has the shape"),
        (lambda rng: ({"frequency": 1}, 0), {"quantities": {"q": lambda v, d: 1}}, "'q' must be"),
    ],
)
def test_a_bad_simulation(exactly, simulate, options, message):
    with pytest.raises(br.InputError, match=message):
        calibrate_model(lambda _: PRIOR, simulate, executor=1, **options)
