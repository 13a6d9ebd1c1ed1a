"""Priors made of other priors: finite mixtures, and a mass at zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError, between, positive
from bayesrate.priors.law import Law, Shape, Support, exact_text, is_batch


class Composite(Law):
    """A law that is a weighted sum of its `components`."""

    def mean(self) -> Numbers:
        return sum(weight * law.mean() for weight, law in self.components())

    def variance(self) -> Numbers:
        mean, zero = self.mean(), self.mass_at_zero()
        parts = (w * (law.variance() + (law.mean() - mean) ** 2) for w, law in self.components())
        return sum(parts) + (0 if zero is None else zero * mean**2)

    def tail_rate(self) -> Numbers:
        return reduce(np.minimum, (law.tail_rate() for _, law in self.components()))

    def tail_index(self) -> Numbers:
        return reduce(np.minimum, (law.tail_index() for _, law in self.components()))

    def _log_sum(self, terms: Sequence[Numbers]) -> Numbers:
        weights = (np.log(weight) for weight, _ in self.components())
        return reduce(np.logaddexp, (w + term for w, term in zip(weights, terms, strict=True)))

    def pdf(self, value: Numbers) -> Numbers:
        return sum(weight * law.pdf(value) for weight, law in self.components())

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        return self._log_sum(
            [law.unconstrained_log_density(position) for _, law in self.components()]
        )

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        tails = [law.unconstrained_log_tails(position) for _, law in self.components()]
        below, above = (self._log_sum(side) for side in zip(*tails, strict=True))
        zero = self.mass_at_zero()
        return below if zero is None else np.logaddexp(below, np.log(zero)), above

    def sample_unconstrained(self, rng: np.random.Generator, size: Shape) -> Floats:
        choice, draws = rng.random(size), np.full(size, -np.inf)
        for weight, law in self.components():
            draws = np.where(
                (choice >= 0) & (choice < weight), law.sample_unconstrained(rng, size), draws
            )
            choice = choice - weight
        return draws


@dataclass(frozen=True)
class Mixture(Composite):
    """A finite mixture, Σ weights[k] × laws[k]: a risk is of one of several unseen kinds.

    Parameters
    ----------
    laws
        The law of each kind: all of a frequency, or all of a share.
    weights
        The chance of each kind. They add up to 1.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Mixture([br.Gamma(4, 80), br.Gamma(4, 10)], [0.8, 0.2]).spec
    '0.8*gamma:4,80+0.2*gamma:4,10'
    """

    laws: Sequence[Law]
    weights: Sequence[Numbers]
    family: ClassVar = "mixture"

    def __post_init__(self) -> None:
        vars(self).update(laws=tuple(self.laws), weights=tuple(self.weights))
        if not self.laws or len(self.laws) != len(self.weights):
            raise InputError("A mixture needs at least one law, and one weight for each law.")
        if not all(isinstance(law, Law) and law.mass_at_zero() is None for law in self.laws):
            raise InputError(
                "A mixture takes bayesrate's own families. Put ZeroInflated around the mixture, "
                "and mix PyMC distributions with pm.Mixture.dist."
            )
        if len({law.support for law in self.laws}) > 1:
            raise InputError("A mixture's laws must be all for a frequency or all for a share.")
        if not any(map(is_batch, self.weights)):
            total = sum(positive("A mixture's weight", weight) for weight in self.weights)
            if abs(total - 1) > 1e-9:
                raise InputError(f"A mixture's weights must add up to 1, not {total:g}.")

    @property
    def support(self) -> Support:
        return self.laws[0].support

    @property
    def spec(self) -> str:
        return "+".join(f"{exact_text(weight)}*{law.spec}" for weight, law in self.components())

    def parameters(self) -> list[Numbers]:
        return [value for law in self.laws for value in law.parameters()] + list(self.weights)

    def map(self, change: Callable[[Numbers], Numbers]) -> "Mixture":
        return Mixture([law.map(change) for law in self.laws], [change(w) for w in self.weights])

    def components(self) -> list[tuple[Numbers, Law]]:
        return [
            (weight * inner, part)
            for weight, law in zip(self.weights, self.laws, strict=True)
            for inner, part in law.components()
        ]


@dataclass(frozen=True)
class ZeroInflated(Composite):
    """A prior of a frequency under which some risks never claim.

    Parameters
    ----------
    law
        The law of the frequency of the other risks.
    zero
        The chance that the frequency is exactly 0, strictly between 0 and 1.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.ZeroInflated(br.Gamma(2, 10), zero=0.25).spec
    '0.25*zero+0.75*gamma:2,10'
    """

    law: Law
    zero: Numbers
    family: ClassVar = "zero"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        law = self.law
        if not isinstance(law, Law) or law.support != self.support or law.family == self.family:
            raise InputError("ZeroInflated takes one frequency prior, such as Gamma(2, 10).")
        if not is_batch(self.zero):
            between("The mass at zero", self.zero, 0, 1)

    @property
    def spec(self) -> str:
        parts = (f"{weight:.15g}*{law.spec}" for weight, law in self.components())
        return "+".join([f"{exact_text(self.zero)}*zero", *parts])

    def parameters(self) -> list[Numbers]:
        return [*self.law.parameters(), self.zero]

    def map(self, change: Callable[[Numbers], Numbers]) -> "ZeroInflated":
        return ZeroInflated(self.law.map(change), change(self.zero))

    def components(self) -> list[tuple[Numbers, Law]]:
        return [((1 - self.zero) * weight, law) for weight, law in self.law.components()]

    def mass_at_zero(self) -> Numbers:
        return self.zero
