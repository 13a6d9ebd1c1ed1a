"""The posterior of three or more size classes, whose shares are independent of the frequency."""

from functools import cached_property
from itertools import islice

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.posterior.counts import Counts
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import Marginal, RiskPosterior, TailRates, at_corners
from bayesrate.exact.posterior.shares import Shares
from bayesrate.exact.quadrature.kernels import log_rising, log_sum
from bayesrate.exact.quadrature.rules import DEPTH
from bayesrate.priors.families import Beta
from bayesrate.priors.mixtures import Mixture
from bayesrate.priors.splits import logits_of

_MOST_TERMS = 300_000


class IndependentPosterior(RiskPosterior):
    """The product of a posterior of the frequency alone and one of the shares."""

    def __init__(self, frequency: RiskPosterior, shares: Shares) -> None:
        self.frequency, self._shares, self.record = frequency, shares, frequency.record
        self._classes = len(shares.splits) + 1

    @cached_property
    def moments(self) -> Moments:
        products = np.tensordot(self._shares.mass, self._shares.products, 1)
        return Moments.independent(self.frequency.moments.products[:, 0, 0], products)

    @property
    def error(self) -> float:
        return self.frequency.error

    def tail_rates(self) -> TailRates:
        return at_corners(self._classes, *[min(self.frequency.tail_rates().values())] * 2)

    def counts(self, horizon: float, tail: float) -> Counts:
        return self.frequency.counts(horizon, tail)

    def shares(self) -> Shares:
        return self._shares

    def share_masses(self, claims: float, horizon: float) -> Floats:
        return self._shares.mass

    def nodes(self, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)) -> Nodes:
        return self.nodes_for(np.arange(1.0, self._classes + 1), depth, finer)

    def nodes_for(
        self, amounts: Floats, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)
    ) -> Nodes:
        rows = self.frequency.nodes(depth, (finer[0], 1))
        shares, mass = self._shares.nodes(np.abs(amounts))
        log_mass = np.log(mass) + rows.log_mass[:, None]
        return Nodes.grid(rows.log_frequency[rows.row], logits_of(shares), log_mass)

    @cached_property
    def class_margins(self) -> list[Marginal]:
        if (a := self._shares.dirichlet) is None:
            return [self.frequency.class_margins[0], *self.usual_nodes.share_margins()]
        margins = [self.frequency.class_margins[0]]
        for k in range(self._classes):
            laws = list(map(Beta, a[:, k].tolist(), np.delete(a, k, 1).sum(axis=1).tolist()))
            margins.append(laws[0] if len(laws) == 1 else Mixture(laws, list(self._shares.mass)))
        return margins

    def log_mgf(self, gains: Floats) -> Floats:
        """Under a Dirichlet, E e^(θ1 Y) = Σ E θ1^n E Y^n / n!, where Y = gains · p."""
        # Taking out the least gain keeps every term positive when the gains are negative.
        floor = min(float(gains.min()), 0.0)
        if self._shares.dirichlet is None or self.frequency.log_powers(1, floor) is None:
            return super().log_mgf(gains)
        values = np.maximum(gains - floor, 1e-200)
        powers, by_class = self._shares.log_powers(values), list[Floats]()
        while len(by_class) < _MOST_TERMS:
            by_class += islice(powers, max(len(by_class), 16))
            n = np.arange(len(by_class) + 1)
            moments = self.frequency.log_powers(len(n), floor)
            assert moments is not None
            scaled = np.array(by_class) - log_rising(1.0, n[:-1, None])
            terms = moments[1:] + log_sum(scaled + np.log(values)) - np.log(n[1:])
            if terms[-1] < terms.max() - 40:
                log_mgf = np.logaddexp(moments[0], log_sum(terms))
                return np.append(log_mgf, np.exp(log_sum(moments[1:, None] + scaled, 0) - log_mgf))
        raise InputError(
            "The premium's moment generating function is too large, or too near the edge of its "
            "range, to be summed. Use a smaller parameter."
        )
