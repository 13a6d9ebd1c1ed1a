"""A population's parameters and rating-factor effects, as PyMC variables."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayesrate.arrays import Floats
from bayesrate.experience.design import Design
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.tariff import Tariff
from bayesrate.mcmc.densities import Tensor
from bayesrate.mcmc.variables import variable
from bayesrate.priors.families import Normal
from bayesrate.priors.law import Support
from bayesrate.priors.population import Population

PYTENSOR = SimpleNamespace(log=pt.log, exp=pt.exp, sigmoid=pt.sigmoid)


class Scaled(Transform):
    """Sample value × scale(inputs), chosen so that the product has a deviation near 1."""

    name = "scaled"
    ndim_supp = 0

    def __init__(self, scale: Callable[..., Tensor]) -> None:
        self.scale = scale

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value * self.scale(*inputs)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value / self.scale(*inputs)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return -pt.log(self.scale(*inputs)) + pt.zeros_like(value)


def add_hyperparameters(
    population: Population, tariff: Tariff, patterns: Patterns
) -> dict[str, Tensor]:
    """Create the variables, and return them as `Population.prior` wants them."""
    values = {}
    for parameter in population.parameters():
        if parameter.support is Support.CORRELATION:
            unit = variable("correlation_unit", parameter.hyperprior)
            values[parameter.name] = pm.Deterministic(parameter.name, 2 * unit - 1)
        else:
            values[parameter.name] = variable(parameter.name, parameter.hyperprior)
    for side, design in tariff.designs.items():
        values[f"{side}_effects"] = _effects(
            population, side, design, _information(side, design, patterns)
        )
    return values


def _information(side: str, design: Design, patterns: Patterns) -> Floats:
    """Roughly the precision with which the data fix each pooled level."""
    rating = patterns.rating
    assert rating
    if side == "frequency":
        claims = patterns.weight[rating.spell_pattern] * rating.spell_claims
        return claims @ rating.spell_factors[:, design.fixed :]
    large, small = (
        (patterns.weight * count) @ rating.share_factors[:, design.fixed :]
        for count in (patterns.large, patterns.small)
    )
    return large * small / (large + small + 1)


def _effects(population: Population, side: str, design: Design, information: Floats) -> Tensor:
    model, parts = pm.modelcontext(None), []
    if design.fixed:
        model.add_coord(f"{side}_fixed_term", design.columns[: design.fixed])
        prior, options = population.hyperprior(f"{side}_effect"), {}
        if isinstance(prior, Normal):
            scale = pm.Data(f"{side}_column_sd", np.array(design.scale[: design.fixed]))
            options["default_transform"] = Scaled(lambda *_: scale)
        parts.append(variable(f"{side}_fixed", prior, dims=(f"{side}_fixed_term",), **options))
    for group, (start, stop) in design.groups.items():
        name = f"{side}_{group}".replace("/", "_")
        model.add_coord(f"{name}_level", design.columns[start:stop])
        deviation = variable(f"{name}_sd", population.hyperprior(f"{side}_group_sd"))
        known = pm.Data(
            f"{name}_information", information[start - design.fixed : stop - design.fixed]
        )
        # Non-centred where a level has little data, and centred where it has much.
        transform = Scaled(lambda *inputs, known=known: pt.sqrt(inputs[-1] ** -2 + known))
        parts.append(
            pm.Normal(
                f"{name}_pooled", 0, deviation, dims=f"{name}_level", default_transform=transform
            )
        )
    model.add_coord(f"{side}_term", design.columns)
    return pm.Deterministic(f"{side}_effects", pt.concatenate(parts), dims=f"{side}_term")
