"""`Severities`: what a claim of each size class costs, and the loss's moments that follow."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.premiums.severity.base import Severity
from bayesrate.premiums.severity.listed import ListedSeverity
from bayesrate.premiums.severity.pareto import ShapePosterior

# From one fixed amount per class: the loss's mean, process variance and parameter variance.
FixedMoments = Callable[[Floats], tuple[Numbers, Numbers, Numbers]]


@dataclass(frozen=True, eq=False)
class Severities:
    """One `Severity` per size class, from the smallest claims to the largest.

    A learned tail is uncertain, and all claims share that doubt. So the top class has one law for
    each retained draw of its parameters.

    Attributes
    ----------
    lower, top, mass
        The law of each class but the last; the last one's laws; and the probability of each.
    shape
        The posterior of the tail's shape, where it was learned and no limit caps it.
    """

    lower: tuple[Severity, ...]
    top: tuple[Severity, ...]
    mass: Floats = field(default_factory=lambda: np.ones(1))
    shape: ShapePosterior | None = None

    @classmethod
    def of(cls, laws: Sequence[Severity]) -> Self:
        return cls(tuple(laws[:-1]), (laws[-1],))

    @classmethod
    def fixed(cls, amounts: Numbers) -> Self:
        """The weights of Zhang (2022): every claim of a class costs the same."""
        return cls.of([ListedSeverity.fixed(amount) for amount in np.asarray(amounts, float)])

    @property
    def classes(self) -> int:
        return len(self.lower) + 1

    @property
    def laws(self) -> tuple[Severity, ...]:
        """Those of the lower classes, and then those of the top one."""
        return self.lower + self.top

    def by_class(self, values: Numbers) -> Floats:
        """Average over the top class's laws, in `values` whose first axis runs over `laws`."""
        lower, top = np.split(np.asarray(values, dtype=float), [len(self.lower)])
        return np.concatenate([lower, np.tensordot(self.mass, top, 1)[None]])

    def by_draw(self, values: Numbers) -> Floats:
        """By (draw of the tail, class), from one value for each of `laws`."""
        lower, top = np.split(np.asarray(values, dtype=float), [len(self.lower)])
        return np.column_stack([np.tile(lower, (len(top), 1)), top])

    @cached_property
    def constants(self) -> Floats | None:
        """The weights, if every class has a fixed amount. Exact tables then need no lattice."""
        amounts = [law.constant for law in self.laws]
        return None if len(self.top) > 1 or None in amounts else np.array(amounts)

    def with_laws(self, laws: Mapping[int, Severity]) -> "Severities":
        """The same, with other laws for some classes."""
        lower = tuple(laws.get(k, law) for k, law in enumerate(self.lower))
        top = laws.get(len(lower))
        return replace(self, lower=lower) if top is None else Severities(lower, (top,))

    def cover(self, deductible: float, limit: float) -> Self:
        """What is paid of each claim: min(max(amount − deductible, 0), limit)."""
        lower, top = (
            tuple(law.cover(deductible, limit) for law in laws) for laws in (self.lower, self.top)
        )
        return replace(self, lower=lower, top=top, shape=self.shape if limit == math.inf else None)

    def sf(self, size: Numbers) -> Floats:
        """By class: the chance that a claim exceeds `size`."""
        return self.by_class([law.sf(size) for law in self.laws])

    @cached_property
    def tail_indices(self) -> Floats:
        """By class: the order from which a claim's moments are infinite."""
        indices = self.by_draw([law.tail_index for law in self.laws]).min(axis=0)
        if self.shape and self.shape.highest > 0:
            indices[-1] = min(indices[-1], 1 / self.shape.highest)
        return indices

    @property
    def is_heavy(self) -> bool:
        return any(law.is_heavy for law in self.laws) or bool(self.shape and self.shape.highest > 0)

    @cached_property
    def moments(self) -> Floats:
        """By (order − 1, law): the mean and the mean square of a claim."""
        return np.array([[law.moment(order) for law in self.laws] for order in (1, 2)])

    @cached_property
    def means(self) -> Floats:
        """By class: the mean of a claim, which may be infinite."""
        if self.constants is not None:
            return self.constants
        return np.where(self.tail_indices > 1, self.by_class(self.moments[0]), np.inf)

    @cached_property
    def typical(self) -> Floats:
        """The means, with the amount that one claim in ten exceeds where a mean is infinite."""
        if np.isfinite(self.means).all():
            return self.means
        large = self.by_class([law.reach(0.1) for law in self.laws])
        return np.where(np.isfinite(self.means), self.means, large)

    @cached_property
    def variances(self) -> Floats:
        """By class: the variance of a claim given the tail's parameters, if all are finite."""
        means, squares = self.moments
        return self.by_class(np.maximum(squares - means**2, 0))

    @cached_property
    def doubt(self) -> float:
        """The posterior variance of the top class's mean, if that mean is finite."""
        means = self.moments[0, len(self.lower) :]
        return float(self.mass @ (means - self.means[-1]) ** 2)

    def of_loss(self, fixed: FixedMoments) -> tuple[Numbers, Numbers, Numbers]:
        """The loss's mean, its variance given θ and the tail, and the variance of its mean.

        They follow from those at fixed amounts, whatever the law of the claim counts is.
        """
        mean, process, parameter = fixed(self.typical)
        if self.constants is not None:
            return mean, process, parameter
        infinite = np.full(np.shape(mean), np.inf)[()]
        if (index := self.tail_indices.min()) <= 1:
            return infinite, infinite, infinite
        process = process + fixed(self.variances)[0] if index > 2 else infinite
        if self.doubt:
            claims, chance, unknown = fixed(np.eye(self.classes)[-1])
            process = process + self.doubt * chance
            parameter = parameter + self.doubt * (unknown + claims**2)
        return mean, process, parameter
