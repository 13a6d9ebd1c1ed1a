"""The common distributions from PyMC to SciPy, and back.

PyMC has no variances and few tails, which quadrature needs. SciPy has no gradients, which NUTS
needs. Either way the two libraries' densities stay apart, so a cross-check compares them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import stats

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.mcmc.engine import interpreted
from bayesrate.mcmc.models.densities import Tensor

# By the name of PyTensor's random variable, from its parameters in order.
_TO_SCIPY: dict[str, Callable[..., Any]] = {
    "bernoulli": stats.bernoulli,
    "beta": stats.beta,
    "beta_binomial": stats.betabinom,
    "binomial": stats.binom,
    "categorical": lambda p: stats.rv_discrete(values=(range(len(p)), p)) if p.ndim == 1 else None,
    "cauchy": stats.cauchy,
    "diracdelta": lambda value: stats.binom(0, 0.5, value),
    "discrete_uniform": lambda low, high: stats.randint(low, high + 1),
    "exponential": lambda scale: stats.expon(0, scale),
    "gamma": lambda shape, scale: stats.gamma(shape, 0, scale),
    "geometric": stats.geom,
    "gumbel": stats.gumbel_r,
    "halfcauchy": lambda scale: stats.halfcauchy(0, scale),
    "halfnormal": stats.halfnorm,
    "invgamma": lambda shape, scale: stats.invgamma(shape, 0, scale),
    "laplace": stats.laplace,
    "logistic": stats.logistic,
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu)),
    "negative_binomial": stats.nbinom,
    "normal": stats.norm,
    "pareto": lambda index, least: stats.pareto(index, 0, least),
    "poisson": stats.poisson,
    "t": stats.t,
    "triangular": lambda a, mode, b: stats.triang((mode - a) / (b - a), a, b - a),
    "truncated_normal": lambda mu, sd, a, b: stats.truncnorm((a - mu) / sd, (b - mu) / sd, mu, sd),
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "wald": lambda mu, lam, shift: stats.invgauss(mu / lam, shift, lam),
    "weibull": lambda shape, scale: stats.weibull_min(shape, 0, scale),
}

# By SciPy's name, from its shapes and its scale. The location is taken off the value.
_TO_PYMC: dict[str, Callable[..., Tensor]] = {
    "bernoulli": lambda p, _: pm.Bernoulli.dist(p),
    "binom": lambda n, p, _: pm.Binomial.dist(n, p),
    "expon": lambda scale: pm.Exponential.dist(1 / scale),
    "gamma": lambda a, scale: pm.Gamma.dist(a, 1 / scale),
    "geom": lambda p, _: pm.Geometric.dist(p),
    "halfnorm": pm.HalfNormal.dist,
    "invgamma": pm.InverseGamma.dist,
    "invgauss": lambda mu, scale: pm.Wald.dist(mu * scale, scale),
    "lognorm": lambda s, scale: pm.LogNormal.dist(pt.log(scale), s),
    "nbinom": lambda n, p, _: pm.NegativeBinomial.dist(n=n, p=p),
    "norm": lambda scale: pm.Normal.dist(0, scale),
    "pareto": pm.Pareto.dist,
    "poisson": lambda mu, _: pm.Poisson.dist(mu),
    "t": lambda df, scale: pm.StudentT.dist(df, sigma=scale),
    "uniform": lambda scale: pm.Uniform.dist(0, scale),
    "weibull_min": pm.Weibull.dist,
}


def as_scipy(law: Tensor) -> Any:
    """A frozen SciPy law; for a mixture, its weights and a list of such laws; or else None."""
    node = law.owner
    if node is None or not hasattr(node.op, "dist_params"):
        return None
    if type(node.op).__name__.endswith("MixtureRV"):
        weights, *parts = node.op.dist_params(node)
        return (_value(weights), list(map(as_scipy, parts))) if len(parts) > 1 else None
    build = _TO_SCIPY.get(node.op.name)
    return build(*map(_value, node.op.dist_params(node))) if build else None


def _value(parameter: Tensor) -> Floats:
    with interpreted():
        return np.asarray(parameter.eval(), dtype=float)


def as_density(prior: Tensor) -> tuple[Callable[[Floats], Floats], Floats, tuple[float, float]]:
    """For a prior that SciPy lacks: its log density, values spread over it, and a range for it."""
    theta = pt.dvector("theta")
    try:
        if prior.ndim or not prior.dtype.startswith("float"):
            raise NotImplementedError
        with interpreted():
            density = pytensor.function([theta], pm.logp(prior, theta))
            draws = pm.draw(
                pm.distributions.shape_utils.change_dist_size(prior, 400), random_seed=0
            )
    except (NotImplementedError, ValueError):
        raise InputError(
            "This PyMC prior cannot be integrated. Give one continuous distribution made with "
            ".dist(), or list the values of a discrete one in a Discrete."
        ) from None
    beyond = np.logspace(-12, 12, 97)
    is_positive, is_share = (not np.isfinite(density(at)).any() for at in (-beyond, 1 + beyond))
    low = 0.0 if is_positive and draws.min() >= 0 else -np.inf
    high = 1.0 if is_share and low == 0 and draws.max() <= 1 else np.inf
    return density, np.quantile(draws, np.linspace(0, 1, 25)), (low, high)


def pymc_log_density(law: Any, value: Any) -> Tensor | None:
    """PyMC's log density of its own law or a common SciPy one, whose parameters may be tensors."""
    if hasattr(law, "owner"):
        return pm.logp(law, value)
    if (name := getattr(getattr(law, "dist", None), "name", None)) not in (
        *_TO_PYMC,
        "beta",
        "lomax",
    ):
        return None
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    *shapes, loc, scale = (pt.cast(pt.as_tensor(given[key]), "float64") for key in names)
    if name == "beta":
        return pm.logp(pm.Beta.dist(*shapes), (value - loc) / scale) - pt.log(scale)
    if name == "lomax":
        return pm.logp(pm.Pareto.dist(*shapes, scale), value - loc + scale)
    return pm.logp(_TO_PYMC[str(name)](*shapes, scale), value - loc)
