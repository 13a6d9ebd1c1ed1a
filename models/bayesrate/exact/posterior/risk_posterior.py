"""The posterior of one risk's θ, without sampling."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import caution
from bayesrate.exact.posterior.counts import Counts, NodeCounts
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.shares import NodeSplit, Shares
from bayesrate.exact.quadrature.kernels import CountKernel, Record
from bayesrate.exact.quadrature.rules import DEPTH

# For each set of shares that the classes can near as θ1 grows: the largest r for which E e^(r θ1)
# is finite there.
TailRates: TypeAlias = Mapping[tuple[float, ...], float]


def at_corners(classes: int, top_rate: float, other_rate: float) -> TailRates:
    """Under the built-in laws, all the claims of a risk can fall into any one class."""
    rates = [other_rate] * (classes - 1) + [top_rate]
    return {tuple(corner): float(rate) for corner, rate in zip(np.eye(classes), rates, strict=True)}


class Marginal(Protocol):
    """The law of one quantity: a family's own, or one read off quadrature nodes."""

    def mean(self) -> Numbers: ...
    def std(self) -> Numbers: ...
    def pdf(self, value: Numbers) -> Numbers: ...
    def cdf(self, value: Numbers) -> Numbers: ...
    def quantile(self, level: Numbers) -> Numbers: ...


class RiskPosterior(ABC):
    """What pricing and checking need to know about θ, given a `record`."""

    record: Record

    @abstractmethod
    def nodes(self, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)) -> Nodes:
        """Nodes that reach masses of e^−depth, `finer` times closer than moments need."""

    @property
    @abstractmethod
    def moments(self) -> Moments: ...

    @property
    @abstractmethod
    def error(self) -> float:
        """An estimate of the relative error of `moments`: 0 for closed forms."""

    @property
    @abstractmethod
    def class_margins(self) -> list[Marginal]:
        """The law of the frequency, and then that of each class's share."""

    @abstractmethod
    def tail_rates(self) -> TailRates:
        """How fast the frequency's tail decays."""

    @cached_property
    def usual_nodes(self) -> Nodes:
        return self.nodes()

    def nodes_for(
        self, amounts: Floats, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)
    ) -> Nodes:
        """Nodes that serve for any function of the loss's mean and variance under `amounts`."""
        return self.usual_nodes if (depth, finer) == (DEPTH, (1, 1)) else self.nodes(depth, finer)

    @property
    def margins(self) -> tuple[Marginal, Marginal]:
        """The laws of θ1 and of θ2, the share of the top class."""
        return self.class_margins[0], self.class_margins[-1]

    def expect(self, function: Callable[[Floats, Floats], Numbers]) -> float:
        """E f(θ1, θ2), for a smooth function of arrays."""
        nodes = self.usual_nodes
        return float(nodes.mass @ function(nodes.frequency, nodes.large_share))

    def counts(self, horizon: float, tail: float) -> Counts:
        finer = self.usual_nodes.shortfall(horizon)
        return NodeCounts(self.nodes(max(DEPTH, 4 - np.log(tail)), finer), horizon)

    def shares(self) -> Shares:
        """The law of the shares, as a mixture whose parts `share_masses` weighs."""
        nodes = self.usual_nodes
        return Shares([NodeSplit(logits) for logits in nodes.logit_splits.T], nodes.column_mass)

    def share_masses(self, claims: float, horizon: float) -> Floats:
        """The probability of each part of `shares`, given so many claims over the horizon."""
        nodes = self.usual_nodes
        logs = nodes.log_mass + CountKernel(horizon, claims).log(nodes.log_frequency)[nodes.row]
        return np.bincount(nodes.column, special.softmax(logs), len(nodes.shares)).astype(float)

    def log_powers(self, count: int, gain: float) -> Floats | None:
        """log E[θ1^n e^(gain θ1)] for the first `count` n, if they can be had to any order."""
        return None

    def log_mgf(self, gains: Floats) -> Floats:
        """See `Nodes.log_mgf`. The transform moves mass into the tail, and the nodes follow it."""
        usual, depth = self.nodes_for(gains), DEPTH
        result = usual.log_mgf(gains)
        if np.abs(gains).max() * usual.frequencies.max() < 5:
            return result  # Even the last node gains too little for the tail beyond to matter.
        for level in range(1, 12):
            # The transformed peak lies about as deep under the posterior as the transform is large.
            depth = 1.5 * max(depth, min(abs(result[0]), 100 * depth))
            finer = self.nodes_for(gains, depth, (1.4**level, 1.4**level)).log_mgf(gains)
            change, result = np.max(np.abs(finer - result) / np.maximum(abs(finer), 1e-300)), finer
            if change < 1e-8:
                break
        warn_if_rough("A moment generating function", change)
        return result


def warn_if_rough(what: str, error: float) -> None:
    if error > 1e-6:
        caution(f"{what} is integrated to a relative error of about {error:.0e} only.")
