"""`Loss`: the law of what is priced, with its premiums and what cover terms leave of it."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Numbers
from bayesrate.display import Displayed
from bayesrate.errors import InputError, finite, non_negative
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.premiums.premium import Premium, Principle, UnboundedLoss, as_premium
from bayesrate.premiums.specs import as_principle
from bayesrate.premiums.table import TAILS, ProbabilityTable


class Loss(LossLaw, Displayed):
    """The distribution of a loss V, whether it is exact or made of draws.

    Every principle prices a `Loss` and nothing else, so any principle works with any model. A fit's
    `predictive` returns one. A subclass needs only `table`.

    Examples
    --------
    >>> loss = Discrete([0, 100], [0.9, 0.1])
    >>> loss.deductible(20).premium("net")
    8 (predictive)
    """

    def premium(self, principle: Principle | str) -> Premium:
        """Price this loss.

        Parameters
        ----------
        principle
            A spec such as ``sd:0.5``, or any function from a `Loss` to a number.

        Returns
        -------
        Premium
            Infinite, with a reason, if an expectation that it needs is infinite.
        """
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
            reason = self.why_infinite(1) or self.why_infinite(2)
            return Premium(
                value, reason=reason or "the sum over the loss's tail grows without limit"
            )
        return Premium(value)

    def lattice_error(self, principle: Principle | str) -> float:
        """How far the premium under `principle` moves on a lattice with twice the step.

        Only random claim amounts need such a lattice, so for any other loss it is 0.
        """
        return 0.0

    def deductible(self, amount: float) -> "Loss":
        """The loss left to pay after an aggregate deductible of `amount`: (V − amount)₊."""
        return self.cover(Cover(attachment=non_negative("The deductible", amount)))

    def limit(self, amount: float) -> "Loss":
        """The loss capped at an aggregate limit of `amount`: min(V, amount)."""
        return self.cover(Cover(width=non_negative("The limit", amount)))

    def quota_share(self, share: float) -> "Loss":
        """The loss share × V, for a `share` above 0 and at most 1."""
        if not 0 < finite("The quota share", share) <= 1:
            raise InputError(f"The quota share must be above 0 and at most 1, not {share:g}.")
        return self.cover(Cover(share=share))

    def layer(self, attachment: float, width: float) -> "Loss":
        """A stop-loss layer, `width` in excess of `attachment`: min((V − attachment)₊, width)."""
        attachment = non_negative("The layer's attachment", attachment)
        return self.cover(Cover(attachment, non_negative("The layer's width", width)))

    def cover(self, terms: "Cover") -> "Loss":
        """The loss that is paid under the `terms` of a `Cover`."""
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
        self._last: tuple[float, ProbabilityTable] | None = None
        self.settled = gross.settled

    def why_infinite(self, order: float) -> str | None:
        return None if math.isfinite(self._terms.width) else self._gross.why_infinite(order)

    def mean(self) -> float:
        return self._terms.share * self._gross.mean() if self._only_scaled else super().mean()

    def variance(self) -> float:
        if self._only_scaled:
            return self._terms.share**2 * self._gross.variance()
        return super().variance()

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        if self._last is None or self._last[0] != tail:
            self._last = tail, self._paid(tail)
        return self._last[1]

    def _paid(self, tail: float) -> ProbabilityTable:
        terms = self._terms
        # Keep the relative accuracy of a high layer, which is itself far in the tail.
        reached = float(self._gross.sf(terms.attachment)) if terms.attachment else 1.0
        depth = next((depth for depth in TAILS if depth <= 1e3 * tail * reached), TAILS[-1])
        gross = self._gross.table(min(tail, depth))
        paid = ProbabilityTable.merged(terms(gross.values), gross.probabilities, gross.missing)
        at_limit = paid.values[-1] >= terms.share * terms.width
        negligible = gross.missing <= 1e-9 * paid.probabilities[-1]
        return (
            ProbabilityTable(paid.values, paid.probabilities) if at_limit and negligible else paid
        )

    def _summed_log_mgf(self, c: float) -> tuple[float, float]:
        log_mgf = self.evaluate(lambda table: table.log_mgf(c)[0])
        if math.isinf(log_mgf) and math.isfinite(self._terms.width):
            raise InputError(
                f"E exp({c:g} V) is finite, but hangs on losses near the limit, whose chance "
                f"is below {TAILS[-1]:g} and cannot be tabulated. Lower the limit, or c."
            )
        return log_mgf, self.evaluate(lambda table: table.log_mgf(c)[1])

    def log_mgf(self, c: float) -> tuple[float, float]:
        terms = self._terms
        if self._only_scaled:
            log_mgf, esscher_mean = self._gross.log_mgf(c * terms.share)
            return log_mgf, terms.share * esscher_mean
        if c <= 0 or terms.attachment is None or math.isfinite(terms.width):
            return self._summed_log_mgf(c)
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
            return self._summed_log_mgf(c)
        return max(log_whole, 0) + math.log(total), float(terms.share * paid / total)


class Discrete(Loss):
    """A loss with finitely many values.

    Parameters
    ----------
    values
        The amounts, in any order.
    probabilities
        The chance of each. They add up to 1.

    Examples
    --------
    >>> Discrete([0, 100], [0.9, 0.1]).mean()
    10.0
    """

    def __init__(self, values: Numbers, probabilities: Numbers) -> None:
        values, chances = np.asarray(values, float), np.asarray(probabilities, float)
        if values.ndim != 1 or values.shape != chances.shape or not np.isfinite(values).all():
            raise InputError("Give finite values and one probability for each, as two lists.")
        if not (chances >= 0).all() or abs(chances.sum() - 1) > 1e-8:
            raise InputError("The probabilities must be 0 or more and add up to 1.")
        self._only_table = ProbabilityTable.merged(values, chances / chances.sum())

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        return self._only_table

    def _headline(self) -> str:
        return f"Loss distribution on {len(self._only_table.values):,} values"
