"""A population's parameters and rating-factor effects, as PyMC variables."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayesrate.arrays import Floats
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.timing import WALK
from bayesrate.experience.patterns import Patterns
from bayesrate.mcmc.models import sichel
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families import log_density
from bayesrate.mcmc.models.levels import UNCONSTRAINED, is_few_fleets, place
from bayesrate.mcmc.models.variables import as_data, custom, unconstrained, variable
from bayesrate.priors.class_means import class_means, log_odds_names
from bayesrate.priors.families import LogNormal, Normal
from bayesrate.priors.law import Law, Support
from bayesrate.priors.parameters import Parameter
from bayesrate.priors.population import Population
from bayesrate.priors.rated import group_variable


class Scaled(Transform):
    """Sample value × scale, where the scale is the variable's last parameter."""

    name = "scaled"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value * inputs[-1]

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value / inputs[-1]

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.zeros_like(value) - pt.log(inputs[-1])


class Sinh(Transform):
    """Sample arcsinh(value), which brings a plateau thousands of units long next to a peak."""

    name = "sinh"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.arcsinh(value)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.sinh(value)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.log(pt.cosh(value))


def _is_vague(parameter: Parameter) -> bool:
    """Whether the hyperprior is too wide for PyMC's own transform and starting point."""
    if not isinstance(law := parameter.hyperprior, Law):
        return False
    if isinstance(law, LogNormal) and law.sigma > 3:
        return True  # PyMC would start at its mean, e^(σ²/2).
    below, above = law.unconstrained_log_tails(np.array(parameter.range.limits))
    return bool(max(below[0], above[1]) > np.log(1e-3))


def _scalar(name: str, parameter: Parameter) -> Tensor:
    """A variable with the parameter's hyperprior. A vague one is sampled as a log or logit."""
    if not _is_vague(parameter):
        return variable(name, parameter.hyperprior)
    position = custom(
        f"{name}_unconstrained",
        as_data(f"{name}_prior", parameter.hyperprior),
        [],
        lambda value, law: log_density(law, value),
        lambda rng, size, law: law.sample_unconstrained(rng, size),
        support_point=lambda rv, *_: pt.zeros_like(rv),
        default_transform=Sinh(),
    )
    maps = {Support.POSITIVE: pt.exp, Support.REAL: pt.identity}
    constrain = maps.get(parameter.support, pt.sigmoid)
    return pm.Deterministic(name, constrain(parameter.tamed(position)))


def _scaled_normal(name: str, law: Law, scale: Tensor, dim: str) -> Tensor:
    """A normal variable, sampled on a scale that makes its posterior deviation near 1."""
    return custom(
        name,
        law,
        [scale],
        lambda value, law, _: log_density(law, value),
        lambda rng, size, law, _: law.sample(size, rng),
        default_transform=Scaled(),
        dims=dim,
    )


def add_hyperparameters(
    population: Population, tariff: Tariff, patterns: Patterns
) -> dict[str, Tensor]:
    """Create the variables, and return them as `Population.prior` wants them."""
    values: dict[str, Tensor] = {}
    if population.frequency == "gig":
        pair = [p for p in population.parameters() if p.name in sichel.NAMES]
        if all(isinstance(p.hyperprior, Law) and not _is_vague(p) for p in pair):
            values |= sichel.order_and_concentration(*(p.hyperprior for p in pair))
    # A level that has a placement comes last, because its coordinate depends on the others.
    placed = set(UNCONSTRAINED) if is_few_fleets(patterns) else {"share_median"}
    for parameter in sorted(population.parameters(), key=lambda p: p.name in placed):
        name, prior = parameter.name, parameter.hyperprior
        if name in values:
            continue
        if parameter.support is Support.CORRELATION:
            values[name] = pm.Deterministic(name, 2 * _scalar("correlation_unit", parameter) - 1)
        elif _is_vague(parameter):
            values[name] = _scalar(name, parameter)
        elif (
            name in placed
            and isinstance(prior, Law)
            and (at := place(name, values, patterns, population))
        ):
            position = unconstrained(UNCONSTRAINED[name], as_data(f"{name}_prior", prior), at)
            constrain = pt.sigmoid if parameter.support is Support.UNIT else pt.exp
            values[name] = pm.Deterministic(name, constrain(position))
        else:
            values[name] = variable(name, prior)
    if population.thresholds:
        _add_class_means(population.classes, values)
    for side, design in tariff.designs.items():
        values[f"{side}_effects"] = _effects(
            population, side, design, _information(side, design, patterns)
        )
    return values


def _add_class_means(classes: int, values: dict[str, Tensor]) -> None:
    """The log odds and the shares of numbered classes as two vectors, for the trace."""
    coords = {"class": range(1, classes + 1), "upper_class": range(2, classes + 1)}
    pm.modelcontext(None).add_coords(coords)
    odds = [values[name] for name in log_odds_names(classes)]
    pm.Deterministic("share_log_odds", pt.stack(odds), dims="upper_class")
    means = class_means(values, classes, 0.0)
    pm.Deterministic("share_mean", pt.stack(means), dims="class")


def _information(side: str, design: Design, patterns: Patterns) -> Floats:
    """Roughly the precision with which the data fix each pooled level."""
    rating = patterns.rating
    assert rating
    if side == "frequency":
        claims = patterns.weight[rating.spell_pattern] * rating.spell_claims
        known = claims @ rating.spell_factors.only(slice(design.fixed, None))
        if WALK in design.groups:  # A step is known as well as the two periods that it joins.
            start, stop = design.groups[WALK]
            before = claims @ (np.asarray(rating.spell_factors.only(range(start, stop - 1))) < 0)
            periods = np.diff([0, *before, claims.sum()]) + 0.5
            steps = np.append(1 / (1 / periods[1:] + 1 / periods[:-1]), 0)
            known[start - design.fixed : stop - design.fixed] = steps
        return known
    large, small = (
        (patterns.weight * count) @ rating.share_factors.only(slice(design.fixed, None))
        for count in patterns.leaning
    )
    return large * small / (large + small + 1)


def _effects(population: Population, side: str, design: Design, information: Floats) -> Tensor:
    model, parts = pm.modelcontext(None), []
    if design.fixed:
        model.add_coord(dim := f"{side}_fixed_term", design.columns[: design.fixed])
        name, prior = f"{side}_fixed", population.hyperprior(f"{side}_effect")
        if isinstance(prior, Normal):
            scale = pm.Data(f"{side}_column_sd", np.array(design.scale[: design.fixed]))
            parts.append(_scaled_normal(name, as_data(f"{name}_prior", prior), scale, dim))
        else:
            parts.append(variable(name, prior, dims=(dim,)))
    for group, (start, stop) in design.groups.items():
        name = group_variable(side, group)
        model.add_coord(f"{name}_level", design.columns[start:stop])
        deviation = _scalar(f"{name}_sd", population.group_deviation(side, group))
        known = pm.Data(
            f"{name}_information", information[start - design.fixed : stop - design.fixed]
        )
        # Non-centred where a level has little data, and centred where it has much.
        scale = pt.sqrt(deviation**-2 + known)
        parts.append(_scaled_normal(f"{name}_pooled", Normal(0, deviation), scale, f"{name}_level"))
    parts += [pt.ones(len(design.offsets))] if design.offsets else []
    model.add_coord(f"{side}_term", design.terms)
    return pm.Deterministic(f"{side}_effects", pt.concatenate(parts), dims=f"{side}_term")
