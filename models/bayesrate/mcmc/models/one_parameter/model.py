"""The model θ ~ prior, X_j | θ ~ likelihood, in PyMC's own densities wherever it has them."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesrate.arrays import Floats
from bayesrate.mcmc.engine import interpreted, sample
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families import distribution
from bayesrate.mcmc.models.one_parameter.translation import pymc_log_density
from bayesrate.mcmc.models.variables import variable
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.priors.law import Law

# The law of a total, from θ, the exposure m and the known parameter.
_NAMED: dict[str, Callable[..., Tensor]] = {
    "Poisson": lambda theta, m, _: pm.Poisson.dist(m * theta),
    "Binomial": lambda theta, m, size: pm.Binomial.dist(np.round(m * size), theta),
    "NegativeBinomial": lambda theta, m, size: pm.NegativeBinomial.dist(n=m * size, p=theta),
    "GammaAmounts": lambda theta, m, shape: pm.Gamma.dist(m * shape, theta),
    "NormalAmounts": lambda theta, m, sd: pm.Normal.dist(m * theta, np.sqrt(m) * sd),
    "Pareto": lambda theta, m, least: pm.Pareto.dist(theta, least),
}


@dataclass(frozen=True)
class Specification:
    """A problem, with the NumPy densities that stand in where PyMC has none.

    `likelihood` is a name with its known parameter, or a function of θ and the exposure. The prior
    has `atoms` with their log probabilities, or the density `log_prior` on `support`, or both.
    `is_cut` says that the observations have narrowed that range. `start` and `width` are roughly
    the posterior's.
    """

    observations: Floats
    exposures: Floats
    likelihood: tuple[str, float] | Callable[[Any, Any], Any]
    takes_exposure: bool
    log_likelihood: Callable[[Floats], Floats]
    prior: Any
    atoms: tuple[Floats, Floats]
    log_prior: Callable[[Floats], Floats] | None
    support: tuple[float, float]
    start: float
    width: float
    is_cut: bool


class _Called(Op):
    """A NumPy log density in the graph, with its slope by differences for a second output."""

    default_output = 0

    def __init__(self, function: Callable[[Floats], Floats], step: float) -> None:
        self.function, self.step = function, step

    def make_node(self, theta: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(theta)], [pt.dscalar(), pt.dscalar()])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        theta = float(inputs[0])
        step = min(self.step, 1e-5 * abs(theta)) or self.step
        with np.errstate(all="ignore"):
            lower, value, upper = self.function(theta + step * np.arange(-1.0, 2))
            slope = (upper - lower) / (2 * step)
        outputs[0][0] = np.array(np.fmax(value, -np.inf))
        outputs[1][0] = np.array(slope if np.isfinite(slope) else 0.0)

    def L_op(self, inputs: list[Tensor], outputs: list[Tensor], slopes: list[Tensor]) -> Any:
        return [slopes[0] * outputs[1]]

    pullback = L_op  # Its name from PyTensor 3 on.


def sample_one_parameter(
    given: Specification, settings: Sampling
) -> tuple[pm.Model, Run, list[str]]:
    """The model, its draws, and the names of the densities that it shares with the quadrature."""
    shared: list[str] = []
    with pm.Model() as model, interpreted():
        if given.log_prior is None:
            _add_classes(given, shared)
        else:
            theta = _theta(given, shared)
            _add_observations(given, theta, shared)
    if len(given.atoms[0]):
        settings = replace(settings, sampler="pymc")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        run = sample(model, settings, ["class" if given.log_prior is None else "theta"])
    return model, run, shared


def _theta(given: Specification, shared: list[str]) -> Tensor:
    prior, (low, high) = given.prior, given.support
    if isinstance(prior, Law) and (zero := prior.mass_at_zero()):
        active = variable("active_theta", prior.law)  # type: ignore[attr-defined]
        return pm.Deterministic("theta", active * pm.Bernoulli("is_active", 1 - zero, initval=1))
    if (isinstance(prior, Law) or hasattr(prior, "owner")) and not given.is_cut:
        return variable("theta", prior, initval=given.start)
    bounds = [end if np.isfinite(end) else None for end in (low, high)]
    transform = None if bounds == [None, None] else pm.distributions.transforms.Interval(*bounds)
    theta = pm.Flat("theta", default_transform=transform, initval=given.start)
    law = distribution(prior) if isinstance(prior, Law) else prior
    if (density := pymc_log_density(law, theta)) is None:
        assert given.log_prior
        density = _Called(given.log_prior, 1e-4 * given.width)(theta)
        shared.append("prior density")
    pm.Potential("prior", density)
    return theta


def _log_likelihood(given: Specification, theta: Any) -> Tensor | None:
    """In PyMC's densities, or None if the likelihood cannot be put into them."""
    values, exposures = given.observations, given.exposures
    if isinstance(given.likelihood, tuple):
        name, known = given.likelihood
        return pm.logp(_NAMED[name](theta, exposures, known), values).sum()
    terms = []
    # A function that was written for numbers can fail on a tensor in any way.
    with suppress(Exception):
        for exposure in np.unique(exposures).tolist():
            if exposure != 1 and not given.takes_exposure:
                return None
            term = pymc_log_density(
                given.likelihood(theta, exposure), values[exposures == exposure]
            )
            if term is None:
                return None
            terms.append(term.sum())
        return pt.sum(terms)
    return None


def _add_observations(given: Specification, theta: Tensor, shared: list[str]) -> None:
    if not len(given.observations):
        return
    if isinstance(given.likelihood, tuple):
        name, known = given.likelihood
        law = _NAMED[name](theta, given.exposures, known)
        law = pm.distributions.shape_utils.change_dist_size(law, len(given.observations))
        pm.modelcontext(None).register_rv(law, "observations", observed=given.observations)
        return
    if (term := _log_likelihood(given, theta)) is None:
        term = _Called(given.log_likelihood, 1e-4 * given.width)(theta)
        shared.append("likelihood")
    pm.Potential("observations", term)


def _add_classes(given: Specification, shared: list[str]) -> None:
    values, logs = given.atoms
    evidence = given.log_likelihood(values)
    # A sampler that proposes classes at random would seldom meet the likely ones among thousands.
    kept = logs + evidence > np.nanmax(logs + evidence) - 30 if len(values) > 50 else logs > -np.inf
    values, logs, evidence = values[kept], logs[kept], evidence[kept]
    chances = np.exp(logs - logs.max())
    chosen = pm.Categorical("class", chances / chances.sum(), initval=np.argmax(logs + evidence))
    theta = pm.Deterministic("theta", pt.as_tensor(values)[chosen])
    if isinstance(given.likelihood, tuple):
        _add_observations(given, theta, shared)
        return
    labels = [int(value) if value.is_integer() else value for value in values.tolist()]
    terms = [_log_likelihood(given, label) for label in labels] if len(labels) <= 50 else [None]
    if any(term is None for term in terms):
        terms = list(evidence)
        shared.append("likelihood")
    pm.Potential("observations", pt.stack(terms)[chosen])
