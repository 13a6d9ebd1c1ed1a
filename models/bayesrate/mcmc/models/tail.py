"""The tail of the claim amounts. It shares nothing with the model of the claim counts."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.premiums.severity.pareto import LOG_SCALE_SD, SHAPE_SD, Excesses


def tail_model(excesses: Excesses) -> pm.Model:
    """The excess y of a large claim over its threshold u is generalised Pareto::

        ξ ~ Normal(0, 1), above −1        P(excess > y) = (1 + ξ y / σ)^(−1/ξ)
        log σ ~ Normal(log u, 2.5)

    A claim that was capped adds that probability to the likelihood, and any other its density.
    """
    values, weights = excesses.values, excesses.weights
    seen, guess = weights * ~excesses.is_capped, np.log(values.mean())
    with pm.Model() as model:
        log_scale = pm.Normal("tail_log_scale", np.log(excesses.start), LOG_SCALE_SD, initval=guess)
        scale = pm.Deterministic("tail_scale", pt.exp(log_scale))
        # A negative shape ends the law, and it must end beyond every claim. NUTS cannot feel such
        # a wall, so it samples the log of the room that the shape has above its least value.
        room = pm.Normal("tail_log_room", 0, 1)
        shape = pm.Deterministic("tail_shape", pt.exp(room) - pt.minimum(scale / values.max(), 1))
        prior = room - (shape / SHAPE_SD) ** 2 / 2
        pm.Potential("tail_shape_prior", prior + room**2 / 2)  # In place of the room's own prior.

        logs = pt.log1p(shape * values / scale)
        log_survival = -(weights * logs).sum() / shape
        pm.Potential("excesses", log_survival - (seen * logs).sum() - seen.sum() * log_scale)
    return model
