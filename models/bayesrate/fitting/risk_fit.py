"""One risk fitted under a given prior: exactly, or by MCMC."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesrate.arrays import Floats
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.axes import ZERO
from bayesrate.exact.code_posterior import StoredPosterior
from bayesrate.exact.evidence import Record
from bayesrate.exact.nodes import Nodes
from bayesrate.exact.posterior import Posterior
from bayesrate.exact.predictive import require_finite_tilt
from bayesrate.experience.record import Experience
from bayesrate.fitting.basis import Basis, as_patterns
from bayesrate.fitting.fitted import Fitted, provenance
from bayesrate.fitting.pricing import Terms, WeightsLike
from bayesrate.fitting.risk import Risk, estimate_premium
from bayesrate.fitting.simulation import risk_groups, simulate_claims
from bayesrate.mcmc.settings import Run
from bayesrate.premiums.draws import Draws
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.premium import Premium, UnboundedLoss
from bayesrate.priors.law import Support
from bayesrate.priors.prior import JointPrior, Prior

_LOSS_DRAWS, _BATCHES = 500_000, 40


class RiskFit(Risk, Fitted):
    """The result of `fit(record, prior)`. `Risk` has the methods that price it."""

    method = "exact"

    def __init__(
        self, record: Experience, prior: Prior | JointPrior, basis: Basis, run: Run | None = None
    ) -> None:
        super().__init__(basis, as_patterns(record))
        self.prior, self.run, self.provenance = prior, run, provenance()

    @cached_property
    def exact(self) -> Risk:
        """The same risk by closed form or quadrature, whatever the method of this fit."""
        return Risk(self.basis, self._pattern)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`. Extend it, and pass it back as `fit(record, prior, model=model)`."""
        from bayesrate.mcmc.risk import risk_model

        return risk_model(self.record, self.prior)

    def _headline(self) -> str:
        lines = [f"One risk, {self.method}: {self.prior}", super()._headline()]
        return "\n".join([*lines, str(self.diagnostics)] if self.run else lines)


class SampledRiskFit(RiskFit):
    """A risk whose estimates and premiums come from draws, and carry a standard error."""

    method = "mcmc"
    run: Run
    # The user's model may hold more than the prior and the record do.
    has_own_model = False

    @cached_property
    def draws(self) -> tuple[Floats, Floats]:
        """The frequency and the large share, by (chain, draw)."""
        for name in ("frequency", "large_share"):
            if name not in self.run.posterior or self.run.posterior[name].ndim != 2:
                raise InputError(f"The model must have a scalar variable named '{name}'.")
        return self.run.posterior["frequency"].to_numpy(), self.run.posterior[
            "large_share"
        ].to_numpy()

    def _empirical(self, frequency: Floats, share: Floats) -> Posterior:
        first = np.maximum(Support.POSITIVE.to_line(frequency.ravel()), ZERO)
        second = np.clip(Support.UNIT.to_line(share.ravel()), -745, 745)
        nodes = Nodes.scattered(first, second, np.zeros(len(first)))
        return StoredPosterior(Record.of(self.record), nodes, 0.0, np.inf)

    @cached_property
    def theta(self) -> Posterior:
        return self._empirical(*self.draws)

    def predictive(self, weights: WeightsLike = None, horizon: float = 1.0) -> Loss:
        """Simulated losses: several for each draw of θ. `exact.predictive` is the exact law."""
        terms = self.terms(weights, horizon)
        repeats = max(1, _LOSS_DRAWS // self.draws[0].size)
        frequency, share = (np.repeat(draws.ravel(), repeats) for draws in self.draws)
        rng = np.random.default_rng([self.run.settings.seed or 0, 1])
        loss = simulate_claims(rng, horizon * frequency, share, terms.weights)["loss"]

        def check_tilt(c: float) -> None:
            try:
                require_finite_tilt(c, terms.weights, horizon, self.exact.theta.tail_rates())
            except UnboundedLoss:
                if not self.has_own_model:
                    raise
                warnings.warn(
                    f"E exp({c:g} V) is infinite under the prior and record alone. The draws of "
                    "your model cannot show whether it is finite there.",
                    BayesrateWarning,
                    stacklevel=2,
                )

        return Draws(loss, check_tilt)

    def _estimate(self, principle: Principle, terms: Terms) -> Premium:
        """The standard error is from batches of consecutive draws."""
        count = min(_BATCHES, self.draws[0].size)
        batches = zip(*(np.array_split(draws.ravel(), count) for draws in self.draws), strict=True)
        parts = [estimate_premium(self._empirical(*batch), principle, terms) for batch in batches]
        error = float(np.std(parts, ddof=1) / np.sqrt(count))
        return Premium(estimate_premium(self.theta, principle, terms), terms.kind, error)

    def _more_groups(self, run: Run, terms: Terms, seed: int) -> dict[str, xr.Dataset]:
        rng = np.random.default_rng(seed)
        size = 1, self.draws[0].size
        if isinstance(self.prior, Prior) and not self.prior.is_code:
            prior = self.prior.sample(size, rng)
        else:
            nodes = self.before.theta.nodes(finer=(4, 4))
            chosen = rng.choice(len(nodes.mass), size, p=nodes.mass)
            prior = nodes.frequency[chosen], nodes.large_share[chosen]
        return risk_groups(rng, self.record, prior, self.draws, terms)
