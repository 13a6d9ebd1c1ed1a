"""The posterior of one risk's θ, without sampling."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import BayesrateWarning
from bayesrate.exact.posterior.counts import Counts, NodeCounts
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.exact.quadrature.rules import DEPTH

# By each share that θ2 can near as θ1 grows: the largest r with E e^(r θ1) finite there.
TailRates: TypeAlias = Mapping[float, float]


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
    def margins(self) -> tuple[Any, Any]:
        """The laws of θ1 and θ2, each with mean, std, pdf, cdf and quantile."""

    @abstractmethod
    def tail_rates(self) -> TailRates:
        """How fast the frequency's tail decays. The built-in shares can near both 1 and 0."""

    @cached_property
    def usual_nodes(self) -> Nodes:
        return self.nodes()

    def expect(self, function: Callable[[Floats, Floats], Numbers]) -> float:
        """E f(θ1, θ2), for a smooth function of arrays."""
        nodes = self.usual_nodes
        return float(nodes.mass @ function(nodes.frequency, nodes.large_share))

    def counts(self, horizon: float, tail: float) -> Counts:
        finer = self.usual_nodes.shortfall(horizon)
        return NodeCounts(self.nodes(max(DEPTH, 4 - np.log(tail)), finer), horizon)

    def log_mgf(self, large: float, small: float) -> Floats:
        """See `Nodes.tilt`. The tilt moves mass into the tail, so the nodes follow it there."""
        result, depth = self.usual_nodes.log_mgf(large, small), DEPTH
        if max(abs(large), abs(small)) * self.usual_nodes.frequencies.max() < 5:
            return result  # Even the last node gains too little for the tail beyond to matter.
        for level in range(1, 12):
            # A tilted peak lies about as deep under the posterior as the transform is large.
            depth = 1.5 * max(depth, min(abs(result[0]), 100 * depth))
            finer = self.nodes(depth, (1.4**level, 1.4**level)).log_mgf(large, small)
            change, result = np.max(np.abs(finer - result) / np.maximum(abs(finer), 1e-300)), finer
            if change < 1e-8:
                break
        warn_if_rough("A moment generating function", change)
        return result


def warn_if_rough(what: str, error: float) -> None:
    if error > 1e-6:
        warnings.warn(
            f"{what} is integrated to a relative error of about {error:.0e} only.",
            BayesrateWarning,
            stacklevel=3,
        )
