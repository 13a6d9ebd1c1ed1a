"""A function that returns a SciPy law or one of bayesrate's, evaluated on arrays of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.priors.law import Support


def is_scipy(law: object) -> bool:
    """True for a continuous SciPy law whose parameters have been given."""
    return hasattr(law, "logpdf") and hasattr(law, "support") and not callable(law)


@dataclass(frozen=True, eq=False)
class ScipyCode:
    """`Code` for SciPy. Without `takes_arrays`, the function is called for each set of values."""

    build: Callable[..., Any]
    names: tuple[str, ...]
    takes_arrays: bool = True
    is_pymc = False

    def _each(self, function: Any, value: Numbers, parameters: Sequence[Numbers]) -> Floats:
        if self.takes_arrays:
            return function(self.build(**dict(zip(self.names, parameters, strict=True))), value)
        value, *columns = np.broadcast_arrays(value, *parameters)
        result = np.empty(value.size)
        distinct, rows = np.unique(
            np.reshape(columns, (len(columns), -1)), return_inverse=True, axis=1
        )
        members = np.split(np.argsort(rows.ravel()), np.cumsum(np.bincount(rows.ravel()))[:-1])
        for numbers, own in zip(distinct.T.tolist(), members, strict=True):
            try:
                law = self.build(**dict(zip(self.names, numbers, strict=True)))
                result[own] = function(law, value.ravel()[own])
            except (ArithmeticError, ValueError):  # A search can try values that no law has.
                result[own] = np.nan
        return result.reshape(value.shape)

    def log_density(self, value: Numbers, parameters: Sequence[Numbers]) -> Floats:
        return self._each(lambda law, at: law.logpdf(at), value, parameters)

    def inner_value(self, parameters: Sequence[Floats]) -> Numbers:
        return self._each(lambda law, _: np.add(*law.support()) / 2, 0.0, parameters)


@dataclass(frozen=True, eq=False)
class LawCode:
    """`Code` for bayesrate's own continuous laws, which mcmc/ can write in PyMC."""

    build: Callable[..., Any]
    names: tuple[str, ...]
    is_pymc = True

    def log_density(self, value: Numbers, parameters: Sequence[Numbers]) -> Floats:
        law = self.build(**dict(zip(self.names, map(np.atleast_1d, parameters), strict=True)))
        slope = {Support.POSITIVE: value, Support.UNIT: value * (1 - value)}.get(law.support, 1.0)
        log_density = law.unconstrained_log_density(law.support.unconstrain(value)) - np.log(slope)
        shape = np.broadcast(value, *parameters).shape
        return np.broadcast_to(log_density, shape or 1).reshape(shape)

    def inner_value(self, parameters: Sequence[Floats]) -> Numbers:
        return np.nan


@dataclass(frozen=True, eq=False)
class Always:
    """A family of one law, with no parameters."""

    law: Any

    def __call__(self) -> Any:
        return self.law


def describe_scipy(law: Any) -> str:
    if not hasattr(law, "dist"):
        return str(law)
    given = [*map(str, law.args), *(f"{name}={value}" for name, value in law.kwds.items())]
    return f"SciPy {law.dist.name}({', '.join(given)})"
