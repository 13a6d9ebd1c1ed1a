"""The variance between the members of a level, which every model of linear credibility needs.

The members are risks within groups, groups within the portfolio, or the risks' slopes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError, caution, non_negative

ESTIMATORS = ("buhlmann-gisler", "ohlsson", "iterative")


@dataclass(frozen=True)
class Method:
    """How the structure is estimated. `credibility` describes the fields."""

    estimator: str = ESTIMATORS[0]
    balanced: bool = True
    within: str | float | None = None

    def __post_init__(self) -> None:
        if self.estimator not in ESTIMATORS:
            raise InputError(
                f"Unknown estimator '{self.estimator}'. Choose from {', '.join(ESTIMATORS)}."
            )
        if self.within not in (None, "poisson"):
            non_negative("The within variance, unless it is 'poisson',", self.within)


class Members(NamedTuple):
    """Each has a mean, the weight behind it, a parent's position, and a number of copies."""

    means: Floats
    weights: Floats
    parent: Ints
    copies: Floats

    def summed(self, values: Floats) -> Floats:
        return np.bincount(self.parent, self.copies * values).astype(float)

    def pooled(self, weights: Floats) -> Floats:
        """Each parent's mean under these weights."""
        total = self.summed(weights)
        return self.summed(weights * self.means) / np.where(total > 0, total, 1)

    def spread(self, weights: Floats) -> Floats:
        """Each parent's weighted sum of squares."""
        return self.summed(weights * (self.means - self.pooled(weights)[self.parent]) ** 2)

    @property
    def freedom(self) -> Floats:
        """By parent: one less than its number of observed members."""
        return np.maximum(self.summed(np.sign(self.weights)) - 1, 0)


@dataclass(frozen=True, eq=False)
class Level:
    """`members`, whose means have the variance `noise` / weight, and differ by `between`."""

    members: Members
    noise: float
    between: float

    @property
    def factors(self) -> Floats:
        signal = self.members.weights * self.between
        return signal / np.where(signal > 0, signal + self.noise, 1)

    @property
    def upward(self) -> tuple[Floats, Floats, float]:
        """The parents' means and weights, and the noise of one unit of that weight."""
        members = self.members
        weights, noise = (
            (self.factors, self.between) if self.between else (members.weights, self.noise)
        )
        return members.pooled(weights), members.summed(weights), noise


def estimate_level(members: Members, noise: float, estimator: str, what: str) -> Level:
    """Estimate the variance between the members. `what` names them in messages."""
    weights, freedom = members.weights, members.freedom
    total, informs = members.summed(weights), freedom > 0
    if not informs.any():
        raise InputError(
            f"The variance between {what} cannot be estimated: no two of them can be compared. "
            "Give at least two in one group, or leave out that level."
        )
    excess = (members.spread(weights) - freedom * noise)[informs]
    scale = members.summed(weights * (total[members.parent] - weights))[informs] / total[informs]
    between = float(excess.sum() / scale.sum())
    if estimator == "buhlmann-gisler" and (parents := np.count_nonzero(total)) > 1:
        if zeros := parents - np.count_nonzero(excess >= 0):
            caution(
                f"In {zeros:,} of {parents:,} groups the variance between {what} is estimated "
                "below 0, or there is only one of them. It is taken as 0 there, and averaged "
                "with the others. The estimator 'ohlsson' pools the groups instead."
            )
        between = float(np.maximum(excess / scale, 0).sum() / parents) or min(between, 0.0)
    if between <= 0:
        caution(
            f"The between variance is estimated as {between:.4g}: the {what} differ no more than "
            "chance explains. It is taken as 0, so they get no credibility."
        )
        return Level(members, noise, 0.0)
    if estimator == "iterative":
        between = _fixed_point(members, noise)
    return Level(members, noise, between)


def _fixed_point(members: Members, noise: float) -> float:
    """Bichsel and Straub's a = Σ Z (X − X_Z)² / (I − 1), where Z depends on a.

    It has one positive root when the unbiased estimate is positive. Iterating to it can take
    thousands of steps, so it is bracketed.
    """
    weights, freedom = members.weights, members.freedom.sum()
    highest = float(members.spread(np.sign(weights)).sum() / freedom)
    if not noise:
        return highest

    def gap(between: float) -> float:
        return float(members.spread(weights / (weights * between + noise)).sum() - freedom)

    return optimize.brentq(gap, 0, 2 * highest, xtol=1e-300, rtol=1e-13, maxiter=500)
