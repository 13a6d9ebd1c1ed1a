"""The law of a loss V, as premium principles see it."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Numbers
from bayesrate.display import Displayed
from bayesrate.errors import BayesrateWarning, InputError, between, finite, non_negative, whole
from bayesrate.premiums.premium import Premium, UnboundedLoss, as_premium
from bayesrate.premiums.table import Table

# How much probability a table may leave out: first, and as a tail-heavy sum asks for more.
TAILS = (1e-13, 1e-26, 1e-50, 1e-100, 1e-200)

Principle = Callable[["Loss"], float]


class Loss(Displayed, ABC):
    """A loss distribution. It does not show whether it is exact or made of draws."""

    @abstractmethod
    def table(self, tail: float = TAILS[0]) -> Table:
        """Values and probabilities, leaving out no more than `tail` where that is affordable."""

    @property
    def truncation_error(self) -> float:
        """A bound on the probability that the usual table leaves out."""
        return self.table().missing

    def pmf(self, value: Numbers) -> Numbers:
        return self.table().pmf(value)

    def cdf(self, value: Numbers) -> Numbers:
        """P(V ≤ value)."""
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

    def mean(self) -> float:
        return self.expect(lambda v: v)

    def variance(self) -> float:
        mean = self.mean()
        return self.expect(lambda v: (v - mean) ** 2)

    def std(self) -> float:
        return math.sqrt(self.variance())

    def moment(self, order: int, *, central: bool = False) -> float:
        centre, power = self.mean() if central else 0.0, whole("A moment's order", order)
        return self.expect(lambda v: (v - centre) ** power)

    def expect(self, function: Callable[[Floats], Numbers]) -> float:
        """E f(V). The function may take an array or one number."""
        return self.evaluate(lambda table: table.expect(function))

    def log_mgf(self, c: float) -> tuple[float, float]:
        """log E e^(cV) and E[V e^(cV)] / E e^(cV). Raises `UnboundedLoss` if they are infinite."""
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

    def evaluate(self, statistic: Callable[[Table], float]) -> float:
        """Apply `statistic` to ever longer tables, until the far tail no longer moves it."""
        for tail in TAILS:
            table = self.table(tail)
            value = statistic(table)
            if table.missing == 0 or not math.isfinite(value):
                return value
            shorter = statistic(table.shortened)
            change = abs(value - shorter)
            if change <= 3e-7 * abs(value) or table.missing > tail:
                break
        if table.missing <= TAILS[-1] and change > 0.01 * abs(value) > 0:
            return math.copysign(math.inf, value - shorter)
        if change > 1e-6 * abs(value):
            warnings.warn(
                "A result depends on a tail too long to tabulate, and is too low: the last "
                f"part that fits still moves it by about {10 ** round(math.log10(change)):g}.",
                BayesrateWarning,
                stacklevel=3,
            )
        return value

    def sample(self, size: Any, seed: Any = None) -> Floats:
        table = self.table()
        chances = table.probabilities / table.probabilities.sum()
        return np.random.default_rng(seed).choice(table.values, size, p=chances)

    def premium(self, principle: Principle | str) -> Premium:
        """Price this loss. A principle is a spec, or any function from a `Loss` to a number."""
        from bayesrate.premiums.specs import as_principle

        principle = as_principle(principle)
        if not callable(principle) or isinstance(principle, type):
            raise InputError(
                "A principle is an object such as Net(), a spec such as 'sd:0.5' or a function "
                f"of the loss, not {principle!r}."
            )
        try:
            value = as_premium(principle, principle(self))
        except UnboundedLoss as why:
            return Premium(math.inf, reason=str(why))
        if math.isinf(value):
            return Premium(value, reason="the sum over the loss's tail grows without limit")
        return Premium(value)

    def deductible(self, amount: float) -> "Loss":
        """What is left to pay after an aggregate deductible: (V − amount)₊."""
        return self.cover(Cover(attachment=non_negative("The deductible", amount)))

    def limit(self, amount: float) -> "Loss":
        """The loss capped at an aggregate limit: min(V, amount)."""
        return self.cover(Cover(width=non_negative("The limit", amount)))

    def quota_share(self, share: float) -> "Loss":
        """A fixed share of the loss: share × V."""
        if not 0 < finite("The quota share", share) <= 1:
            raise InputError(f"The quota share must be above 0 and at most 1, not {share:g}.")
        return self.cover(Cover(share=share))

    def layer(self, attachment: float, width: float) -> "Loss":
        """A stop-loss layer, `width` in excess of `attachment`: min((V − attachment)₊, width)."""
        attachment = non_negative("The layer's attachment", attachment)
        return self.cover(Cover(attachment, non_negative("The layer's width", width)))

    def cover(self, terms: "Cover") -> "Loss":
        return _Covered(self, terms)

    def _headline(self) -> str:
        return f"Loss distribution, exact but for a tail of at most {self.truncation_error:.1e}"

    def _table(self) -> pd.DataFrame:
        rows = {"mean": self.mean(), "sd": self.std(), "P(V = 0)": self.pmf(0)}
        rows |= {f"{level:.1%} quantile": self.quantile(level) for level in (0.5, 0.95, 0.995)}
        return pd.DataFrame({"V": rows})


@dataclass(frozen=True)
class Cover:
    """Cover terms: the payment is share × min((V − attachment)₊, width).

    Without an attachment it is share × min(V, width), so that a gain stays a gain.
    """

    attachment: float | None = None
    width: float = math.inf
    share: float = 1.0

    def __call__(self, values: Floats) -> Floats:
        if self.attachment is not None:
            # A loss that equals the attachment but for rounding must pay exactly nothing.
            values = np.where(values > self.attachment * (1 + 1e-12), values - self.attachment, 0)
        return self.share * np.minimum(values, self.width)


class _Covered(Loss):
    def __init__(self, gross: Loss, terms: Cover) -> None:
        self._gross, self._terms = gross, terms
        self._only_scaled = terms == Cover(share=terms.share)
        self._last: tuple[float, Table] | None = None

    def mean(self) -> float:
        return self._terms.share * self._gross.mean() if self._only_scaled else super().mean()

    def variance(self) -> float:
        if self._only_scaled:
            return self._terms.share**2 * self._gross.variance()
        return super().variance()

    def table(self, tail: float = TAILS[0]) -> Table:
        if self._last is None or self._last[0] != tail:
            self._last = tail, self._paid(tail)
        return self._last[1]

    def _paid(self, tail: float) -> Table:
        terms = self._terms
        # Keep the relative accuracy of a high layer, which is itself far in the tail.
        reached = float(self._gross.sf(terms.attachment)) if terms.attachment else 1.0
        depth = next((depth for depth in TAILS if depth <= 1e3 * tail * reached), TAILS[-1])
        gross = self._gross.table(min(tail, depth))
        paid = Table.merged(terms(gross.values), gross.probabilities, gross.missing)
        at_limit = paid.values[-1] >= terms.share * terms.width
        negligible = gross.missing <= 1e-9 * paid.probabilities[-1]
        return Table(paid.values, paid.probabilities) if at_limit and negligible else paid

    def log_mgf(self, c: float) -> tuple[float, float]:
        terms = self._terms
        if self._only_scaled:
            log_mgf, tilted_mean = self._gross.log_mgf(c * terms.share)
            return log_mgf, terms.share * tilted_mean
        if c <= 0 or terms.attachment is None or math.isfinite(terms.width):
            log_mgf = self.evaluate(lambda table: table.log_mgf(c)[0])
            if math.isinf(log_mgf) and math.isfinite(terms.width):
                raise InputError(
                    f"E exp({c:g} V) is finite, but hangs on losses near the limit, whose chance "
                    f"is below {TAILS[-1]:g} and cannot be tabulated. Lower the limit, or c."
                )
            return log_mgf, self.evaluate(lambda table: table.log_mgf(c)[1])
        # Without a limit the tail decides, so start from the exact transform of the gross loss
        # and replace the part below the attachment.
        rate, point = c * terms.share, terms.attachment
        log_gross, gross_mean = self._gross.log_mgf(rate)
        table = self._gross.table(TAILS[1])
        below = table.values <= point
        shortfall = table.values[below] - point
        removed = table.probabilities[below] * np.exp(rate * shortfall)
        log_whole = log_gross - rate * point
        scale = math.exp(-max(log_whole, 0))
        whole_part = math.exp(min(log_whole, 0))
        total = whole_part + scale * (table.probabilities[below].sum() - removed.sum())
        paid = whole_part * (gross_mean - point) - scale * (removed @ shortfall)
        if total * math.exp(min(max(log_whole, 0), 1)) < 1 + 1e-6:
            # The transform is within rounding of 1, where only the direct sum has any digits.
            return self.evaluate(lambda t: t.log_mgf(c)[0]), self.evaluate(
                lambda t: t.log_mgf(c)[1]
            )
        return max(log_whole, 0) + math.log(total), float(terms.share * paid / total)


class Discrete(Loss):
    """A loss with finitely many values.

    >>> Discrete([0, 100], [0.9, 0.1]).mean()
    10.0
    """

    def __init__(self, values: Numbers, probabilities: Numbers) -> None:
        values, chances = np.asarray(values, float), np.asarray(probabilities, float)
        if values.ndim != 1 or values.shape != chances.shape or not np.isfinite(values).all():
            raise InputError("Give finite values and one probability for each, as two lists.")
        if not (chances >= 0).all() or abs(chances.sum() - 1) > 1e-8:
            raise InputError("The probabilities must be 0 or more and add up to 1.")
        self._only_table = Table.merged(values, chances / chances.sum())

    def table(self, tail: float = TAILS[0]) -> Table:
        return self._only_table

    def _headline(self) -> str:
        return f"Loss distribution on {len(self._only_table.values):,} values"
