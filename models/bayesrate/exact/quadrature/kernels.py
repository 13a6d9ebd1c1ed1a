"""What a record says about θ: the two factors of its likelihood, on the line."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers


class Record(NamedTuple):
    """Exposure m, claims N, large claims X and small claims Z, as numbers or arrays."""

    exposure: Numbers = 0.0
    claims: Numbers = 0
    large: Numbers = 0
    small: Numbers = 0

    @classmethod
    def of(cls, source: Any) -> "Record":
        return cls(source.exposure, source.claims, source.large, source.small)

    def map(self, change: Callable[[Numbers], Numbers]) -> "Record":
        return Record(*map(change, self))

    @property
    def counts(self) -> "CountKernel":
        return CountKernel(self.exposure, self.claims)

    @property
    def sizes(self) -> "SizeKernel":
        return SizeKernel(self.large, self.small)


class CountKernel(NamedTuple):
    """θ1^N e^(−mθ1), as a function of log θ1."""

    exposure: Numbers
    claims: Numbers

    def log(self, position: Numbers) -> Numbers:
        return self.claims * position - self.exposure * np.exp(np.minimum(position, 300))

    def log_value(self, position: Numbers) -> Numbers:
        return position

    def nudged(self) -> "CountKernel":
        return CountKernel(self.exposure, self.claims + 1)


class SizeKernel(NamedTuple):
    """θ2^X (1 − θ2)^Z, as a function of logit θ2."""

    large: Numbers
    small: Numbers

    def log(self, position: Numbers) -> Numbers:
        return self.large * special.log_expit(position) + self.small * special.log_expit(-position)

    def log_value(self, position: Numbers) -> Numbers:
        return special.log_expit(position)

    def nudged(self) -> "SizeKernel":
        return SizeKernel(self.large + 1, self.small + 1)


Kernel = CountKernel | SizeKernel


def log_rising(base: Numbers, count: Numbers) -> Numbers:
    """log Γ(base + count) − log Γ(base), without cancellation when `base` is huge."""
    direct = special.gammaln(base + count) - special.gammaln(base)
    if np.max(base) < 100:
        return direct
    low = np.maximum(base, 100.0)
    high = low + count
    stirling = (low - 0.5) * np.log1p(count / low) + count * (np.log(high) - 1)
    for coefficient, power in ((1 / 12, 1), (-1 / 360, 3), (1 / 1260, 5)):
        stirling = stirling + coefficient * (high**-power - low**-power)
    return np.where(base < 100, direct, stirling)


def log_choose(total: Numbers, chosen: Numbers) -> Numbers:
    """The log binomial coefficient: −∞ where `chosen` exceeds `total`."""
    gammaln = special.gammaln
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(np.maximum(total - chosen + 1, 0))


def log_sum(terms: Numbers, axis: Any = -1) -> Numbers:
    """log Σ e^terms. SciPy's version costs ten times as much on small arrays."""
    top = np.maximum(np.max(terms, axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(terms - top).sum(axis=axis)) + np.squeeze(top, axis)
