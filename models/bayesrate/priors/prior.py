"""The joint prior of one risk's frequency θ1 and large share θ2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError, between
from bayesrate.priors.families import Beta, Gamma, law_names
from bayesrate.priors.law import Law, Support, is_batch


@dataclass(frozen=True)
class Prior:
    """What is believed about a risk before its claims are seen.

    Parameters
    ----------
    frequency, large_share
        One of bayesrate's families; or any continuous PyMC distribution, made with ``.dist``;
        or a function that creates PyMC variables and returns the one wanted.
    correlation
        Joins the two by a Gaussian copula: the correlation of their normal scores.

    Examples
    --------
    >>> print(Prior(frequency=Gamma(0.62, rate=15.83), large_share=Beta(0.25, 5.8)))
    frequency gamma:0.62,15.83, large share beta:0.25,5.8
    """

    frequency: Any
    large_share: Any
    correlation: Numbers = 0.0

    def __post_init__(self) -> None:
        _check_margin("frequency", self.frequency, Support.POSITIVE)
        _check_margin("large_share", self.large_share, Support.UNIT)
        if not is_batch(self.correlation):
            between("correlation", self.correlation, -1, 1)

    @property
    def is_code(self) -> bool:
        """True when a part is a PyMC object or a function, which a file cannot hold."""
        return not (isinstance(self.frequency, Law) and isinstance(self.large_share, Law))

    @property
    def is_correlated(self) -> bool:
        return is_batch(self.correlation) or self.correlation != 0

    @property
    def is_conjugate(self) -> bool:
        gamma_beta = isinstance(self.frequency, Gamma) and isinstance(self.large_share, Beta)
        return gamma_beta and not self.is_correlated

    def parameters(self) -> list[Numbers]:
        dependence = [self.correlation] if self.is_correlated else []
        return [*self.frequency.parameters(), *self.large_share.parameters(), *dependence]

    def map(self, change: Callable[[Numbers], Numbers]) -> "Prior":
        """The same families, with `change` applied to each parameter in `parameters` order."""
        frequency, large_share = self.frequency.map(change), self.large_share.map(change)
        return Prior(frequency, large_share, change(self.correlation) if self.is_correlated else 0)

    def sample(self, size: Any, seed: Any = None) -> tuple[Floats, Floats]:
        """Draw (frequency, large share) pairs."""
        rng = np.random.default_rng(seed)
        if not self.is_correlated:
            return self.frequency.sample(size, rng), self.large_share.sample(size, rng)
        first, noise = rng.standard_normal(size), rng.standard_normal(size)
        second = self.correlation * first + np.sqrt(1 - self.correlation**2) * noise
        return (
            Support.POSITIVE.constrain(self.frequency.unconstrained_at_score(first)),
            Support.UNIT.constrain(self.large_share.unconstrained_at_score(second)),
        )

    def __str__(self) -> str:
        text = f"frequency {describe(self.frequency)}, large share {describe(self.large_share)}"
        return text + (f", correlation {self.correlation:g}" if self.is_correlated else "")


@dataclass(frozen=True)
class JointPrior:
    """A prior written as PyMC code.

    `build` takes no arguments, creates continuous PyMC variables, and returns the pair
    (frequency, large share). It is called inside a model.
    """

    build: Callable[[], tuple[Any, Any]]
    is_code = True
    is_conjugate = False

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise InputError("JointPrior takes a function that returns (frequency, large_share).")

    def __str__(self) -> str:
        return f"joint prior {describe(self.build)}"


def is_code(part: object) -> bool:
    """True for a PyMC distribution or a function that builds one."""
    return hasattr(part, "owner") or (callable(part) and not isinstance(part, type))


def describe(part: Any) -> str:
    if isinstance(part, Law):
        return part.spec
    if owner := getattr(part, "owner", None):
        return f"PyMC {getattr(owner.op, 'name', None) or type(owner.op).__name__}"
    return f"{getattr(part, '__name__', 'function')}()"


def _check_margin(name: str, part: object, support: Support) -> None:
    choices = law_names(support)
    if isinstance(part, Law):
        if part.support is not support:
            raise InputError(
                f"The prior of {name} must lie in {support.value}, but {part.family} lies in "
                f"{part.support.value}. Use {choices}."
            )
    elif not is_code(part):
        raise InputError(
            f"The prior of {name} must be a bayesrate family ({choices}), a PyMC distribution "
            f"made with .dist(), or a function that builds one, not {part!r}."
        )
