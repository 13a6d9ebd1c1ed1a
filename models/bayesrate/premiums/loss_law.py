"""`LossLaw`: all that a premium principle may ask of a loss V."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import between, caution, finite, whole
from bayesrate.premiums.premium import UnboundedLoss
from bayesrate.premiums.table import TAILS, ProbabilityTable, apply
from bayesrate.priors.law import Seed, Shape


class LossLaw(ABC):
    """The probabilities and expectations of a loss. `Loss` adds its premiums and cover terms."""

    # The relative change at which a longer table has nothing more to add.
    settled = 3e-7

    @abstractmethod
    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        """Values and probabilities, leaving out no more than `tail` where that is affordable."""

    @property
    def truncation_error(self) -> float:
        """A bound on the probability that the usual table leaves out."""
        return self.table().missing

    def pmf(self, value: Numbers) -> Numbers:
        """P(V = value), for a number or an array."""
        return self.table().pmf(value)

    def cdf(self, value: Numbers) -> Numbers:
        """P(V ≤ value), for a number or an array."""
        return self.table().cdf(value)

    def sf(self, value: Numbers) -> Numbers:
        """P(V > value), with its relative accuracy kept far into the tail."""
        for tail in TAILS:
            table = self.table(tail)
            above = table.sf(value)
            if table.missing > tail or np.all(above >= 1e7 * table.missing):
                break
        return above

    def quantile(self, level: Numbers) -> Numbers:
        """The least v with P(V ≤ v) ≥ level."""
        levels = [between("A quantile's level", each, 0, 1) for each in np.ravel(level)]
        rare = min(min(levels), 1 - max(levels)) < 1e-6
        return self.table(TAILS[1 if rare else 0]).quantile(level)

    def tail_mean(self, level: float) -> float:
        """TVaR: the mean of the quantiles above `level`."""
        at_risk = float(self.quantile(level))
        if self.why_infinite(1):
            return math.inf
        return self.evaluate(
            lambda table: at_risk + table.expect(lambda v: np.maximum(v - at_risk, 0)) / (1 - level)
        )

    def why_infinite(self, order: float) -> str | None:
        """Why the claims' amounts make E V^order infinite, or None. No table could show that.

        An infinite `order` stands for whatever grows faster than every power.
        """
        return None

    def mean(self) -> float:
        """E V."""
        return self.expect(lambda v: v)

    def variance(self) -> float:
        """Var V."""
        mean = self.mean()
        return mean if math.isinf(mean) else self.expect(lambda v: (v - mean) ** 2)

    def std(self) -> float:
        """The standard deviation of V."""
        return math.sqrt(self.variance())

    def moment(self, order: int, *, central: bool = False) -> float:
        """E V^order, or E (V − E V)^order if `central`."""
        centre, power = self.mean() if central else 0.0, whole("A moment's order", order)
        return self.expect(lambda v: (v - centre) ** power)

    def expect(self, function: Callable[[Floats], Numbers]) -> float:
        """E f(V). The function may take an array or one number."""
        if self.why_infinite(math.inf):
            order, sign = growth(function)
            if self.why_infinite(order):
                return sign * math.inf
        return self.evaluate(lambda table: table.expect(function))

    def log_mgf(self, c: float) -> tuple[float, float]:
        """The log of the moment generating function, and its slope.

        Parameters
        ----------
        c
            Its argument, per unit of money.

        Returns
        -------
        tuple of float
            log E e^(cV), and the mean under the Esscher transform, E[V e^(cV)] / E e^(cV). If they
            are infinite, `UnboundedLoss` is raised.
        """
        return self.table().log_mgf(c)

    def tilt(self, c: float) -> tuple[float, float]:
        """Another name for `log_mgf`."""
        return self.log_mgf(c)

    def mgf(self, c: float) -> float:
        """E e^(cV), which may be infinite."""
        try:
            return math.exp(self.log_mgf(finite("c", c))[0])
        except (UnboundedLoss, OverflowError):
            return math.inf

    def evaluate(self, statistic: Callable[[ProbabilityTable], float]) -> float:
        """Compute a statistic on ever longer tables, until the far tail no longer moves it.

        Parameters
        ----------
        statistic
            A function from a `ProbabilityTable` to a number.

        Returns
        -------
        float
            Its settled value, or infinity if it keeps growing with the tail.
        """
        for tail in TAILS:
            table = self.table(tail)
            value = statistic(table)
            if table.missing == 0 or not math.isfinite(value):
                return value
            shorter = statistic(table.shortened)
            change = abs(value - shorter)
            if change <= self.settled * abs(value) or table.missing > tail != TAILS[0]:
                break
        if table.missing <= TAILS[-1] and change > 0.01 * abs(value) > 0:
            return math.copysign(math.inf, value - shorter)
        if change > self.settled / 0.3 * abs(value):
            caution(
                "A result depends on a tail too long to tabulate, and is too low: the last "
                f"part that fits still moves it by about {10 ** round(math.log10(change)):g}."
            )
        return value

    def sample(self, size: Shape, seed: Seed = None) -> Floats:
        """An array of independent draws of V, of shape `size`. The same `seed` repeats them."""
        table = self.table()
        chances = table.probabilities / table.probabilities.sum()
        return np.random.default_rng(seed).choice(table.values, size, p=chances)


def growth(function: Callable[[Floats], Numbers]) -> tuple[float, float]:
    """The power of v like which a function grows, and its sign out there."""
    with np.errstate(all="ignore"):
        try:
            near, far = apply(function, np.array([1e25, 1e30]))
        except (OverflowError, ValueError):
            return math.inf, 1.0
        if not np.isfinite(far):
            return math.inf, -1.0 if far < 0 else 1.0
        order = np.log10(abs(far / near)) / 5 if near and far else 0.0
    return round(float(order), 6), math.copysign(1.0, far)
