"""One risk's posterior, and the premiums that follow from it."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from bayesrate.display import Displayed, Step
from bayesrate.errors import InputError, caution
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.risk_posterior import Marginal, RiskPosterior
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.record import describe_claims
from bayesrate.fitting.pricing_batches import BatchPricer
from bayesrate.fitting.pricing_priors.sampled import NO_NEW_POLICY, NoDrawsOfTheta
from bayesrate.fitting.protocols import Posterior, PricingPrior
from bayesrate.fitting.risk_premium import RiskPremium
from bayesrate.fitting.sizes import PerClaim, Sizes, WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.fitting.worked_steps import risk_steps
from bayesrate.pickling import PicklesWithoutCaches
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.premium import KINDS, Kind, Premium
from bayesrate.premiums.principles import MomentFormula, moment_formula, require_moment_formula
from bayesrate.premiums.specs import Principles, as_principle, named
from bayesrate.priors.families import Beta


class Marginals(NamedTuple):
    """The laws of θ1 and θ2, each with mean, std, pdf, cdf and quantile."""

    frequency: Marginal
    large_share: Marginal


class ClassMarginals(NamedTuple):
    """The same for numbered classes: the law of the frequency, and that of each share."""

    frequency: Marginal
    shares: list[Marginal]


class VarianceSplit(NamedTuple):
    """Predictive variance: chance given θ (`process`), and doubt about θ (`parameter`)."""

    process: float
    parameter: float

    @property
    def total(self) -> float:
        return self.process + self.parameter


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Priced(PicklesWithoutCaches):
    """Records under a prior: what a risk and a fit have in common.

    `failures` has a warning for each check that the fit failed.
    """

    pricing_prior: PricingPrior
    patterns: Patterns
    sizes: Sizes
    failures: tuple[str, ...] = ()

    @property
    def weights(self) -> Any:
        """What a claim costs unless you say: `Weights`, or an array for numbered classes."""
        return self.sizes.weights(self.sizes.amounts())

    def terms(
        self,
        weights: WeightsLike,
        horizon: float = 1.0,
        kind: Kind = "predictive",
        **per_claim: Unpack[PerClaim],
    ) -> Terms:
        """Check what is to be priced. Every price starts here, so a failed fit warns here."""
        for failure in self.failures:
            caution(failure)
        return Terms(self.sizes.severities(weights, **per_claim), horizon, kind)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Risk(Priced, Displayed):
    """One risk after its record is seen. You get one from `fit` or from `PortfolioFit.policy`.

    In its methods, `weights` is what a claim costs: (large, small), or one amount for each
    numbered class, smallest first. Left out, it is the attribute `weights`. `horizon` is the
    number of periods priced, and a principle is an object, a spec or a function of the loss.

    The keywords `per_claim` say what is paid on each claim (see docs/amounts.md).
    `severity_large` and `severity_small`, or `severities` with one for each class, give a claim a
    random amount: a spec such as ``"gpd:0.6,4000,5000"``, or any law that `CompoundPoisson` takes.
    With `claim_deductible` D and `claim_limit` L, a claim pays min(max(amount − D, 0), L).

    Attributes
    ----------
    pricing_prior
        What was believed before the record: a prior that was given, or a fitted population.
    patterns, sizes
        The record with any rating factors, and the size classes with their default weights.
    failures
        A warning for each check that the fit failed. Every price repeats them.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(3, rate=3), br.Beta(1, 9))
    >>> risk = br.fit(br.Experience(exposure=5, claims=10), prior, method="exact")
    >>> risk.collective(), risk.credibility, risk.premium("net")
    (1.0, 0.625, 1.625 (predictive))
    """

    @property
    def record(self) -> Any:
        """The `Experience` or `ClassExperience` that was seen."""
        return self.sizes.record(self.patterns)

    @cached_property
    def _posterior(self) -> Posterior:
        return next(self.pricing_prior.condition(self.patterns))

    @cached_property
    def theta(self) -> RiskPosterior:
        """The joint posterior. `theta.expect(f)` is E f(frequency, large_share)."""
        return self._posterior.of_pattern(0)

    @property
    def moments(self) -> Moments:
        """The posterior moments of θ."""
        return self.theta.moments

    @property
    def posterior(self) -> Any:
        """The laws `frequency` and `large_share`, or `frequency` and a list of `shares`."""
        frequency, *shares = self.theta.class_margins
        if self.sizes.is_numbered:
            return ClassMarginals(frequency, shares)
        # Counts alone say nothing of the share.
        return Marginals(frequency, shares[-1] if self.sizes.classes > 1 else Beta(1, 1))

    @property
    def credibility(self) -> float:
        """Z_v of Zhang (2022); for other priors, that of the gamma and beta with their moments."""
        if math.isnan(factor := self._posterior.credibility.item()):
            raise InputError(NO_NEW_POLICY)
        return factor

    @cached_property
    def before(self) -> "Risk":
        """The same risk with no record: the prior, or a new policy with the same factors."""
        return self._with_patterns(self.patterns.without_history())

    def _with_patterns(self, patterns: Patterns) -> "Risk":
        prior, sizes = self.pricing_prior, self.sizes
        return Risk(pricing_prior=prior, patterns=patterns, sizes=sizes, failures=self.failures)

    def _loss_moments(self, terms: Terms) -> list[float]:
        return [part.item() for part in terms.loss_moments(self._posterior.moments)]

    def mean(self, weights: WeightsLike = None, **per_claim: Unpack[PerClaim]) -> float:
        """μ̂, the Bayes estimate of one period's mean loss (Zhang 2022, Theorem 6)."""
        return self._loss_moments(self.terms(weights, **per_claim))[0]

    def collective(self, weights: WeightsLike = None, **per_claim: Unpack[PerClaim]) -> float:
        """μ_0, one period's mean loss before any record is seen."""
        return self.before.mean(weights, **per_claim)

    def variance_split(
        self, weights: WeightsLike = None, horizon: float = 1.0, **per_claim: Unpack[PerClaim]
    ) -> VarianceSplit:
        """The loss's variance in two parts: `process`, given θ, and `parameter`, from θ."""
        return VarianceSplit(*self._loss_moments(self.terms(weights, horizon, **per_claim))[1:])

    def predictive(
        self, weights: WeightsLike = None, horizon: float = 1.0, **per_claim: Unpack[PerClaim]
    ) -> Loss:
        """The law of the loss V. An MCMC fit simulates it, and `exact.predictive` does not."""
        return next(self.terms(weights, horizon, **per_claim).losses(self._posterior))

    def chance_of_no_loss(
        self, weights: WeightsLike = None, horizon: float = 1.0, **per_claim: Unpack[PerClaim]
    ) -> float:
        """P(V = 0). It needs no table, however wide the predictive law is."""
        costs = self.terms(weights, horizon, **per_claim).severities
        paying = costs.by_draw([law.sf(0.0) for law in costs.laws])
        try:
            logs = [self.theta.log_mgf(-horizon * chances)[0] for chances in paying]
        except NoDrawsOfTheta:
            return float(self.predictive(costs, horizon).pmf(0))
        return float(costs.mass @ np.exp(logs))

    def premium(
        self,
        principle: Principle | str,
        weights: WeightsLike = None,
        *,
        horizon: float = 1.0,
        kind: Kind = "predictive",
        **per_claim: Unpack[PerClaim],
    ) -> Premium:
        """The premium for the coming periods.

        Parameters
        ----------
        principle, weights, horizon, **per_claim
            See `Risk`.
        kind
            ``"predictive"`` applies the principle to the predictive law. ``"plug_in"`` is the
            Bayes premium of Zhang (2022), and ``"posterior_mean"`` is E R(θ). Those two need a
            variance-related principle.

        Returns
        -------
        Premium
            With a standard error if it comes from draws.
        """
        terms = self.terms(weights, horizon, kind, **per_claim)
        chosen = {"only": as_principle(principle)}
        if kind == "predictive":
            return next(terms.losses(self._posterior)).premium(chosen["only"])
        value, *batches = (
            BatchPricer(chosen, terms)(posterior)["only"].item()
            for posterior in (self._posterior, *self._posterior.batches())
        )
        if math.isinf(value):
            return Premium(value, kind, reason=terms.why_infinite)
        error = float(np.std(batches, ddof=1) / math.sqrt(len(batches))) if batches else None
        return Premium(value, kind, error)

    def premiums(
        self,
        principles: Principles,
        weights: WeightsLike = None,
        *,
        horizon: float = 1.0,
        **per_claim: Unpack[PerClaim],
    ) -> dict[str, dict[Kind, Premium]]:
        """For each principle, every kind of premium that it has."""
        weights = self.sizes.severities(weights, **per_claim)
        loss, result = self.predictive(weights, horizon), {}
        for name, principle in named(principles).items():
            result[name] = {KINDS[0]: loss.premium(principle)}
            for kind in KINDS[1:] if moment_formula(principle) else ():
                with suppress(NoDrawsOfTheta):
                    result[name][kind] = self.premium(
                        principle, weights, horizon=horizon, kind=kind
                    )
        return result

    def risk_premium(
        self,
        principle: Principle | str = "net",
        weights: WeightsLike = None,
        horizon: float = 1.0,
        **per_claim: Unpack[PerClaim],
    ) -> RiskPremium:
        """The posterior of R(θ), for a variance-related principle. It has a credible interval."""
        formula = require_moment_formula(as_principle(principle), "The risk premium R(θ)")
        terms = self.terms(weights, horizon, **per_claim)
        tails = terms.severities.mass
        is_small = self.sizes.classes <= 2 and len(tails) == 1
        nodes = self.theta.nodes_for(terms.amounts, finer=(8, 4) if is_small else (2, 1))
        premiums = terms.by_tail(terms.formula(as_principle(principle)) or formula, nodes)
        if terms.why_infinite and np.isinf(premiums).any():
            raise InputError(f"The risk premium R(θ) is infinite: {terms.why_infinite}.")
        return RiskPremium.on_nodes(nodes, premiums, tails)

    def expected(self, formula: MomentFormula, terms: Terms) -> float:
        """The posterior mean of a function of the loss's mean and variance given θ."""
        return terms.posterior_mean(formula, self.theta)

    @property
    def laws(self) -> dict[str, Marginal]:
        """The law of the frequency and of each share that is reported, by name."""
        frequency, *shares = self.theta.class_margins
        reported = self.sizes.share_columns(np.arange(self.sizes.classes))
        return {"frequency": frequency} | {name: shares[k] for name, k in reported.items()}

    def summary(self) -> pd.DataFrame:
        """The posterior mean, deviation and central 95% interval of θ."""
        moments, shares = self.moments, self.sizes.share_columns
        means = {"frequency": moments.frequency} | shares(moments.shares)
        deviations = {"frequency": moments.frequency_sd} | shares(moments.shares_sd)
        rows = {
            name: [means[name], deviations[name], law.quantile(0.025), law.quantile(0.975)]
            for name, law in self.laws.items()
        }
        return pd.DataFrame(rows, ["mean", "sd", "lower", "upper"], dtype=float).T

    def _headline(self) -> str:
        record = self.record
        claims = describe_claims(record.claims, record.by_class[-1], record.unknown)
        if self.sizes.is_numbered:
            claims = f"{record.claims:,} claims, by class {list(record.counts)}"
        try:
            return f"Exposure {record.exposure:g}, {claims}: credibility {self.credibility:.3f}"
        except InputError:
            return f"Exposure {record.exposure:g}, {claims}, under your own model"

    def _steps(self) -> list[Step]:
        return risk_steps(self.pricing_prior, self.patterns)

    def _table(self) -> pd.DataFrame:
        try:
            return self.summary()
        except NoDrawsOfTheta:
            return pd.DataFrame()
