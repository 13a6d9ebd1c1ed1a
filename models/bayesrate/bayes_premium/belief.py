"""`Belief`: the law of θ before or after the observations, without sampling."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.bayes_premium.distributions import OfLoss, as_distribution
from bayesrate.bayes_premium.quadrature import Panels
from bayesrate.bayes_premium.stretch import Stretch
from bayesrate.display import Displayed
from bayesrate.errors import InputError
from bayesrate.priors.law import Law

_MOST_VALUES = 100_000

OfTheta = Callable[[Floats], Numbers]


def _nothing(theta: Floats) -> Floats:
    return np.zeros(len(theta))


@dataclass(frozen=True, eq=False)
class PriorParts:
    """A prior as `atoms` with their log probabilities, and any density with its `landmarks`."""

    atoms: Floats = field(default_factory=lambda: np.empty(0))
    log_masses: Floats = field(default_factory=lambda: np.empty(0))
    log_density: OfTheta | None = None
    landmarks: Floats = field(default_factory=lambda: np.empty(0))
    support: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def of(cls, prior: Any) -> "PriorParts":
        law = as_distribution(prior)
        if law is None and hasattr(prior, "owner"):
            from bayesrate.mcmc.models.one_parameter.translation import as_density

            log_density, landmarks, support = as_density(prior)
            return cls(log_density=log_density, landmarks=landmarks, support=support)
        if law is None:
            raise InputError(
                "The prior must be one of bayesrate's laws, a Discrete of risk classes, a frozen "
                f"SciPy distribution or a PyMC one made with .dist(), not {prior!r:.80}."
            )
        if isinstance(law, OfLoss):
            return cls(law.loss.table().values, np.log(law.loss.table().probabilities))
        if np.ndim(law.support()) != 1 or np.isnan(law.support()).any() or np.ndim(law.cdf(1.0)):
            raise InputError("The prior must be the law of one number, with valid parameters.")
        low, high = map(float, law.support())
        if law.is_discrete:
            first = max(low, np.round(np.median(law.landmarks())) - _MOST_VALUES // 2)
            values = np.arange(first, min(high, first + _MOST_VALUES) + 1)
            logs = law.log_density(values)
            if abs(special.logsumexp(logs)) > 1e-9 or (values[-1] < high and logs[-1] > -100):
                raise InputError(
                    f"This discrete prior needs over {_MOST_VALUES:,} values. Use a continuous "
                    "one, or list the values that matter in a Discrete."
                )
            return cls(values[logs > -np.inf], logs[logs > -np.inf])
        marks = np.unique(law.landmarks())
        parts = cls(log_density=law.log_density, landmarks=marks, support=(low, high))
        zero = prior.mass_at_zero() if isinstance(prior, Law) else None
        return replace(parts, atoms=np.zeros(1), log_masses=np.log([zero])) if zero else parts

    @cached_property
    def typical(self) -> Floats:
        """Values that θ could well take: all of them, if it has no density."""
        if self.log_density is None:
            return self.atoms
        inside = self.landmarks[
            (self.landmarks > self.support[0]) & (self.landmarks < self.support[1])
        ]
        return (
            np.quantile(inside, [0.45, 0.5, 0.55])
            if len(inside)
            else self.stretch.value(np.arange(-1.0, 2))
        )

    @cached_property
    def stretch(self) -> Stretch:
        marks = self.landmarks[np.isfinite(self.landmarks)]
        low, centre, high = np.quantile(marks, [0.4, 0.5, 0.6]) if len(marks) else (-1, 0, 1)
        return Stretch(*self.support, centre, high - low or 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Belief(Displayed):
    """The `prior` times a likelihood. It has mean, std, pdf, cdf and quantile, as a law has.

    Attributes
    ----------
    wanted
        From θ to the logs of functions whose means the nodes must get right as well.
    clues
        Values near which the likelihood may have a narrow peak.
    guides
        2 if the first of `wanted` moves the mass so far that its own peak must be sought.
    """

    prior: PriorParts
    log_likelihood: OfTheta = _nothing
    wanted: Callable[[Floats], list[Floats]] = lambda theta: []
    clues: Floats = field(default_factory=lambda: np.empty(0))
    guides: int = 1
    given_panels: Panels | None = None

    def _log_density(self, position: Floats) -> Floats:
        assert self.prior.log_density
        stretch = self.prior.stretch
        theta = stretch.value(position)
        # Near a bound θ is rounded. The slope is taken where it fell, so that the errors cancel.
        log_slope = stretch.log_slope(stretch.position(theta))
        return self.prior.log_density(theta) + log_slope + self.log_likelihood(theta)

    @cached_property
    def panels(self) -> Panels | None:
        if self.given_panels or self.prior.log_density is None:
            return self.given_panels
        stretch = self.prior.stretch

        def integrands(position: Floats) -> Floats:
            density = self._log_density(position)
            return np.array([density, *(density + k for k in self.wanted(stretch.value(position)))])

        marks = stretch.position(np.append(self.prior.landmarks, self.clues))
        with np.errstate(all="ignore"):
            return Panels.resolving(integrands, stretch.limits, marks, self.guides)

    def finer(self) -> "Belief":
        with np.errstate(all="ignore"):
            return replace(self, given_panels=self.panels and self.panels.halved(self._log_density))

    @property
    def error(self) -> float:
        return self.panels.error if self.panels else 0.0

    @cached_property
    def theta(self) -> Floats:
        """The atoms, and then the nodes."""
        nodes = self.prior.stretch.value(self.panels.positions) if self.panels else []
        return np.append(self.prior.atoms, nodes)

    @cached_property
    def _atoms(self) -> Floats:
        if not len(atoms := self.prior.atoms):
            return atoms
        with np.errstate(all="ignore"):
            return np.fmax(self.prior.log_masses + self.log_likelihood(atoms), -np.inf)

    def _log_terms(self, logs: Numbers = 0.0) -> Floats:
        logs, count = np.broadcast_to(logs, self.theta.shape), len(self._atoms)
        with np.errstate(all="ignore"):
            atoms = np.where(self._atoms > -np.inf, self._atoms + logs[:count], -np.inf)
            if self.panels is None:
                return atoms
            return np.append(
                atoms, self.panels.log_terms(logs[count:].reshape(self.panels.heights.shape))
            )

    @cached_property
    def log_evidence(self) -> float:
        total = float(np.logaddexp.reduce(self._log_terms()))
        if total == -math.inf:
            raise InputError(
                "The observations are impossible under this likelihood, for every θ that the "
                "prior allows. Check their values, their exposures and the prior's range."
            )
        if not math.isfinite(total):
            raise InputError(
                "The posterior cannot be integrated: its density is infinite, or does not fall "
                "at an end of the prior's range. Check that the prior is on the scale of the data."
            )
        return total

    @cached_property
    def log_mass(self) -> Floats:
        return self._log_terms() - self.log_evidence

    @property
    def mass(self) -> Floats:
        return np.exp(self.log_mass)

    def possible_range(self) -> tuple[float, float]:
        """The prior's range, less an end at which the likelihood drops to nothing at once."""
        low, high = self.prior.support
        if self.panels:
            theta, heights = self.theta[len(self.prior.atoms) :], self.panels.heights.ravel()
            first, last = np.flatnonzero(heights > -np.inf)[[0, -1]]
            low = theta[first] if first and heights[first] > heights.max() - 20 else low
            is_cut = last < len(theta) - 1 and heights[last] > heights.max() - 20
            high = theta[last] if is_cut else high
        return float(low), float(high)

    def log_expect(self, logs: Floats) -> float:
        """log E e^logs, from their values at `theta`."""
        return float(np.logaddexp.reduce(self._log_terms(logs))) - self.log_evidence

    def expect(self, values: Floats, power: int = 1) -> float:
        """E values^power, from the values at `theta`. It is infinite if it does not exist."""
        is_possible, is_finite = self.log_mass > -np.inf, np.isfinite(values)
        with np.errstate(divide="ignore"):
            logs = power * np.log(np.abs(np.where(is_finite, values, 0)))
        if (is_possible & ~is_finite).any():
            terms = self._log_terms(logs)
            edge = np.where(is_possible, logs, -np.inf).argmax()
            if logs[edge] > 230 * power:  # The values overflowed, so see if they mattered by then.
                is_infinite = terms[edge] > np.logaddexp.reduce(terms) - 25
            else:
                is_undefined = np.isnan(values) & (self.log_mass > -70)
                is_infinite = (is_possible & np.isinf(values) | is_undefined).any()
            if is_infinite:
                return math.inf
        is_negative = (values < 0) & (power % 2 == 1)
        with np.errstate(over="ignore"):
            above, below = (
                float(np.exp(self.log_expect(np.where(side, logs, -np.inf))))
                for side in (~is_negative, is_negative)
            )
        return above if math.isinf(above) else above - below

    def spread(self, values: Floats) -> float:
        """The variance of the values at `theta`."""
        mean = self.expect(values)
        return self.expect(values - mean, 2) if math.isfinite(mean) else math.inf

    def mean(self) -> float:
        """E θ."""
        return self.expect(self.theta)

    def variance(self) -> float:
        """Var θ."""
        return self.spread(self.theta)

    def std(self) -> float:
        """The standard deviation of θ."""
        return math.sqrt(self.variance())

    def pdf(self, value: Numbers) -> Numbers:
        """The density, which leaves out any atoms."""
        assert self.prior.log_density
        theta = np.ravel(value).astype(float)
        with np.errstate(all="ignore"):
            logs = self.prior.log_density(theta) + self.log_likelihood(theta) - self.log_evidence
        return np.exp(np.fmax(logs, -np.inf)).reshape(np.shape(value))[()]

    def cdf(self, value: Numbers) -> Numbers:
        """P(θ ≤ value)."""
        assert self.panels
        theta, atoms = np.ravel(value).astype(float), self.prior.atoms
        below = self.panels.part_below(self.prior.stretch.position(theta), self.log_evidence)
        below += (theta[:, None] >= atoms) @ self.mass[: len(atoms)]
        return np.clip(below, 0, 1).reshape(np.shape(value))[()]

    def quantile(self, level: Numbers) -> Numbers:
        """The least θ at which `cdf` reaches `level`."""
        if np.isnan(special.ndtri(level)).any():
            raise InputError(f"A quantile's level must lie between 0 and 1, not {level}.")
        stretch = self.prior.stretch
        low, high = (np.full(np.shape(level), end) for end in stretch.limits)
        for _ in range(60):
            middle = (low + high) / 2
            is_low = self.cdf(stretch.value(middle)) < level
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.where(low > stretch.limits[0], stretch.value(high), stretch.low)[()]

    def _headline(self) -> str:
        return "The law of θ, by quadrature"

    def _table(self) -> pd.DataFrame:
        rows = {"mean": self.mean(), "sd": self.std()}
        rows |= {f"{level:.1%} quantile": self.quantile(level) for level in (0.025, 0.5, 0.975)}
        return pd.DataFrame({"θ": rows})
