"""`credibility_premium`: the way in."""

from dataclasses import fields
from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.bayes_premium.answer import CredibilityPremium
from bayesrate.bayes_premium.conjugate import Named, Pareto, named_likelihood
from bayesrate.bayes_premium.likelihood import as_function
from bayesrate.bayes_premium.problem import Problem
from bayesrate.bayes_premium.sampled import sampled
from bayesrate.errors import InputError, caution, positive
from bayesrate.mcmc.settings import Sampling
from bayesrate.premiums.loss import Discrete
from bayesrate.priors.derived.points import Point, is_discrete
from bayesrate.priors.prior import Prior
from bayesrate.priors.specs import parse_law

_METHODS = ("exact", "formula", "quadrature", "mcmc")


def credibility_premium(
    observations: Numbers,
    likelihood: Any,
    prior: Any,
    *,
    exposures: Numbers = None,
    horizon: float = 1.0,
    method: str = "exact",
    **options: Any,
) -> CredibilityPremium:
    """The Bayes and the Bühlmann premium of one risk, under any likelihood and any prior.

    Given θ, one unit of exposure has the mean μ(θ) and the variance σ²(θ). The Bayes premium is
    the posterior mean of μ(θ). The Bühlmann premium is Z X̄ + (1 − Z) E μ(θ), where
    Z = n / (n + E σ²(θ) / Var μ(θ)) and n is the exposure seen (Bühlmann 1967).

    Parameters
    ----------
    observations
        Each period's claim count or loss.
    likelihood
        A function from θ to a SciPy, PyMC or bayesrate distribution; a dict of them by class; or
        a name. With a `Gamma` prior, ``"poisson"`` (θ is the mean), ``"exponential"`` and
        ``"gamma"`` (the rate) and ``"pareto"`` (the tail index) are conjugate. With a `Beta`
        prior of the chance of success, so are ``"bernoulli"``, ``"binomial"``, ``"geometric"``
        and ``"negative binomial"``, of which the last two count failures. So is ``"normal"``
        with a `Normal` prior. For ``"pareto"`` the estimates are of the index, as in actuar.
    prior
        The law of θ: one of bayesrate's, a `Discrete` of risk classes, a frozen SciPy
        distribution, or a PyMC one made with ``.dist``.
    exposures
        The units of exposure of which each observation is the total: 1 by default. A function
        that takes a second argument is given the exposure, and returns the law of that total.
    horizon
        The exposure to be priced.
    method
        ``"formula"``, ``"quadrature"`` or ``"mcmc"``, which is cross-checked. ``"exact"`` is the
        formula where there is one, and else quadrature.
    **options
        A named likelihood's known parameter: `size` (binomial, negative binomial), `shape`
        (gamma), `sd` (normal) or `minimum` (pareto). For MCMC, any field of `Sampling`.

    Returns
    -------
    CredibilityPremium
        With `bayes`, `buhlmann`, `factor`, `collective`, `epv`, `vhm`, the `posterior` and the
        `predictive` law.

    Examples
    --------
    >>> import bayesrate as br
    >>> answer = br.credibility_premium([100, 950, 450], "exponential", br.Gamma(4, rate=1000))
    >>> round(answer.bayes, 2), answer.factor
    (416.67, 0.5)
    >>> drivers = br.Discrete([0.05, 0.3], [0.8, 0.2])
    >>> answer = br.credibility_premium([0, 2, 1], "poisson", drivers)
    >>> round(answer.bayes, 4), round(answer.buhlmann, 4)
    (0.2906, 0.3077)
    """
    if method not in _METHODS:
        raise InputError(f"Unknown method '{method}'. Choose from {', '.join(_METHODS)}.")
    settings = {f.name: options.pop(f.name) for f in fields(Sampling) if f.name in options}
    if settings and method != "mcmc":
        raise InputError(f"{next(iter(settings))} is for sampling. Add method='mcmc'.")
    if options and not isinstance(likelihood, str):
        raise InputError(
            f"Unknown keyword {next(iter(options))}. Only a named likelihood takes one."
        )
    function = (
        named_likelihood(likelihood, options)
        if isinstance(likelihood, str)
        else as_function(likelihood)
    )
    if isinstance(function, Pareto) and horizon != 1:
        raise InputError("The pareto likelihood is that of one amount. Leave out horizon.")
    problem = Problem(
        *_observed(observations, exposures, function),
        function,
        _law_of_theta(prior),
        positive("horizon", horizon),
    )
    if method == "formula" and not problem.is_conjugate:
        raise InputError(
            "There is a formula only for a named likelihood with its conjugate prior, given as "
            "bayesrate's Gamma, Beta or Normal. Use method='quadrature'."
        )
    # The quadrature tries values of θ at which a law's own arithmetic overflows.
    with np.errstate(all="ignore"):
        is_closed = problem.is_conjugate and method != "quadrature"
        answer = problem.solve("formula" if is_closed else "quadrature")
        if method == "mcmc":
            answer = sampled(problem, answer, Sampling(**settings))
    caution(*answer.warnings, *answer.failures)
    return answer


def _law_of_theta(prior: Any) -> Any:
    """The law that a spec or a `Prior` stands for, with point masses as a `Discrete`."""
    if isinstance(prior, Prior):
        if prior.splits:
            raise InputError("Here θ is one number. Give the Prior's frequency alone, or use fit.")
        prior = prior.frequency
    law = parse_law(prior) if isinstance(prior, str) else prior
    if not is_discrete(law):
        return law
    chances, parts = zip(*law.components(), strict=True)
    if not all(isinstance(part, Point) for part in parts):
        raise InputError("The prior mixes point masses with a density. Give one or the other.")
    return Discrete([0, *(part.value for part in parts)], [law.mass_at_zero() or 0, *chances])


def _observed(observations: Numbers, exposures: Numbers, function: Any) -> tuple[Floats, Floats]:
    """The checked observations and exposures, without the periods that had neither."""
    try:
        values = np.atleast_1d(np.asarray(observations, dtype=float))
        sizes = np.asarray(1.0 if exposures is None else exposures, dtype=float)
    except (TypeError, ValueError):
        values = sizes = np.empty((0, 0))
    if values.ndim != 1 or sizes.shape not in ((), values.shape):
        raise InputError("Give the observations as a list of numbers, and one exposure for each.")
    sizes = np.broadcast_to(sizes, values.shape)
    rules = {
        "a finite number. Leave out a period that was not observed": np.isfinite(values),
        "0, unless its exposure is a finite number above 0": np.isfinite(sizes)
        & ((sizes > 0) | ((sizes == 0) & (values == 0))),
    }
    if isinstance(function, Named):
        rules[function.allowed] = function.allows(values, sizes)
    for wanted, holds in rules.items():
        if not holds.all():
            k = int(holds.argmin())
            raise InputError(
                f"Observation {k + 1} is {values[k]:g}, on an exposure of {sizes[k]:g}. "
                f"It must be {wanted}."
            )
    return values[sizes > 0], sizes[sizes > 0]
