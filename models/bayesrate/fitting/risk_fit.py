"""One risk fitted under a given prior: exactly, or by MCMC."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.exact.predictive.loss import require_finite_mgf
from bayesrate.experience.record import Experience
from bayesrate.fitting.fitted import Fitted, provenance
from bayesrate.fitting.pricing import Terms, WeightsLike
from bayesrate.fitting.pricing_prior import PricingPrior, as_patterns
from bayesrate.fitting.risk import Risk, estimate_premium
from bayesrate.fitting.simulation import risk_groups
from bayesrate.fitting.user_model.forecast import Forecast, ThetaDraws
from bayesrate.fitting.user_model.pricing import UserModel, posterior_of_draws, warn_of_unseen_tail
from bayesrate.mcmc.settings import Run
from bayesrate.premiums.draws import Draws
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.premium import Premium
from bayesrate.priors.prior import JointPrior, Prior

_LOSS_DRAWS, _BATCHES = 500_000, 40


class RiskFit(Risk, Fitted):
    """The result of `fit(record, prior)`. `Risk` has the methods that price it."""

    method = "exact"

    def __init__(
        self,
        record: Experience,
        prior: Prior | JointPrior,
        pricing_prior: PricingPrior,
        run: Run | None = None,
        user_model: UserModel | None = None,
    ) -> None:
        pattern = as_patterns(record)
        super().__init__(user_model or pricing_prior, replace(pattern, fitted_as=np.zeros(1, int)))
        self.user_model, self.built_in = user_model, Risk(pricing_prior, pattern)
        self.prior, self.run, self.provenance = prior, run, provenance()

    @property
    def exact(self) -> Risk:
        """The same risk by closed form or quadrature, whatever the method of this fit."""
        if self.user_model:
            raise InputError(
                "Your own model has no exact posterior: that of the prior and the record alone "
                "would be wrong for it. To see that one, fit without model."
            )
        return self.built_in

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`. Extend it, and pass it back as `fit(record, prior, model=model)`."""
        from bayesrate.mcmc.models.risk import risk_model

        return self.own_model or risk_model(self.record, self.prior)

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

    @property
    def forecast(self) -> Forecast:
        if self.user_model:
            return self.user_model.forecast
        frequency, share = (draws.reshape(-1, 1) for draws in self.draws)
        return ThetaDraws(frequency, np.stack([1 - share, share], axis=-1))

    @cached_property
    def theta(self) -> RiskPosterior:
        return self._cohort.posterior(0) if self.user_model else posterior_of_draws(*self.draws)

    def summary(self) -> pd.DataFrame:
        if not self.user_model or isinstance(self.user_model.after, ThetaDraws):
            return super().summary()
        drawn = {k: v.to_numpy().ravel() for k, v in self.run.posterior.items() if v.ndim == 2}
        rows = {k: [v.mean(), v.std(), *np.quantile(v, [0.025, 0.975])] for k, v in drawn.items()}
        return pd.DataFrame(rows, ["mean", "sd", "lower", "upper"], dtype=float).T

    def predictive(self, weights: WeightsLike = None, horizon: float = 1.0) -> Loss:
        """Simulated losses: several for each draw of θ. `exact.predictive` is the exact law."""
        terms = self.terms(weights, horizon)
        rng = np.random.default_rng([self.run.settings.seed or 0, 1])
        claims = self.forecast.claims(horizon, _LOSS_DRAWS, rng)[:, 0]
        loss = claims @ np.array([terms.weights.small, terms.weights.large])[: claims.shape[1]]

        def check_tilt(c: float) -> None:
            require_finite_mgf(c, terms.weights, horizon, self.exact.theta.tail_rates())

        return Draws(loss, warn_of_unseen_tail if self.user_model else check_tilt)

    def _estimate(self, principle: Principle, terms: Terms) -> Premium:
        """The standard error is from batches of consecutive draws."""
        theta = self.forecast
        if not isinstance(theta, ThetaDraws):
            return super()._estimate(principle, terms)
        count, draws = min(_BATCHES, len(theta.frequency)), (theta.frequency, theta.shares[..., -1])
        batches = zip(*(np.array_split(each.ravel(), count) for each in draws), strict=True)
        parts = [estimate_premium(posterior_of_draws(*each), principle, terms) for each in batches]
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
