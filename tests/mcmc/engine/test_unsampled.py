"""What comes next is left out of the sampling."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import bayesrate as br
from bayesrate.mcmc.engine import sample

RECORD = br.Experience(10, 3, 1)
PRIOR = br.Prior(br.Gamma(2, 10), br.Beta(2, 8))
SHORT = br.Sampling(draws=400, tune=300, seed=1, progress=False)


def test_the_next_period_and_what_serves_only_it_are_not_sampled():
    with br.build_model(RECORD, PRIOR) as model:
        pm.Normal("aside", initval=0.5)
        shock = pm.Gamma("shock", 2, 2) * (1 + pm.Bernoulli("storm", 0.1))
        doubled = pm.Deterministic("doubled", 2 * model["frequency"])
        pm.Deterministic("reported", doubled + 1)
        base = pm.Deterministic("base", 3 * doubled)
        claims = pm.Poisson("next_claims", pm.Deterministic("next_mean", base * shock))
        large = pm.Binomial("next_large", claims, model["large_share"])
        pm.Deterministic("cost", large * pm.Exponential("amount", 1))
    before = list(model.named_vars), list(model.free_RVs), list(model.deterministics)
    run = sample(model, SHORT, [rv.name for rv in model.free_RVs])
    free = ["frequency", "large_share", "aside"]
    assert set(run.posterior) == {*free, "log_frequency", "logit_share", "doubled", "reported"}
    assert run.monitored == free
    assert before == (list(model.named_vars), model.free_RVs, model.deterministics)
    draws = run.posterior["frequency"].to_numpy()
    assert abs(draws.mean() - 5 / 20) < 4 * np.sqrt(5 / 20**2 / az.ess(draws))


def test_a_frequency_that_only_the_next_period_uses_is_still_sampled():
    prior = br.Prior(br.ZeroInflated(br.Gamma(2, 10), 0.3), br.Beta(2, 8))
    with br.build_model(br.Experience(1, 0), prior) as model:
        pm.Poisson("next_claims", model["frequency"])
    posterior = sample(model, SHORT).posterior
    assert "next_claims" not in posterior
    assert (posterior["frequency"] == 0).any()


def test_no_observation_may_depend_on_the_next_period():
    with br.build_model(RECORD, PRIOR) as model:
        pm.Normal("leak", pm.Poisson("next_claims", model["frequency"]), observed=2.0)
    with pytest.raises(br.InputError, match="'leak' depends on 'next_claims'"):
        sample(model, SHORT)
