"""The predictive law: the likelihood of the coming exposure, mixed over the posterior of θ."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Numbers
from bayesrate.bayes_premium.belief import Belief
from bayesrate.bayes_premium.distributions import Distribution, Listed, OfLoss
from bayesrate.bayes_premium.tabulation import Tails
from bayesrate.errors import InputError, between
from bayesrate.exact.posterior.risk_posterior import warn_if_rough
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.premium import UnboundedLoss
from bayesrate.premiums.table import TAILS, ProbabilityTable, esscher_weights

_MOST_NODES, _AT_ONCE, _LEAST_LOG_MASS = 10_000, 1_000_000, -160


class _Mixture:
    """The laws at those values of θ that have any weight."""

    def __init__(self, belief: Belief, given: Callable[[Floats], Distribution]) -> None:
        kept = belief.log_mass > _LEAST_LOG_MASS
        self.belief, self.mass, self.law = belief, belief.mass[kept], given(belief.theta[kept])
        parts = self.law.parts if isinstance(self.law, Listed) else []
        self.losses = [part.loss for part in parts if isinstance(part, OfLoss)]
        if self.losses and len(self.losses) < len(parts):
            raise InputError("If one class has a Discrete law or a total, every class needs one.")

    def mixed(self, method: str, x: Numbers) -> Numbers:
        if np.isnan(values := np.ravel(x).astype(float)).any():
            raise InputError("The value of a loss must be a number, not nan.")
        parts = []
        for column in np.array_split(values[:, None], len(values) * len(self.mass) // _AT_ONCE + 1):
            with np.errstate(all="ignore"):
                found = getattr(self.law, method)(column)
            found = np.exp(found) if method == "log_density" else found
            parts.append((np.nan_to_num(found) * self.mass).sum(axis=1))
        return np.concatenate(parts).reshape(np.shape(x))[()]

    @cached_property
    def tails(self) -> Tails:
        lows, highs = self.law.support()
        low, high = float(np.nanmin(lows)), float(np.nanmax(highs))
        # A bound that moves with θ is as far out as θ can go.
        if self.belief.panels and np.isinf(self.belief.prior.support).any():
            high = np.inf if np.nanmin(highs) < high else high
            low = -np.inf if low < min(np.nanmax(lows), 0) else low
        return Tails(
            lambda x: self.mixed("cdf", x),
            lambda x: self.mixed("sf", x),
            low,
            high,
            self.law.is_discrete,
            self.law.deepest,
        )


class Predictive(Loss):
    """The coming loss. Its mean and variance are `moments`, and `given` maps θ to its law."""

    def __init__(
        self, belief: Belief, given: Callable[[Floats], Distribution], moments: tuple[float, float]
    ) -> None:
        self._belief, self._given, self._moments = belief, given, moments
        self._tables: dict[float, ProbabilityTable] = {}

    @cached_property
    def _mixture(self) -> _Mixture:
        """On nodes close enough that the laws of neighbours overlap."""
        mixture = _Mixture(self._belief, self._given)
        if self._belief.panels is None or mixture.losses:
            return mixture
        probes, change = mixture.tails.quantile([0.001, 0.1, 0.37, 0.61, 0.9, 0.99, 0.9999]), np.inf
        while change > 1e-7:
            finer = _Mixture(mixture.belief.finer(), self._given)
            before, after = mixture.mixed("sf", probes), finer.mixed("sf", probes)
            change = np.max(np.abs(before - after) / np.sqrt(after + 1e-8))
            if change > 1e-7:
                mixture = finer
            if len(finer.mass) > _MOST_NODES:
                break
        warn_if_rough("The predictive law", change)
        return mixture

    @cached_property
    def _whole(self) -> ProbabilityTable:
        return self._mixture.tails.table()

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        if tail not in self._tables:
            self._tables[tail] = self._tabulated(tail)
        return self._tables[tail]

    def _tabulated(self, tail: float) -> ProbabilityTable:
        if not (losses := self._mixture.losses):
            return self._whole.without_tail(tail / 2) if self._whole.missing else self._whole
        pairs = list(zip(self._mixture.mass, (loss.table(tail) for loss in losses), strict=True))
        return ProbabilityTable.merged(
            np.concatenate([table.values for _, table in pairs]),
            np.concatenate([mass * table.probabilities for mass, table in pairs]),
            sum(mass * table.missing for mass, table in pairs),
        )

    def mean(self) -> float:
        return self._moments[0]

    def variance(self) -> float:
        return self._moments[1]

    def pmf(self, value: Numbers) -> Numbers:
        if self._mixture.losses:
            return super().pmf(value)
        return self.pdf(value) if self._mixture.law.is_discrete else np.zeros(np.shape(value))[()]

    def pdf(self, value: Numbers) -> Numbers:
        """The density at `value`, or its probability if the loss is discrete."""
        return self._mixture.mixed("log_density", value)

    def cdf(self, value: Numbers) -> Numbers:
        return self._mixture.mixed("cdf", value)

    def sf(self, value: Numbers) -> Numbers:
        return self._mixture.mixed("sf", value)

    def quantile(self, level: Numbers) -> Numbers:
        if self._mixture.losses:
            return super().quantile(level)
        levels = [between("A quantile's level", each, 0, 1) for each in np.ravel(level)]
        return self._mixture.tails.quantile(levels).reshape(np.shape(level))[()]

    def log_mgf(self, c: float) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            if self._given(self._belief.prior.typical).log_mgf(c):
                return self._closed_mgf(c)
            if losses := self._mixture.losses:
                logs, means = np.transpose([loss.log_mgf(c) for loss in losses])
                log_mgf, weights = esscher_weights(np.log(self._mixture.mass), logs)
                return float(log_mgf), float(weights @ means)
            return self._summed_mgf(c)

    def _closed_mgf(self, c: float) -> tuple[float, float]:
        """Given θ the transform has a closed form. Its mean over θ needs nodes of its own."""

        def transform(theta: Floats) -> list[Floats]:
            found = self._given(theta).log_mgf(c)
            assert found
            return [np.broadcast_to(part, theta.shape) for part in found]

        belief = replace(self._belief, wanted=lambda theta: transform(theta)[:1], guides=2)
        logs, means = transform(belief.theta)
        logs = np.fmax(logs, -np.inf)
        if math.isinf(log_mgf := belief.log_expect(logs)):
            raise UnboundedLoss(_heavy(c))
        warn_if_rough("A moment generating function", belief.error)
        above, below = (
            np.exp(belief.log_expect(logs + np.log(np.fmax(sign * means, 0))) - log_mgf)
            for sign in (1, -1)
        )
        return log_mgf, float(above - below)

    def _summed_mgf(self, c: float) -> tuple[float, float]:
        """From the table, once two tests that look beyond it have found nothing infinite."""
        belief, tails = self._belief, self._mixture.tails
        if not c or np.isfinite(tails.high if c > 0 else tails.low):
            return self._whole.log_mgf(c)
        law = self._given(belief.theta[belief.log_mass > -np.inf])
        far = np.round(1e15 / c)
        by_jensen = np.fmax(c * self._given(belief.theta).moments()[0], -np.inf)
        if (law.log_density(far) + c * far > 0).any() or math.isinf(belief.log_expect(by_jensen)):
            raise UnboundedLoss(_heavy(c))
        sure, shorter = (self._whole.without_tail(tails.deepest**power) for power in (0.9, 0.75))
        found = sure.log_mgf(c)
        if c < 0 or not np.allclose(found, shorter.log_mgf(c), rtol=1e-6, atol=0):
            raise InputError(
                f"E exp({c:g} V) rests on losses too rare to tabulate, and may be infinite. Use a "
                "smaller parameter, or put a limit on the loss."
            )
        return found

    def _headline(self) -> str:
        return "The predictive law"

    def _table(self) -> pd.DataFrame:
        rows = {"mean": self.mean(), "sd": self.std()}
        rows |= {f"{level:.1%} quantile": self.quantile(level) for level in (0.5, 0.95, 0.995)}
        return pd.DataFrame({"V": rows})


def _heavy(c: float) -> str:
    return f"the predictive tail is too heavy for E exp({c:g} V) to be finite"
