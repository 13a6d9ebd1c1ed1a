"""`Likelihood`: from θ, and an exposure, to the law of what is observed."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.bayes_premium.distributions import Distribution, OfLoss, as_distribution, together
from bayesrate.errors import InputError, caution
from bayesrate.premiums.loss import Discrete

_AT_ONCE = 2_000_000
# What a user's function raises at a θ beyond its range, or when it cannot take an array.
_FAULTS = (ArithmeticError, LookupError, TypeError, ValueError)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A user's `function`, with `typical` values of θ on which it is tried.

    With `is_by_class`, those are all the values that θ can take.
    """

    function: Callable[..., Any]
    typical: Floats
    is_by_class: bool

    @cached_property
    def takes_exposure(self) -> bool:
        try:
            given = inspect.signature(self.function).parameters.values()
        except ValueError:
            return False
        needed = [p for p in given if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
        return len(needed) > 1

    def raw(self, theta: Any, exposure: Any) -> Any:
        """What the function returns. It is the law of one unit, unless it takes the exposure."""
        return self.function(theta, exposure) if self.takes_exposure else self.function(theta)

    def _one(self, theta: float, exposure: float, *, strict: bool) -> Distribution | None:
        # A class that is a whole number may be used as an index.
        label = int(theta) if self.is_by_class and float(theta).is_integer() else float(theta)
        try:
            law = self.raw(label, int(exposure) if float(exposure).is_integer() else exposure)
        except _FAULTS as error:
            if not strict:
                return None
            raise InputError(
                f"The likelihood failed at θ = {theta:g} with {type(error).__name__}: {error}"
            ) from error
        if (found := as_distribution(law)) is None or isinstance(found, OfLoss):
            if found is None:
                raise InputError(
                    f"The likelihood returned {law!r:.80}. It must return a frozen SciPy "
                    "distribution, one of bayesrate's, or a common PyMC one made with .dist(). "
                    "Write a truncated, censored or custom law with SciPy."
                )
            if not (self.is_by_class or isinstance(found.loss, Discrete)):
                raise InputError("A likelihood that is a total needs a Discrete prior of classes.")
        elif strict and np.ndim(found.log_density(1.0)):
            raise InputError("The likelihood must give the law of one number, not of an array.")
        return found

    @cached_property
    def _takes_arrays(self) -> bool:
        """Whether one call on many θ gives what a call on each does."""
        tried = self.typical[np.linspace(0, len(self.typical) - 1, 3).astype(int)]
        singly = together([self._one(theta, 1, strict=True) for theta in tried])
        if self.is_by_class and len(self.typical) < 100:
            return False
        try:
            whole = as_distribution(self.raw(tried, 1))
            if whole is None or isinstance(whole, OfLoss):
                return False
            pairs = zip(whole.moments(), singly.moments(), strict=True)
            return all(np.allclose(a, b, rtol=1e-6, atol=0, equal_nan=True) for a, b in pairs)
        except _FAULTS:
            return False

    def given(self, theta: Floats, exposure: float = 1.0) -> Distribution:
        """The law of the total over an `exposure`, for each θ."""
        if self._takes_arrays:
            law = as_distribution(self.raw(theta, exposure))
        else:
            law = together([self._one(each, exposure, strict=self.is_by_class) for each in theta])
        assert law
        return law if self.takes_exposure else total_of(law, exposure)

    def moments(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """For one unit of exposure: μ(θ), σ²(θ), and 0 where θ is valid and NaN where not."""
        law = self.given(theta)
        validity = np.where(np.isnan(law.log_density(1.0)), np.nan, 0.0)
        mean, variance, validity, _ = np.broadcast_arrays(*law.moments(), validity, theta)
        return mean, variance, validity

    def log_of(self, observations: Floats, exposures: Floats) -> Callable[[Floats], Floats]:
        """The log-likelihood of these totals, as a function of θ."""
        groups = [
            (exposure, *np.unique(observations[exposures == exposure], return_counts=True))
            for exposure in np.unique(exposures).tolist()
        ]

        def log_likelihood(theta: Floats) -> Floats:
            total, size = np.zeros(len(theta)), max(_AT_ONCE // max(len(theta), 1), 1)
            for exposure, values, counts in groups:
                law = self.given(theta, exposure)
                for part in (slice(k, k + size) for k in range(0, len(values), size)):
                    total += (counts[part, None] * law.log_density(values[part, None])).sum(axis=0)
            return total

        return log_likelihood

    def check_scaling(self, exposures: Floats) -> None:
        """A function of the exposure must give the law of a total, not of an average."""
        if not self.takes_exposure or (exposures == 1).all():
            return
        exposure = float(exposures[np.abs(np.log(exposures)).argmax()])
        unit, whole = (self.given(self.typical[:100], m).moments() for m in (1, exposure))
        scales = [
            np.allclose(b, exposure * a, 1e-6, 0, True) for a, b in zip(unit, whole, strict=True)
        ]
        if not scales[0]:
            raise InputError(
                "The likelihood's mean must be proportional to the exposure: observations are "
                "totals. Multiply averages by their exposures, and give the law of that total."
            )
        if not scales[1]:
            caution(
                "The likelihood's variance is not proportional to the exposure, so the Bühlmann "
                "premium is not the best linear one. The Bayes premium is unaffected."
            )


def total_of(law: Distribution, exposure: Numbers) -> Distribution:
    if exposure == 1:
        return law
    if (total := law.summed(exposure)) is None:
        raise InputError(
            f"The law of a total over the exposure {exposure:g} does not follow from this "
            "likelihood. Give it as a function of two arguments, θ and the exposure."
        )
    return total


def as_function(likelihood: Any) -> Callable[..., Any]:
    if isinstance(likelihood, Mapping):
        return lambda theta: likelihood[theta]
    if not callable(likelihood):
        raise InputError(
            "The likelihood must be a name such as 'poisson', a function from θ to a "
            f"distribution, or a dict of distributions by class, not {likelihood!r:.80}."
        )
    return likelihood
