"""Everything that a portfolio's posterior is of, as two arrays, with its prior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.priors.parameters import Parameter
from bayesrate.priors.population import Population
from bayesrate.priors.rated import group_variable


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The *scalars* are the positions of the population's parameters and of any group deviations.

    The *effects* are those of both formulas, without offsets. Each array has a row per draw.
    """

    population: Population
    tariff: Tariff

    @cached_property
    def effects_of(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(len(design.columns) for design in self.tariff.designs.values())])
        return {side: slice(*ends[k : k + 2]) for k, side in enumerate(self.tariff.designs)}

    @property
    def effect_count(self) -> int:
        return sum(len(design.columns) for design in self.tariff.designs.values())

    @cached_property
    def groups(self) -> list[tuple[Parameter, slice]]:
        """Each pooled group's deviation, and where its levels are among the effects."""
        return [
            (
                replace(
                    self.population.group_deviation(side, group),
                    name=f"{group_variable(side, group)}_sd",
                ),
                slice(self.effects_of[side].start + start, self.effects_of[side].start + stop),
            )
            for side, design in self.tariff.designs.items()
            for group, (start, stop) in design.groups.items()
        ]

    @cached_property
    def scalars(self) -> list[Parameter]:
        return [*self.population.parameters(), *(deviation for deviation, _ in self.groups)]

    def _scalar_values(self, scalars: Floats) -> dict[str, Floats]:
        pairs = zip(self.scalars, scalars.T, strict=True)
        return {p.name: p.support.constrain(p.tamed(position)) for p, position in pairs}

    def values(self, scalars: Floats, effects: Floats) -> dict[str, Floats]:
        """The draws by name, as a model has them."""
        values = self._scalar_values(scalars)
        for side, design in self.tariff.designs.items():
            offsets = np.ones((len(effects), len(design.offsets)))
            values[f"{side}_effects"] = np.hstack([effects[:, self.effects_of[side]], offsets])
        return values

    def log_priors(self, scalars: Floats, effects: Floats) -> Floats:
        """By (draw, scalar or effect): the log prior density, but for a constant."""
        pairs = zip(self.scalars, scalars.T, strict=True)
        own = np.transpose([p.hyperprior.unconstrained_log_density(at) for p, at in pairs])
        of_effects, values = np.empty(effects.shape), self._scalar_values(scalars)
        for side, design in self.tariff.designs.items():
            fixed = slice(self.effects_of[side].start, self.effects_of[side].start + design.fixed)
            if not design.fixed:
                continue
            prior = self.population.hyperprior(f"{side}_effect")
            of_effects[:, fixed] = prior.unconstrained_log_density(effects[:, fixed])
        for parameter, levels in self.groups:
            deviation = values[parameter.name][:, None]
            of_effects[:, levels] = -((effects[:, levels] / deviation) ** 2) / 2 - np.log(deviation)
        return np.hstack([own, of_effects])

    def effect_slopes(self, scalars: Floats, effects: Floats) -> tuple[Floats, Floats]:
        """By (draw, effect): the two derivatives of the log prior at one row of effects."""
        step, tiled = 0.01, np.tile(effects, (len(scalars), 1))
        behind, here, ahead = (
            self.log_priors(scalars, tiled + move)[:, len(self.scalars) :]
            for move in (-step, 0, step)
        )
        return (ahead - behind) / (2 * step), (ahead + behind - 2 * here) / step**2
