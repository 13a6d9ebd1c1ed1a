"""One risk with several classes of claim size: its posterior, and the premiums that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Numbers
from bayesrate.display import Displayed
from bayesrate.errors import InputError, non_negative, positive
from bayesrate.exact.posterior.class_shares import Shares
from bayesrate.exact.predictive.class_claims import ClaimLosses
from bayesrate.exact.predictive.class_predictive import ClassPredictive, loss_moments
from bayesrate.experience.classes import ClassExperience, per_class
from bayesrate.fitting.pricing_prior import Posterior, PricingPrior, as_patterns
from bayesrate.fitting.risk import VarianceSplit
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.premium import KINDS, Kind, Premium, check_kind
from bayesrate.premiums.principles import MomentFormula, moment_formula, require_moment_formula
from bayesrate.premiums.specs import Principles, as_principle, named

ClassWeights = Sequence[float] | None


@dataclass(frozen=True, eq=False)
class ClassTerms:
    """What is priced: the loss with a weight per class over this horizon, by this kind."""

    weights: Floats
    horizon: float
    kind: Kind

    @classmethod
    def of(cls, weights: Any, default: Floats, horizon: float, kind: Kind) -> "ClassTerms":
        check_kind(kind)
        listed = per_class("With classes, weights", default if weights is None else weights)
        if len(listed) != len(default):
            raise InputError(f"There are {len(default)} classes but {len(listed)} weights.")
        sizes = [non_negative(f"The weight of class {k}", w) for k, w in enumerate(listed, 1)]
        if not any(sizes):
            raise InputError("Every weight is 0, so there is no loss to price. Raise one.")
        return cls(np.array(sizes), positive("horizon", horizon), kind)

    def formula(self, principle: Principle) -> MomentFormula:
        return require_moment_formula(principle, f"The {self.kind} premium")

    def from_moments(self, formula: MomentFormula, moments: Numbers) -> Numbers:
        """The predictive or plug-in premium, from `loss_moments`."""
        mean, process, parameter = moments
        doubt = self.horizon**2 * parameter if self.kind == "predictive" else 0.0
        return formula(self.horizon * mean, self.horizon * process + doubt)

    def given_theta(self, formula: MomentFormula, frequency: Numbers, claim: Numbers) -> Numbers:
        """The risk premium R(θ), where `claim` holds a claim's mean and mean square."""
        return formula(self.horizon * frequency * claim[0], self.horizon * frequency * claim[1])

    def posterior_mean(self, formula: MomentFormula, frequency: Any, claims: ClaimLosses) -> float:
        nodes, (claim, mass) = frequency.usual_nodes, claims.nodes
        rows = zip(nodes.frequencies, nodes.row_mass, strict=True)
        return float(sum(p * (self.given_theta(formula, rate, claim) @ mass) for rate, p in rows))


class ClassMarginals(NamedTuple):
    """The laws of the frequency and of each share, with mean, std, pdf, cdf and quantile."""

    frequency: Any
    shares: list[Any]


def class_credibility(of_frequency: Numbers, prior: Shares, sized: Numbers) -> Numbers:
    """1 − Z is the product of what the frequency and the shares each keep of their prior."""
    total = prior.concentration
    return 1 - (1 - of_frequency) * ((total / np.add.outer(sized, total)) @ prior.mass)


class ClassRisk(Displayed):
    """One risk after its record is seen: from `fit`, or from `ClassPortfolioFit.policy`.

    Weights are one per class, smallest claims first. Left out, they are the attribute `weights`.
    """

    weights: Any

    def __init__(
        self, record: ClassExperience, counts: PricingPrior, shares: Shares, weights: Floats
    ) -> None:
        if not isinstance(record, ClassExperience) or len(record.counts) != len(weights):
            raise InputError(
                f"The model has {len(weights)} classes, so the record must be a ClassExperience "
                f"with {len(weights)} counts, not {record}."
            )
        self.record, self.weights = record, weights
        self._counts, self._prior_shares = counts, shares
        self._shares = shares.after(record.counts)

    @cached_property
    def _cohort(self) -> Posterior:
        return next(self._counts.cohorts(as_patterns(self.record.top_against_rest)))

    @cached_property
    def _frequency(self) -> Any:
        return self._cohort.posterior(0)

    @property
    def posterior(self) -> ClassMarginals:
        shares = [self._shares.margin(k) for k in range(len(self.weights))]
        return ClassMarginals(self._frequency.margins[0], shares)

    @property
    def credibility(self) -> float:
        """Z_v of Zhang (2022), with Σ a in the place of a + b."""
        own, sized = self._cohort.credibility[0], sum(self.record.counts)
        return float(class_credibility(own, self._prior_shares, sized))

    @cached_property
    def before(self) -> "ClassRisk":
        """The same risk with no record."""
        nothing = ClassExperience(0, (0,) * len(self.weights))
        return ClassRisk(nothing, self._counts, self._prior_shares, self.weights)

    def terms(
        self, weights: ClassWeights, horizon: float = 1.0, kind: Kind = "predictive"
    ) -> ClassTerms:
        return ClassTerms.of(weights, self.weights, horizon, kind)

    def _moments(self, sizes: Floats) -> tuple[Numbers, ...]:
        first, second = self._frequency.moments.raw[1:3, 0]
        return loss_moments(first, second, self._shares.claim_moments(sizes))

    def mean(self, weights: ClassWeights = None) -> float:
        """The Bayes estimate of one period's mean loss."""
        return float(self._moments(self.terms(weights).weights)[0])

    def collective(self, weights: ClassWeights = None) -> float:
        """One period's mean loss before any record is seen."""
        return self.before.mean(weights)

    def variance_split(self, weights: ClassWeights = None, horizon: float = 1.0) -> VarianceSplit:
        _, process, parameter = self._moments(self.terms(weights, horizon).weights)
        return VarianceSplit(float(horizon * process), float(horizon**2 * parameter))

    def predictive(self, weights: ClassWeights = None, horizon: float = 1.0) -> Loss:
        """The law of the loss V over the next `horizon` periods."""
        claims = ClaimLosses(self._shares, self.terms(weights, horizon).weights)
        return ClassPredictive(self._frequency, claims, horizon, self._cohort.tail_rates(0))

    def premium(
        self,
        principle: Principle | str,
        weights: ClassWeights = None,
        *,
        horizon: float = 1.0,
        kind: Kind = "predictive",
    ) -> Premium:
        """The predictive, plug_in or posterior_mean premium."""
        terms, principle = self.terms(weights, horizon, kind), as_principle(principle)
        if kind == "predictive":
            return self.predictive(weights, horizon).premium(principle)
        return self._estimate(terms.formula(principle), terms)

    def _estimate(self, formula: MomentFormula, terms: ClassTerms) -> Premium:
        if terms.kind == "plug_in":
            return Premium(terms.from_moments(formula, self._moments(terms.weights)), terms.kind)
        return Premium(self.expected(formula, terms), terms.kind)

    def expected(self, formula: MomentFormula, terms: ClassTerms) -> float:
        """The exact posterior mean of a function of the loss's mean and variance given θ."""
        claims = ClaimLosses(self._shares, terms.weights)
        return terms.posterior_mean(formula, self._frequency, claims)

    def premiums(
        self, principles: Principles, weights: ClassWeights = None, *, horizon: float = 1.0
    ) -> dict[str, dict[Kind, Premium]]:
        """For each principle, every kind of premium that it has."""
        loss, result = self.predictive(weights, horizon), {}
        for name, principle in named(principles).items():
            result[name] = {KINDS[0]: loss.premium(principle)} | {
                kind: self.premium(principle, weights, horizon=horizon, kind=kind)
                for kind in (KINDS[1:] if moment_formula(principle) else ())
            }
        return result

    def summary(self) -> pd.DataFrame:
        """The posterior mean, deviation and central 95% interval of the frequency and shares."""
        frequency, shares = self.posterior
        laws = {"frequency": frequency} | {f"share_{k}": law for k, law in enumerate(shares, 1)}
        rows = {
            k: [v.mean(), v.std(), *v.quantile(np.array([0.025, 0.975]))] for k, v in laws.items()
        }
        return pd.DataFrame(rows, ["mean", "sd", "lower", "upper"], dtype=float).T

    def _headline(self) -> str:
        record = self.record
        return (
            f"Exposure {record.exposure:g}, {record.claims:,} claims, by class "
            f"{list(record.counts)}: credibility {self.credibility:.3f}"
        )

    def _table(self) -> pd.DataFrame:
        return self.summary()
