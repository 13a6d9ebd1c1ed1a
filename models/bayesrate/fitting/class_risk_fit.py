"""One risk with several classes, fitted under a given prior: exactly, or by MCMC."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.exact.posterior.class_shares import Shares
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.experience.classes import ClassExperience
from bayesrate.fitting.class_risk import ClassMarginals, ClassRisk, ClassTerms, ClassWeights
from bayesrate.fitting.fitted import Fitted, provenance
from bayesrate.fitting.pricing_prior import GivenPrior
from bayesrate.mcmc.settings import Run
from bayesrate.premiums.draws import Draws
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.premium import Premium
from bayesrate.premiums.principles import MomentFormula
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.law import Support

_LOSS_DRAWS, _BATCHES = 500_000, 40


class ClassFitted(Fitted):
    """A fit with classes. Whatever is built for two sizes asks for its `pricing_prior`, and is refused."""

    weights: Any

    @property
    def pricing_prior(self) -> NoReturn:  # type: ignore[override]
        self.refuse()

    def refuse(self) -> NoReturn:
        raise InputError(
            "This needs a fit with large and small claims, and this one has several classes. "
            "Price it with its own methods or 'bayesrate classes --fit', or fit with one threshold."
        )


class ClassRiskFit(ClassRisk, ClassFitted):
    """The result of `fit(record, prior)` with classes. `ClassRisk` has the methods to price it."""

    method = "exact"

    def __init__(self, record: ClassExperience, prior: ClassPrior, run: Run | None = None) -> None:
        shares = Shares(np.array([prior.shares.a]), np.ones(1))
        counts = GivenPrior(prior.top_against_rest, has_share=False)
        super().__init__(record, counts, shares, np.ones(len(prior.shares.a)))
        self.prior, self.run, self.provenance = prior, run, provenance()

    @cached_property
    def exact(self) -> ClassRisk:
        """The same risk without sampling, whatever the method of this fit."""
        return ClassRisk(self.record, self._counts, self._prior_shares, self.weights)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`. Extend it, and pass it back as `fit(record, prior, model=model)`."""
        from bayesrate.mcmc.models.classes import class_risk_model

        return class_risk_model(self.record, self.prior)

    def _headline(self) -> str:
        verdict = [str(self.diagnostics)] if self.run else []
        return "\n".join([f"One risk, {self.method}: {self.prior}", super()._headline(), *verdict])


class SampledClassRiskFit(ClassRiskFit):
    """A risk whose estimates and premiums come from draws, and carry a standard error."""

    method = "mcmc"
    run: Run

    @cached_property
    def draws(self) -> tuple[Floats, Floats]:
        """The frequency by (chain, draw), and the shares by (chain, draw, class)."""
        if missing := [name for name in ("frequency", "shares") if name not in self.run.posterior]:
            raise InputError(f"The model must have a variable named '{missing[0]}'.")
        return self.run.posterior["frequency"].to_numpy(), self.run.posterior["shares"].to_numpy()

    @property
    def posterior(self) -> ClassMarginals:
        def law(draws: Floats) -> Margin:
            return Margin.from_points(
                Support.REAL, draws.ravel(), np.full(draws.size, 1 / draws.size)
            )

        return ClassMarginals(law(self.draws[0]), [law(share) for share in self.draws[1].T])

    def _cumulants(self, sizes: Floats) -> Floats:
        """By draw: one period's mean and variance."""
        frequency, shares = self.draws
        return np.array([(frequency * (shares @ sizes**power)).ravel() for power in (1, 2)])

    def _moments(self, sizes: Floats) -> tuple[Numbers, ...]:
        mean, variance = self._cumulants(sizes)
        return mean.mean(), variance.mean(), mean.var()

    def predictive(self, weights: ClassWeights = None, horizon: float = 1.0) -> Loss:
        """Simulated losses: several for each draw. `exact.predictive` is the exact law."""
        sizes, (frequency, shares) = self.terms(weights, horizon).weights, self.draws
        rates = (horizon * frequency[..., None] * shares).reshape(-1, len(sizes))
        rng = np.random.default_rng([self.run.settings.seed or 0, 1])
        counts = rng.poisson(np.repeat(rates, max(1, _LOSS_DRAWS // len(rates)), axis=0))
        exact: Any = self.exact.predictive(weights, horizon)
        return Draws(counts @ sizes, exact.require_finite_mgf)

    def _estimate(self, formula: MomentFormula, terms: ClassTerms) -> Premium:
        """The standard error is from batches of consecutive draws."""

        def estimate(cumulants: Floats) -> float:
            given = cumulants.mean(axis=1) if terms.kind == "plug_in" else cumulants
            return float(np.mean(terms.given_theta(formula, 1.0, given)))

        cumulants = self._cumulants(terms.weights)
        batches = np.array_split(cumulants, min(_BATCHES, cumulants.shape[1]), axis=1)
        error = np.std([estimate(batch) for batch in batches], ddof=1) / np.sqrt(len(batches))
        return Premium(estimate(cumulants), terms.kind, float(error))
