"""The scalar parameters of a population, with their default hyperpriors."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from bayesrate.arrays import Numbers
from bayesrate.priors import maths
from bayesrate.priors.class_means import log_odds_names
from bayesrate.priors.components import (
    names_in,
)
from bayesrate.priors.families import Beta, Gamma, Normal
from bayesrate.priors.family import DEVIATION, Range
from bayesrate.priors.law import Law, Support
from bayesrate.priors.specs import parse_law

if TYPE_CHECKING:
    from bayesrate.priors.population import Population

_EFFECT_PRIOR = Normal(0, 2.5)
_GROUP_SD_PRIOR = Gamma(1.5, 2)
# Claim frequencies commonly move by a few per cent in a year, and seldom by more than fifteen.
_CALENDAR_SD_PRIOR = Gamma(1.5, 30)
_CHANCE = Range((-20.0, 20.0), (-20.0, 20.0))
_STEP = Range(DEVIATION.limits, (-10.0, 3.0))
_CORRELATION = Range((-6.0, 6.0), (-4.5, 4.5))
_LOG_ODDS = Range(bounds=(-40.0, 40.0))
_ANY_NUMBER = Range((-1e8, 1e8), (-1e8, 1e8))
_parsed = cache(parse_law)


@dataclass(frozen=True)
class Parameter:
    """A scalar parameter of a population. A correlation's hyperprior is a law of (1 + ρ)/2."""

    name: str
    support: Support
    hyperprior: Any
    range: Range

    @classmethod
    def of(cls, name: str, hyperprior: Law | str, range: Range | None = None) -> "Parameter":
        """The parameter with this default hyperprior, whose support it takes."""
        law = _parsed(hyperprior) if isinstance(hyperprior, str) else hyperprior
        usual = {Support.UNIT: _CHANCE, Support.REAL: _ANY_NUMBER}.get(law.support, Range())
        return cls(name, law.support, law, range or usual)

    def hyperprior_at(self, score: Numbers) -> Numbers:
        """The value at this normal score of the hyperprior, which must be a `Law`."""
        return self.support.constrain(self.tamed(self.hyperprior.unconstrained_at_score(score)))

    def tamed(self, position: Numbers) -> Numbers:
        """The position itself within the limits. Beyond them, it grows only as its logarithm.

        Half of Gamma(0.001, 0.001) lies below 1e-300, where no family can be computed. This keeps
        that mass, and the order of its values, at a place that is as good as zero.
        """
        inside = maths.clip(position, *self.range.limits)
        return inside * (1 + maths.log(1 + abs(position - inside)) / 16)


def default_parameters(population: "Population") -> dict[str, Parameter]:
    """By name: everything that has a hyperprior, with its default one."""
    found = _side_defaults(population, "frequency")
    if "zero" in names_in(population.point_masses or population.frequency):
        found.append(Parameter.of("frequency_zero", Beta(1, 2), _CHANCE._replace(edge=-20.0)))
    if population.share:
        found += _side_defaults(population, "share")
    if population.correlated and not population.is_joint:
        found.append(Parameter("correlation", Support.CORRELATION, Beta(2, 2), _CORRELATION))
    for side, formula in (("frequency", population.formula), ("share", population.share_formula)):
        if formula:
            found.append(Parameter.of(f"{side}_effect", _EFFECT_PRIOR))
            found.append(Parameter.of(f"{side}_group_sd", _GROUP_SD_PRIOR, DEVIATION))
    if population.exposure_power:
        found.append(Parameter.of("frequency_effect", _EFFECT_PRIOR))
    if population.calendar:
        found.append(Parameter.of("calendar_sd", _CALENDAR_SD_PRIOR, DEVIATION))
    return {parameter.name: parameter for parameter in found}


def _side_defaults(population: "Population", side: str) -> list[Parameter]:
    components = population.components(side)
    first = components[0].family
    found = []
    if first.level:
        found = [Parameter.of(population.level(side), first.hyperpriors[first.level])]
    if side == "share" and population.thresholds:
        found = [
            Parameter.of(name, Normal(0, 2), _LOG_ODDS)
            for name in log_odds_names(population.classes)
        ]
    found += [
        Parameter.of(name, family.hyperpriors[own], family.ranges.get(own))
        for family, names in components
        for own, name in names.items()
    ]
    for k in range(2, len(components) + 1):
        found.append(Parameter.of(f"{side}_weight_{k}", Beta(2, 2)))
        found.append(Parameter.of(f"{side}_step_{k}", Gamma(3, 2), _STEP))
    return found
