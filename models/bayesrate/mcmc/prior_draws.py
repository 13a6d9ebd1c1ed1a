"""A draw from a prior that is PyMC code."""

import numpy as np
import pymc as pm

from bayesrate.experience.record import Experience
from bayesrate.mcmc.engine import interpreted, sample
from bayesrate.mcmc.models.risk import risk_model
from bayesrate.mcmc.settings import Sampling
from bayesrate.priors.prior import JointPrior, Prior


def draw_theta(prior: Prior | JointPrior, rng: np.random.Generator) -> tuple[float, float]:
    """A frequency and a large share, by forward simulation where the prior allows it."""
    model, seed = risk_model(Experience(), prior), int(rng.integers(2**31))
    names = "frequency", "large_share"
    if model.potentials or len(model.observed_RVs) > 2:
        # Forward simulation would ignore these terms, such as a copula's.
        run = sample(model, Sampling(draws=100, chains=1, seed=seed, progress=False))
        frequency, share = (run.posterior[name].to_numpy()[0, -1] for name in names)
    else:
        with interpreted():
            frequency, share = pm.draw(
                [model[name] for name in names], random_seed=seed, mode="FAST_COMPILE"
            )
    return float(frequency), float(share)
