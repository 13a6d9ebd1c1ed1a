"""What a record says about θ: the two factors of its likelihood, in log θ1 and logit θ2."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers
from bayesrate.priors.splits import split_counts


class Record(NamedTuple):
    """Exposure m, claims N, large claims X and smaller claims Z, as numbers or arrays.

    With three or more size classes, `lower` has the counts of the splits below the top one.
    """

    exposure: Numbers = 0.0
    claims: Numbers = 0
    large: Numbers = 0
    small: Numbers = 0
    lower: tuple["SizeKernel", ...] = ()

    @classmethod
    def of(cls, source: Any) -> "Record":
        """From anything with an exposure, claims and counts `by_class`."""
        if isinstance(source, Record):
            return source
        if not hasattr(source, "by_class"):
            return cls(source.exposure, source.claims, source.large, source.small)
        return cls.from_classes(source.exposure, source.claims, source.by_class)

    @classmethod
    def from_classes(cls, exposure: Numbers, claims: Numbers, by_class: Numbers) -> "Record":
        *lower, top = (SizeKernel(*counts) for counts in split_counts(by_class))
        return cls(exposure, claims, *top, tuple(lower))

    def map(self, change: Callable[[Numbers], Numbers]) -> "Record":
        lower = tuple(SizeKernel(*map(change, split)) for split in self.lower)
        return Record(*map(change, self[:4]), lower)  # type: ignore[call-arg]

    def splits(self, count: int) -> list["SizeKernel"]:
        """The counts of a model's `count` splits. An empty record serves for any number."""
        return [*(self.lower or [SizeKernel(0, 0)] * (count - 1)), self.sizes][:count]

    def log_constant(self, splits: int) -> Numbers:
        """What turns the kernel of a model with so many splits into the record's probability."""
        counts = special.xlogy(self.claims, self.exposure) - special.gammaln(self.claims + 1)
        return sum((log_choose(own + below, own) for own, below in self.splits(splits)), counts)

    def log_kernel(self, log_frequency: Numbers, logit_splits: Numbers) -> Numbers:
        """The log-likelihood of θ, but for a constant. The splits run along the last axis."""
        logits = np.moveaxis(logit_splits, -1, 0)
        sizes = (seen.log(at) for seen, at in zip(self.splits(len(logits)), logits, strict=True))
        return sum(sizes, self.counts.log(log_frequency))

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

    def bulk(self) -> tuple[Numbers, Numbers]:
        """Roughly the centre and the deviation of the position, were the prior flat."""
        claims = self.claims + 1.0
        return np.log(claims / np.maximum(self.exposure, 1e-30)), claims**-0.5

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

    def bulk(self) -> tuple[Numbers, Numbers]:
        large, small = self.large + 1.0, self.small + 1.0
        return np.log(large / small), np.sqrt(1 / large + 1 / small)

    def nudged(self) -> "SizeKernel":
        return SizeKernel(self.large + 1, self.small + 1)


Kernel = CountKernel | SizeKernel


def log_rising(base: Numbers, count: Numbers) -> Numbers:
    """log Γ(base + count) − log Γ(base), without cancellation when `base` is huge."""
    if np.ndim(base) == 1 and np.shape(count)[1:] == (1,) and len(count) > 200:
        distinct, rows = np.unique(count, return_inverse=True)
        if len(distinct) <= 200:  # Many records have few distinct counts.
            return log_rising(base, distinct[:, None])[rows.ravel()]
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
