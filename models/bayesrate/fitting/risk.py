"""One risk's exact posterior, and the premiums that follow from it."""

import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from bayesrate.display import Displayed
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, warn_if_rough
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.record import Experience, describe_claims
from bayesrate.fitting.pricing import Terms, WeightsLike, as_weights
from bayesrate.fitting.pricing_prior import Posterior, without_history
from bayesrate.fitting.risk_premium import RiskPremium
from bayesrate.fitting.user_model.forecast import CountDraws
from bayesrate.fitting.user_model.pricing import NO_NEW_POLICY, UserModel
from bayesrate.pickling import PicklesWithoutCaches
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.premium import Kind, Premium
from bayesrate.premiums.principles import require_moment_formula
from bayesrate.premiums.specs import Principles, as_principle, named
from bayesrate.premiums.weights import Weights

_COUNTS = Weights()


class Marginals(NamedTuple):
    """The laws of θ1 and θ2, each with mean, std, pdf, cdf and quantile."""

    frequency: Any
    large_share: Any


class VarianceSplit(NamedTuple):
    """Predictive variance: chance given θ (`process`), and doubt about θ (`parameter`)."""

    process: float
    parameter: float

    @property
    def total(self) -> float:
        return self.process + self.parameter


class Risk(PicklesWithoutCaches, Displayed):
    """One risk after its record is seen: from `fit`, or from `PortfolioFit.policy`.

    Wherever `weights` is left out, it is the attribute `weights`.
    """

    def __init__(
        self, pricing_prior: Any, pattern: Patterns, weights: Weights = _COUNTS, failures: Any = ()
    ) -> None:
        self.pricing_prior, self._pattern, self.weights, self.failures = (
            pricing_prior,
            pattern,
            weights,
            failures,
        )

    @property
    def record(self) -> Experience:
        exposure, claims, large, small, _ = (c.item() for c in self._pattern.arrays().values())
        return Experience(exposure, claims, large, claims - large - small)

    @cached_property
    def _cohort(self) -> Posterior:
        return next(self.pricing_prior.cohorts(self._pattern))

    @cached_property
    def theta(self) -> RiskPosterior:
        """The joint posterior. `theta.expect(f)` is E f(frequency, large_share)."""
        posterior = self._cohort.posterior(0)
        warn_if_rough("The posterior", posterior.error)
        return posterior

    @property
    def moments(self) -> Moments:
        return (
            self._cohort.moments
            if isinstance(self.pricing_prior, UserModel)
            else self.theta.moments
        )

    @property
    def posterior(self) -> Marginals:
        return Marginals(*self.theta.margins)

    @property
    def credibility(self) -> float:
        """Z_v of Zhang (2022); for other priors, that of the gamma and beta with their moments."""
        if math.isnan(factor := float(self._cohort.credibility[0])):
            raise InputError(NO_NEW_POLICY)
        return factor

    @cached_property
    def before(self) -> "Risk":
        """The same risk with no record: the prior, or a new policy with the same factors."""
        return Risk(self.pricing_prior, without_history(self._pattern), self.weights)

    def terms(self, weights: WeightsLike, horizon: float = 1.0, kind: Kind = "predictive") -> Terms:
        for failure in self.failures:
            warnings.warn(failure, BayesrateWarning, stacklevel=3)
        return Terms(as_weights(weights, self.weights, self.pricing_prior.has_share), horizon, kind)

    def mean(self, weights: WeightsLike = None) -> float:
        """μ̂, the Bayes estimate of one period's mean loss."""
        return self.moments.mean(self.terms(weights).weights).item()

    def collective(self, weights: WeightsLike = None) -> float:
        """μ_0, one period's mean loss before any record is seen."""
        return self.before.mean(weights)

    def variance_split(self, weights: WeightsLike = None, horizon: float = 1.0) -> VarianceSplit:
        chosen = self.terms(weights, horizon).weights
        return VarianceSplit(
            horizon * self.moments.process_variance(chosen).item(),
            horizon**2 * self.moments.parameter_variance(chosen).item(),
        )

    def predictive(self, weights: WeightsLike = None, horizon: float = 1.0) -> Loss:
        """The law of the loss V over the next `horizon` periods."""
        terms = self.terms(weights, horizon)
        if isinstance(self.pricing_prior, UserModel):
            return next(self._cohort.losses(terms.weights, horizon))
        return Predictive(self.theta, terms.weights, horizon, self._cohort.tail_rates(0))

    def chance_of_no_loss(self, weights: WeightsLike = None, horizon: float = 1.0) -> float:
        """P(V = 0). It needs no table, however wide the predictive law is."""
        chosen = self.terms(weights, horizon).weights
        if isinstance(self.pricing_prior, UserModel):
            return float(self.predictive(weights, horizon).pmf(0))
        rates = (-horizon if weight else 0.0 for weight in (chosen.large, chosen.small))
        return math.exp(self.theta.log_mgf(*rates)[0])

    def premium(
        self,
        principle: Principle | str,
        weights: WeightsLike = None,
        *,
        horizon: float = 1.0,
        kind: Kind = "predictive",
    ) -> Premium:
        """The predictive, plug_in or posterior_mean premium."""
        terms, principle = self.terms(weights, horizon, kind), as_principle(principle)
        if kind == "predictive":
            return self.predictive(weights, horizon).premium(principle)
        return self._estimate(principle, terms)

    def _estimate(self, principle: Principle, terms: Terms) -> Premium:
        return Premium(estimate_premium(self.theta, principle, terms), terms.kind)

    def premiums(
        self, principles: Principles, weights: WeightsLike = None, *, horizon: float = 1.0
    ) -> dict[str, dict[Kind, Premium]]:
        """For each principle, every kind of premium that it has."""
        loss = self.predictive(weights, horizon)
        result: dict[str, dict[Kind, Premium]] = {}
        for name, principle in named(principles).items():
            result[name] = {"predictive": loss.premium(principle)}
            is_simulated = isinstance(getattr(self.pricing_prior, "after", None), CountDraws)
            if self.terms(weights).formula(principle) and not is_simulated:
                for terms in (
                    self.terms(weights, horizon, k) for k in ("plug_in", "posterior_mean")
                ):  # type: ignore[arg-type]
                    result[name][terms.kind] = self._estimate(principle, terms)
        return result

    def risk_premium(
        self, principle: Principle | str = "net", weights: WeightsLike = None, horizon: float = 1.0
    ) -> RiskPremium:
        """The posterior of R(θ), for a variance-related principle. It has a credible interval."""
        formula = require_moment_formula(as_principle(principle), "The risk premium R(θ)")
        nodes = self.theta.nodes(finer=(8, 4))
        terms = self.terms(weights, horizon)
        return RiskPremium.on_nodes(
            nodes, terms.given_theta(formula, nodes.frequency, nodes.large_share)
        )

    def summary(self) -> pd.DataFrame:
        """The posterior mean, deviation and central 95% interval of θ."""
        rows = {}
        for name, law in list(self.posterior._asdict().items())[: 1 + self.pricing_prior.has_share]:
            spread = getattr(self.theta.moments, name), getattr(self.theta.moments, f"{name}_sd")
            rows[name] = [*spread, law.quantile(0.025), law.quantile(0.975)]
        return pd.DataFrame(rows, ["mean", "sd", "lower", "upper"], dtype=float).T

    def _headline(self) -> str:
        record = self.record
        claims = describe_claims(record.claims, record.large, record.unknown)
        if isinstance(self.pricing_prior, UserModel):
            return f"Exposure {record.exposure:g}, {claims}, under your own model"
        return f"Exposure {record.exposure:g}, {claims}: credibility {self.credibility:.3f}"

    def _table(self) -> pd.DataFrame:
        return self.summary()


def estimate_premium(posterior: RiskPosterior, principle: Principle, terms: Terms) -> float:
    """The plug_in or posterior_mean premium."""
    formula = require_moment_formula(principle, f"The {terms.kind} premium")
    if terms.kind == "plug_in":
        return float(terms.from_moments(formula, posterior.moments))
    return terms.posterior_mean(formula, posterior)
