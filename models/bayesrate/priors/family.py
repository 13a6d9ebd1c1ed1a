"""`Family`: a law that depends on named parameters, which a portfolio's claims can estimate."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bayesrate.arrays import Numbers
from bayesrate.priors.law import Law

# The default hyperpriors of a level.
MEAN_FREQUENCY = f"lognormal:{math.log(0.1)},2"
TYPICAL_SHARE = "logitnormal:0,2"


class Range(NamedTuple):
    """How far a parameter need go, on the unconstrained scale.

    Beyond `limits` the population no longer changes in any real way. Maximum likelihood searches
    within `bounds`, and `edge` is the bound, if any, at which the parameter stops mattering.
    """

    limits: tuple[float, float] = (-33.0, 33.0)
    bounds: tuple[float, float] = (math.log(1e-6), math.log(1e8))
    edge: float = math.nan


# Risks are all alike when a precision is infinite: their relative variance is about its inverse.
PRECISION = Range(edge=math.log(1e8))
# They are all alike when a deviation, which is that of log θ or logit θ, is zero.
DEVIATION = Range((-9.0, 3.0), (math.log(1e-4), math.log(20)), edge=math.log(1e-4))


@dataclass(frozen=True)
class Family:
    """How the law of a frequency or a share depends on named parameters.

    A `Law` has its numbers fixed. To learn them from a portfolio, every method needs to know what
    they are called, where they may lie and what is believed of them. A family says that once.

    Parameters
    ----------
    build
        Makes the law. It is given the level and then the other parameters by name, as arrays or
        PyTensor variables, so it uses arithmetic and `bayesrate.priors.maths` alone. A share's
        level comes as its logit, which keeps its digits near 1.
    hyperpriors
        Each parameter's default hyperprior, whose support is the parameter's. A spec such as
        ``"gamma:2,2"`` spares one family's file from importing another's. The first parameter is
        the level, on which rating factors act. A frequency's level is its mean, and changes the
        scale of the law alone.
    ranges
        Where a parameter is a `PRECISION` or a `DEVIATION`, or needs a `Range` of its own.
    additive
        A share's parameters that add up over size classes, as a Dirichlet's concentration does.

    Examples
    --------
    >>> from bayesrate.priors.families import Gamma
    >>> exponential = Family(lambda mean: Gamma(1, rate=1 / mean), {"mean": "lognormal:-2,2"})
    >>> exponential.law(0.1, {})
    Gamma(shape=1, rate=10.0)
    """

    build: Callable[..., Law]
    hyperpriors: Mapping[str, Law | str]
    ranges: Mapping[str, Range] = field(default_factory=dict)
    additive: tuple[str, ...] = ()

    @property
    def level(self) -> str:
        """The name of the parameter on which rating factors act."""
        return next(iter(self.hyperpriors))

    @property
    def others(self) -> list[str]:
        """The names of the other parameters, which say how risks differ."""
        return list(self.hyperpriors)[1:]

    def law(self, level: Numbers, others: Mapping[str, Numbers], within: Numbers = None) -> Law:
        """The law at these values.

        For a split of only some of the size classes, `within` is their mean share of all claims.
        """
        parts = {} if within is None else {name: others[name] * within for name in self.additive}
        return self.build(level, **{**others, **parts})
