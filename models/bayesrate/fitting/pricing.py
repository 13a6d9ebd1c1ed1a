"""Premiums for every pattern of a book, and the labelled table of them by policy."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import BayesrateWarning, InputError, positive
from bayesrate.exact.posterior.moments import Moments, cumulant
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.fitting.pricing_prior import Posterior, PricingPrior, pricing_prior_of
from bayesrate.fitting.user_model.forecast import CountDraws
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind, check_kind
from bayesrate.premiums.principles import MomentFormula, moment_formula, require_moment_formula
from bayesrate.premiums.specs import Principles, named
from bayesrate.premiums.weights import Weights
from bayesrate.priors.prior import JointPrior, Prior

_RECORD = ("exposure", "claims", "large")
_ESTIMATES = ("frequency", "large_share", "credibility")
_SPLIT = ("mean", "process_variance", "parameter_variance")

WeightsLike = Weights | tuple[float, float] | None


def default_weights(source: Source, has_share: bool = True) -> tuple[Weights, str]:
    """The weights that a portfolio's amounts suggest, and a phrase that says what they are."""
    large, small, threshold = source.mean_large_amount, source.mean_small_amount, source.threshold
    if not has_share and (large or small):
        return Weights(), "claim counts, as the model has no claim sizes"
    if large is not None and small is not None:
        return Weights(large, small), "the mean large and small amounts"
    if threshold is None or (large is None and small is None):
        return Weights(), "claim counts, as the fit saw no amounts"
    seen, unseen = ("small", "large") if large is None else ("large", "small")
    weights = Weights(threshold if large is None else large, threshold if small is None else small)
    return weights, f"the mean {seen} amount, and the threshold because no claim was {unseen}"


def as_weights(weights: WeightsLike, default: Weights, has_share: bool = True) -> Weights:
    if isinstance(weights, tuple | list) and len(weights) == 2:
        weights = Weights(*weights)
    if not isinstance(weights, Weights | None):
        raise InputError(f"weights must be Weights(large, small), not {weights!r}.")
    weights = weights or default
    if not has_share and weights.large != weights.small:
        raise InputError(
            f"The weights {weights.large:g},{weights.small:g} differ, but the model has no claim "
            "sizes. Give equal weights, or fit with a claims table and a threshold."
        )
    return weights


@dataclass(frozen=True)
class Terms:
    """What is priced: the loss with these weights over this horizon, by this kind of premium."""

    weights: Weights
    horizon: float = 1.0
    kind: Kind = "predictive"

    def __post_init__(self) -> None:
        check_kind(self.kind)
        positive("horizon", self.horizon)

    def formula(self, principle: Principle) -> MomentFormula | None:
        if self.kind == "predictive":
            return moment_formula(principle)
        return require_moment_formula(principle, f"The {self.kind} premium")

    def from_moments(self, formula: MomentFormula, moments: Moments) -> Numbers:
        """The predictive or plug-in premium of a variance-related principle."""
        variance = self.horizon * moments.process_variance(self.weights)
        if self.kind == "predictive":
            variance = moments.predictive_variance(self.weights, self.horizon)
        return formula(self.horizon * moments.mean(self.weights), variance)

    def given_theta(self, formula: MomentFormula, frequency: Numbers, share: Numbers) -> Numbers:
        """The risk premium R(θ)."""
        return formula(
            *(self.horizon * cumulant(k, frequency, share, self.weights) for k in (1, 2))
        )

    def posterior_mean(self, formula: MomentFormula, posterior: RiskPosterior) -> float:
        return posterior.expect(lambda *theta: self.given_theta(formula, *theta))


def cohort_premiums(
    cohort: Posterior, principles: Mapping[str, Principle], terms: Terms, reasons: dict[str, str]
) -> dict[str, Floats]:
    """By principle, a premium per pattern. `reasons` gains why any is infinite."""
    size = len(cohort.moments.frequency)
    formulas = {name: terms.formula(principle) for name, principle in principles.items()}
    premiums, singly = {}, []
    for name, formula in formulas.items():
        if formula and terms.kind != "posterior_mean":
            premiums[name] = terms.from_moments(formula, cohort.moments) + np.zeros(size)
        else:
            premiums[name] = np.empty(size)
            singly.append(name)
    if terms.kind == "posterior_mean":
        for k, posterior in enumerate(map(cohort.posterior, range(size))):
            for name, formula in formulas.items():
                assert formula
                premiums[name][k] = terms.posterior_mean(formula, posterior)
    elif singly:
        for k, loss in enumerate(cohort.losses(terms.weights, terms.horizon)):
            for name in singly:
                premiums[name][k] = premium = loss.premium(principles[name])
                if premium.reason:
                    reasons[name] = premium.reason
    return premiums


def price_patterns(
    pricing_prior: PricingPrior,
    patterns: Patterns,
    principles: Mapping[str, Principle],
    terms: Terms,
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each pattern's estimates, and its premiums."""
    if clash := {"id", *_RECORD, *_ESTIMATES} & set(principles):
        raise InputError(f"A principle cannot be named '{clash.pop()}': a column is. Rename it.")
    estimates, premiums = [], []
    reasons: dict[str, str] = {}
    weights, horizon = terms.weights, terms.horizon
    for cohort in pricing_prior.cohorts(patterns):
        if isinstance(forecast := getattr(cohort, "forecast", None), CountDraws):
            forecast.of_policies([0]).claims(horizon, 0, np.random.default_rng(0))
        moments = cohort.moments
        estimates.append(
            [
                moments.frequency,
                moments.large_share if pricing_prior.has_share else np.nan * moments.frequency,
                cohort.credibility,
                horizon * moments.mean(weights),
                horizon * moments.process_variance(weights),
                horizon**2 * moments.parameter_variance(weights),
            ]
        )
        premiums.append(list(cohort_premiums(cohort, principles, terms, reasons).values()))
    for name, reason in reasons.items():
        warnings.warn(f"Some {name} premiums are infinite: {reason}.", BayesrateWarning, 4)
    return (
        dict(zip(_ESTIMATES + _SPLIT, np.concatenate(estimates, axis=1), strict=True)),
        dict(zip(principles, np.concatenate(premiums, axis=1), strict=True)),
    )


def patterns_of(pricing_prior: Any, book: Portfolio) -> Any:
    return getattr(pricing_prior, "patterns", pricing_prior.tariff.patterns)(book)


def _require_book(book: Portfolio) -> None:
    if not isinstance(book, Portfolio):
        raise InputError(
            f"Prices are for a Portfolio, not a {type(book).__name__}. Use read_portfolio."
        )


def price_table(
    pricing_prior: PricingPrior, book: Portfolio, principles: Principles, terms: Terms
) -> pd.DataFrame:
    """A row per policy and a column per principle, as `bayesrate price` writes it."""
    _require_book(book)
    patterns, index = patterns_of(pricing_prior, book)
    estimates, premiums = price_patterns(pricing_prior, patterns, named(principles), terms)
    by_pattern = {name: estimates[name] for name in _ESTIMATES} | premiums
    columns = {"id": book.ids} | {name: getattr(book.totals, name) for name in _RECORD}
    return pd.DataFrame(columns | {k: v[index] for k, v in by_pattern.items()}, copy=False)


def price_dataset(
    pricing_prior: PricingPrior, book: Portfolio, principles: Principles, terms: Terms
) -> xr.Dataset:
    _require_book(book)
    patterns, index = patterns_of(pricing_prior, book)
    estimates, premiums = price_patterns(pricing_prior, patterns, named(principles), terms)
    columns = {name: getattr(book.totals, name) for name in (*_RECORD, "weight")}
    columns |= {name: values[index] for name, values in estimates.items()}
    variables = {"premium": (("policy", "principle"), np.transpose([*premiums.values()])[index])}
    return xr.Dataset(
        variables | {name: ("policy", values) for name, values in columns.items()},
        coords={"policy": book.ids.to_numpy(), "principle": list(premiums)},
        attrs={
            "kind": terms.kind,
            "horizon": terms.horizon,
            "large_weight": terms.weights.large,
            "small_weight": terms.weights.small,
        },
    )


def price(
    book: Portfolio,
    prior: Prior | JointPrior,
    principles: Principles = "net",
    weights: WeightsLike = None,
    *,
    horizon: float = 1.0,
    kind: Kind = "predictive",
) -> xr.Dataset:
    """Price every policy under a prior that is given, not fitted. See `PortfolioFit.price`."""
    _require_book(book)
    terms = Terms(as_weights(weights, default_weights(book.source)[0]), horizon, kind)
    return price_dataset(pricing_prior_of(prior), book, principles, terms)


def to_frame(prices: xr.Dataset) -> pd.DataFrame:
    """Prices as a table with a row per policy and a column per principle."""
    wide = prices["premium"].transpose("policy", "principle").to_pandas()
    return prices.drop_dims("principle").to_dataframe().assign(**dict(wide.items()))
