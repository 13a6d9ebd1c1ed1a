"""Point masses. A mixture of them describes a few classes of risk, as in an urn problem."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError, between, positive
from bayesrate.priors.law import Law, Support
from bayesrate.priors.mixtures import Mixture, ZeroInflated


@dataclass(frozen=True)
class Point(Law):
    """A frequency that is known to be `value`."""

    value: Numbers
    family: ClassVar = "point"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        self._require(value=positive)

    @property
    def position(self) -> Numbers:
        return self.support.unconstrain(self.value)

    def mean(self) -> Numbers:
        return self.value

    def variance(self) -> Numbers:
        return 0.0 * self.value

    def tail_rate(self) -> Numbers:
        return np.inf

    def pdf(self, value: Numbers) -> Numbers:
        return np.zeros(np.broadcast(value, self.value).shape)[()]

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        """The log of its mass. A quadrature rule for it has the one node."""
        return np.zeros(np.broadcast(position, self.value).shape)

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        is_past = position >= self.position
        return np.where(is_past, 0, -np.inf), np.where(is_past, -np.inf, 0)

    def unconstrained_at_score(self, score: Numbers) -> Numbers:
        return self.position + np.zeros(np.shape(score))


@dataclass(frozen=True)
class SharePoint(Point):
    """A large share that is known to be `value`."""

    family: ClassVar = "sharepoint"
    support: ClassVar = Support.UNIT

    def __post_init__(self) -> None:
        self._require(value=lambda name, value: between(name, value, 0, 1))


def is_discrete(law: object) -> bool:
    """True for a law with point masses, other than at zero."""
    return isinstance(law, Law) and any(isinstance(part, Point) for _, part in law.components())


def point_masses(discrete: Any, support: Support, role: str) -> Law:
    """A `bayesrate.Discrete` as the prior of `role`."""
    table = discrete.table()
    values, chances = (
        part[table.probabilities > 0] for part in (table.values, table.probabilities)
    )
    highest = 1 if support is Support.UNIT else np.inf
    if len(outside := values[(values < 0) | (values > highest)]):
        raise InputError(
            f"The prior of {role} must lie between 0 and {highest:g}, but it has the value "
            f"{outside[0]:g}. Correct that value."
        )
    if support is Support.UNIT:
        points: list[Law] = [*map(SharePoint, np.clip(values, 1e-300, 1 - 2**-53).tolist())]
        return Mixture(points, chances.tolist()) if points[1:] else points[0]
    if not values.any():
        raise InputError(f"The prior of {role} is 0 for certain. Give it a positive value.")
    zero, rest = float(chances[values == 0].sum()), chances[values > 0]
    points = [*map(Point, values[values > 0].tolist())]
    law = Mixture(points, (rest / rest.sum()).tolist()) if points[1:] else points[0]
    return ZeroInflated(law, zero) if zero else law
