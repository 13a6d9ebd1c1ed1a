"""The forms in which a family's function can state a joint law, and their NumPy densities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.priors.family import Family
from bayesrate.priors.own.densities import Code
from bayesrate.priors.specs import parse_law

# The name under which the share's law in a pair takes the frequency, after the parameters.
GIVEN = "given frequency"
_IS_JOINT: "WeakKeyDictionary[Family, bool]" = WeakKeyDictionary()


def is_joint(family: object) -> bool:
    """True for a family whose function returns a law of both the frequency and the share."""
    if not isinstance(family, Family) or family.level:
        return False
    if hasattr(family.build, "joint"):  # A fit has prepared it.
        return family.build.joint is not None
    if family not in _IS_JOINT:
        laws = {k: parse_law(v) if isinstance(v, str) else v for k, v in family.hyperpriors.items()}
        try:
            built = family.build(**{name: float(law.quantile(0.5)) for name, law in laws.items()})
        except Exception:  # A fit calls it again, and explains.
            return family.log_logit
        _IS_JOINT[family] = is_pair(built) or is_multivariate(built)
    return _IS_JOINT[family]


def is_pair(built: object) -> bool:
    return isinstance(built, tuple | list)


def is_multivariate(built: Any) -> bool:
    if hasattr(built, "owner"):
        return bool(built.ndim)
    return hasattr(built, "logpdf") and not hasattr(built, "support")


def share_given(second: Any, frequency: Any) -> Any:
    """The second of a pair is a law, or a function from the frequency to a law."""
    return second(frequency) if callable(second) else second


@dataclass(frozen=True, eq=False)
class PartOfPair:
    """A family's function that returns only the frequency's law, or the share's at `GIVEN`."""

    build: Callable[..., Any]

    def __call__(self, **values: Any) -> Any:
        frequency = values.pop(GIVEN, None)
        first, second = self.build(**values)
        return first if frequency is None else share_given(second, frequency)


class GridCode(Protocol):
    """A bivariate density; or, for a pair, the density of the second coordinate given the first."""

    @property
    def is_pymc(self) -> bool:
        """True if NUTS can differentiate it."""

    def on_grid(self, first: Floats, second: Floats, parameters: Sequence[float]) -> Floats:
        """Its logarithm by (first, second), in the user's own coordinates."""


@dataclass(frozen=True, eq=False)
class ConditionalCode:
    """`GridCode` from the `Code` of a share whose last parameter is the frequency."""

    code: Code

    @property
    def is_pymc(self) -> bool:
        return self.code.is_pymc

    def on_grid(self, first: Floats, second: Floats, parameters: Sequence[float]) -> Floats:
        heights = self.code.log_density(second[None, :], [*parameters, first[:, None]])
        return np.broadcast_to(heights, (len(first), len(second)))


@dataclass(frozen=True, eq=False)
class MultivariateCode:
    """`GridCode` for a frozen multivariate SciPy law."""

    build: Callable[..., Any]
    names: tuple[str, ...]
    is_pymc = False

    def on_grid(self, first: Floats, second: Floats, parameters: Sequence[float]) -> Floats:
        points = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1)
        law = self.build(**dict(zip(self.names, parameters, strict=True)))
        return np.reshape(law.logpdf(points.reshape(-1, 2)), points.shape[:2])


@dataclass(frozen=True, eq=False)
class ExponentiatedCode:
    """The `Code` of a frequency, from that of its logarithm."""

    code: Code

    @property
    def build(self) -> Callable[..., Any]:
        return self.code.build

    @property
    def is_pymc(self) -> bool:
        return self.code.is_pymc

    def log_density(self, value: Numbers, parameters: Sequence[Numbers]) -> Floats:
        position = np.log(np.where(value > 0, value, 1.0))
        return np.where(value > 0, self.code.log_density(position, parameters) - position, -np.inf)

    def inner_value(self, parameters: Sequence[Floats]) -> Numbers:
        return np.exp(self.code.inner_value(parameters))
