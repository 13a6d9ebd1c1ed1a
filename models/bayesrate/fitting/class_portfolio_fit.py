"""A portfolio fitted with several classes of claim size, and the prices that follow."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.arrays import Floats, Ints
from bayesrate.display import Displayed
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.posterior.class_shares import Shares
from bayesrate.exact.predictive.class_claims import ClaimLosses
from bayesrate.exact.predictive.class_predictive import ClassPredictive, loss_moments
from bayesrate.experience.classes import ClassExperience, ClassSplit, split_claims
from bayesrate.experience.patterns import Patterns, group_rows
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.class_risk import ClassRisk, ClassTerms, ClassWeights, class_credibility
from bayesrate.fitting.class_risk_fit import ClassFitted
from bayesrate.fitting.fitted import provenance
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.principles import moment_formula
from bayesrate.premiums.specs import Principles, named
from bayesrate.priors.dirichlet import ClassPrior, Dirichlet


@dataclass(eq=False, repr=False)
class ClassPortfolioFit(ClassFitted, Displayed):
    """The result of `fit(book, thresholds=[…])`. It holds patterns, and no policy ids.

    Attributes
    ----------
    frequency
        The fit of the claim counts alone, which the classes do not affect.
    classes
        Per class: its `lower` and `upper` amount, its `claims` and their `mean_amount`.
    counts, policies
        The distinct rows of claims by class, and how many policies have each.
    share_parameters
        The rows of `parameters` that describe the Dirichlet.
    shares
        A few weighted draws of the Dirichlet's parameters that stand for all of them in prices.
    """

    frequency: PortfolioFit
    classes: pd.DataFrame
    counts: Ints
    policies: Floats
    share_parameters: pd.DataFrame
    shares: Shares
    concentration_prior: Any
    log_likelihood: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()
    provenance: dict[str, Any] = field(default_factory=provenance)

    def __post_init__(self) -> None:
        self.method, self.run = self.frequency.method, self.frequency.run
        self.source, self.weights = self.frequency.source, self.classes["mean_amount"].to_numpy()

    @property
    def thresholds(self) -> tuple[float, ...]:
        return tuple(self.classes["lower"].iloc[1:])

    @property
    def parameters(self) -> pd.DataFrame:
        """A row per parameter: its estimate and sd, and a 95% interval from lower to upper."""
        return pd.concat([self.frequency.parameters, self.share_parameters])

    def summary(self) -> pd.DataFrame:
        return self.parameters

    @property
    def prior(self) -> ClassPrior:
        """The population law at the estimates."""
        *means, concentration = self.share_parameters["estimate"]
        shares = Dirichlet(tuple(concentration * mean for mean in means))
        return ClassPrior(self.frequency.prior.frequency, shares)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`. Extend it, and pass it back as `fit(book, model=model, …)`."""
        from bayesrate.mcmc.models.classes import add_class_population
        from bayesrate.mcmc.models.portfolio import portfolio_model

        counts = self.frequency
        model = portfolio_model(counts.patterns, counts.population, counts.tariff)
        add_class_population(model, self.counts, self.policies, self.concentration_prior)
        return model

    def terms(
        self, weights: ClassWeights, horizon: float = 1.0, kind: Kind = "predictive"
    ) -> ClassTerms:
        return ClassTerms.of(weights, self.weights, horizon, kind)

    def risk(self, record: ClassExperience | None = None) -> ClassRisk:
        """A policy with this record. With no record, a new one."""
        record = record or ClassExperience(0, (0,) * len(self.weights))
        return ClassRisk(record, self.frequency.pricing_prior, self.shares, self.weights)

    def policy(self, book: Portfolio, id: object) -> ClassRisk:
        """The policy of `book` that has this id."""
        split = split_claims(book, self.thresholds)
        if not len(found := np.flatnonzero(book.ids.astype(str) == str(id))):
            raise InputError(f"The book has no policy '{id}'. Its first id is '{book.ids[0]}'.")
        counts, totals = split.counts[split.pattern[found[0]]], book.totals
        unknown = totals.claims[found[0]] - counts.sum()
        return self.risk(ClassExperience(totals.exposure[found[0]], tuple(counts), unknown))

    def predictive(self, weights: ClassWeights = None, horizon: float = 1.0) -> Loss:
        """The law of a new policy's loss. For any other, use `risk` or `policy` first."""
        return self.risk().predictive(weights, horizon)

    def total(self, *_: Any, **__: Any) -> None:
        """Not available with classes."""
        self.refuse()

    def price(
        self,
        book: Portfolio,
        principles: Principles = "net",
        weights: ClassWeights = None,
        *,
        horizon: float = 1.0,
        kind: Kind = "predictive",
    ) -> xr.Dataset:
        """Price every policy, as `PortfolioFit.price` does.

        In place of `large` and `large_share`, the result has `claims_1`, `claims_2`, … and the
        posterior means `share_1`, `share_2`, …. `to_frame` makes it a DataFrame.
        """
        terms, chosen = self.terms(weights, horizon, kind), named(principles)
        split, totals = split_claims(book, self.thresholds), book.totals
        member, index = group_rows([split.pattern, totals.claims, totals.exposure])
        patterns = Patterns(**{name: column[member] for name, column in totals.arrays().items()})
        estimates, premiums = self._price(patterns, split, split.pattern[member], chosen, terms)
        columns = {"exposure": totals.exposure, "claims": totals.claims, "weight": book.weight}
        columns |= {name: values[index] for name, values in estimates.items()}
        if clash := {"id", *columns} & set(chosen):
            raise InputError(
                f"A principle cannot be named '{clash.pop()}': a column is. Rename it."
            )
        return xr.Dataset(
            {"premium": (("policy", "principle"), premiums[index])}
            | {name: ("policy", values) for name, values in columns.items()},
            coords={"policy": book.ids.to_numpy(), "principle": list(chosen)},
            attrs={"kind": kind, "horizon": horizon, "weights": terms.weights}
            | {"thresholds": np.array(self.thresholds)},
        )

    def _price(
        self,
        patterns: Patterns,
        split: ClassSplit,
        row: Ints,
        principles: dict[str, Principle],
        terms: ClassTerms,
    ) -> tuple[dict[str, Any], Floats]:
        """Each pattern's estimates, and its premiums. `row` is its row of `split.counts`."""
        shares = [self.shares.after(counts) for counts in split.counts]
        cohorts = list(self.frequency.pricing_prior.cohorts(patterns))
        first, second = np.concatenate([cohort.moments.raw[:, 1:, 0] for cohort in cohorts]).T
        claim = np.array([law.claim_moments(terms.weights) for law in shares])[row].T
        moments, horizon = loss_moments(first, second, claim), terms.horizon
        own = np.concatenate([cohort.credibility for cohort in cohorts])
        counts, means = split.counts[row], np.array([law.mean for law in shares])[row]
        estimates = {f"claims_{k}": column for k, column in enumerate(counts.T, 1)}
        estimates |= {"frequency": first} | {f"share_{k}": p for k, p in enumerate(means.T, 1)}
        estimates |= {
            "credibility": class_credibility(own, self.shares, counts.sum(axis=1)),
            "mean": horizon * moments[0],
            "process_variance": horizon * moments[1],
            "parameter_variance": horizon**2 * moments[2],
        }
        premiums, singly = np.empty((len(patterns), len(principles))), []
        for column, (name, principle) in enumerate(principles.items()):
            is_predictive = terms.kind == "predictive"
            formula = moment_formula(principle) if is_predictive else terms.formula(principle)
            if formula and terms.kind != "posterior_mean":
                premiums[:, column] = terms.from_moments(formula, moments)
            else:
                singly.append((column, name, formula))
        places = [(c, k) for c in cohorts for k in range(len(c.moments.raw))] if singly else []
        reasons: dict[str, str] = {}
        for at, (cohort, k) in enumerate(places):
            if at == 0 or row[at] != row[at - 1]:
                claims = ClaimLosses(shares[row[at]], terms.weights)
            posterior: Any = cohort.posterior(k)
            loss = ClassPredictive(posterior, claims, horizon, cohort.tail_rates(k))
            for column, name, formula in singly:
                if formula:
                    premiums[at, column] = terms.posterior_mean(formula, posterior, claims)
                else:
                    premiums[at, column] = premium = loss.premium(principles[name])
                    reasons |= {name: premium.reason} if premium.reason else {}
        for name, reason in reasons.items():
            warnings.warn(f"Some {name} premiums are infinite: {reason}.", BayesrateWarning, 3)
        return estimates, premiums

    def _headline(self) -> str:
        edges = ", ".join(f"{edge:g}" for edge in self.thresholds)
        lines = [
            f"Portfolio fit, {self.method}: {self.frequency.population}, Dirichlet shares",
            f"Thresholds {edges}: claims by class {self.classes['claims'].tolist()}",
        ]
        return "\n".join([*lines, *([str(self.diagnostics)] if self.run else []), *self.warnings])

    def _table(self) -> pd.DataFrame:
        return self.parameters
