"""PyMC models with several classes of claim size."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.classes import ClassExperience
from bayesrate.mcmc.engine import built_in, interpreted
from bayesrate.mcmc.models.densities import constrain, log_rising
from bayesrate.mcmc.models.families import place
from bayesrate.mcmc.models.risk import risk_model
from bayesrate.mcmc.models.variables import as_data, unconstrained, variable
from bayesrate.priors.dirichlet import LOG_ODDS_SD, ClassPrior
from bayesrate.priors.families import Beta
from bayesrate.priors.law import Support


def class_risk_model(record: ClassExperience, prior: ClassPrior, **options: Any) -> pm.Model:
    """The model of two sizes for the top class, and the same again for each class below it.

    These nested betas are the Dirichlet. Unlike `pm.Dirichlet`, they sample well when a rare
    class has a parameter far below 1. The variable `shares` has the share of each class.
    """
    a, counts = prior.shares.a, record.counts
    model = risk_model(record.top_against_rest, prior.top_against_rest, **options)
    with model, interpreted(), built_in(model):
        model.add_coord("class", range(1, len(a) + 1))
        shares, rest = [model["large_share"]], pt.sigmoid(-model["logit_share"])
        for k in range(len(a) - 1, 1, -1):
            law = as_data(f"class_{k}_prior", Beta(a[k - 1], sum(a[: k - 1])))
            own = pm.Data(f"class_{k}_count", np.int64(counts[k - 1]))
            below = pm.Data(f"below_{k}_count", np.int64(sum(counts[: k - 1])))
            position = unconstrained(f"logit_share_{k}", law, place(law, own, below))
            pm.Binomial(f"class_{k}", own + below, constrain(position, Support.UNIT), observed=own)
            shares.append(rest * pt.sigmoid(position))
            rest = rest * pt.sigmoid(-position)
        pm.Deterministic("shares", pt.stack([rest, *shares[::-1]]), dims="class")
    return model


def add_class_population(model: pm.Model, counts: Ints, weight: Floats, hyperprior: Any) -> None:
    """Give a portfolio's model of claim counts a Dirichlet-multinomial law for their classes."""
    size = counts.shape[1]
    with model, interpreted(), built_in(model, hyperprior):
        model.add_coords({"class": range(1, size + 1), "upper_class": range(2, size + 1)})
        odds = pm.Normal("share_log_odds", 0, LOG_ODDS_SD, dims="upper_class")
        relative = pt.exp(pt.concatenate([pt.zeros(1), odds]))
        mean = pm.Deterministic("share_mean", relative / relative.sum(), dims="class")
        concentration = variable("share_concentration", hyperprior)
        by_class, policies = (
            pm.Data("class_counts", 1.0 * counts),
            pm.Data("class_policies", weight),
        )
        each = log_rising(concentration * mean[None, :], by_class).sum(axis=1)
        each -= log_rising(concentration, by_class.sum(axis=1))
        pm.Potential("classes", (policies * each).sum())
