"""`fit`: the way in. It fits a model, and then checks what the sampler drew."""

import warnings
from typing import Any

from bayesrate.checks.cross_check.fits import attach_cross_check
from bayesrate.errors import BayesrateWarning
from bayesrate.fitting import entry


def fit(
    data: Any,
    prior: Any = None,
    *,
    method: str = "mcmc",
    model: Any = None,
    latent: bool = False,
    cross_check: bool = True,
    **options: Any,
) -> Any:
    """Fit one risk under a given prior, or learn the prior of a portfolio."""
    result = entry.fit(data, prior, method=method, model=model, latent=latent, **options)
    if result.run:
        attach_cross_check(result, cross_check)
    for failure in result.failures:
        warnings.warn(failure, BayesrateWarning, stacklevel=2)
    return result
