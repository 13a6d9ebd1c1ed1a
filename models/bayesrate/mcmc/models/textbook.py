"""The Poisson-Beta model as a textbook writes it. Start reading here.

Every other model in this package has the same posterior. They integrate θ out, or sample it in
better coordinates, and the tests hold each of them to this one.
"""

import numpy as np
import pymc as pm

from bayesrate.arrays import Numbers

_LOG_ODDS = pm.distributions.transforms.logodds


def textbook_model(
    exposure: Numbers, claims: Numbers, large: Numbers, sized: Numbers, prior: Numbers = None
) -> pm.Model:
    """The hierarchical model of Zhang (2022), for one risk or for a small book.

    Policy i has its own claim frequency θ1 and its own share θ2 of large claims::

        θ1_i ~ Gamma(α, rate β)          N_i | θ ~ Poisson(m_i θ1_i)
        θ2_i ~ Beta(a, b)                X_i | N_i, θ ~ Binomial(N_i, θ2_i)

    Parameters
    ----------
    exposure, claims, large, sized
        m, N, X, and those of the N claims whose size is known. They are numbers for one risk,
        and arrays with an entry per policy for a book.
    prior
        (α, β, a, b). Left out, they are learned through α/β, α, a/(a + b) and a + b.
    """
    dims = "policy" if np.ndim(claims) else None
    with pm.Model(coords={"policy": range(len(claims))} if dims else None) as model:
        if prior is None:
            mean = pm.LogNormal("frequency_mean", np.log(0.1), 2)
            shape = pm.LogNormal("frequency_shape", 0, 2)
            share = pm.LogitNormal("share_mean", 0, 2, default_transform=_LOG_ODDS)
            concentration = pm.LogNormal("share_concentration", np.log(10), 1.5)
            prior = shape, shape / mean, concentration * share, concentration * (1 - share)
        alpha, beta, a, b = prior

        frequency = pm.Gamma("frequency", alpha, beta, dims=dims)
        large_share = pm.Beta("large_share", a, b, dims=dims)

        pm.Poisson("claims", exposure * frequency, observed=claims, dims=dims)
        pm.Binomial("large", sized, large_share, observed=large, dims=dims)
    return model
