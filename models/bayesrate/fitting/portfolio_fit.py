"""A fitted portfolio: its population law, and the prices that follow."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.display import Displayed
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.record import Experience
from bayesrate.fitting.fitted import Fitted, provenance
from bayesrate.fitting.pairing import Pairing
from bayesrate.fitting.pricing import (
    Terms,
    WeightsLike,
    as_weights,
    default_weights,
    patterns_of,
    price_dataset,
    price_table,
)
from bayesrate.fitting.pricing_prior import LearnedPrior, as_patterns
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.simulation import portfolio_groups
from bayesrate.fitting.totals.total import Total
from bayesrate.fitting.user_model.pricing import NO_NEW_POLICY, UserModel
from bayesrate.mcmc.settings import Run
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.specs import Principles
from bayesrate.premiums.weights import Weights
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population
from bayesrate.priors.prior import Prior


@dataclass(eq=False, repr=False)
class PortfolioFit(Fitted, Displayed):
    """The result of `fit(book)`. It holds patterns, and no policy ids.

    Attributes
    ----------
    parameters
        A row per parameter: its estimate and sd, and a 95% interval from lower to upper.
    draws
        Posterior draws of the parameters, by name. Maximum likelihood and moments have one.
    points
        A few weighted draws that stand for all of them in prices.
    log_likelihood
        At the maximum, for the method "ml".
    likelihood_error
        For MCMC: how far the model's log-likelihood strays from an independent, finer integral.
        It is the deviation of their difference over the posterior.
    fineness
        By what factor the model's quadrature rules had to be refined for that.
    pairing
        With rating factors: what `compare` needs to match its policies with another fit's.
    """

    population: Population
    tariff: Tariff
    patterns: Patterns
    source: Source
    method: str
    parameters: pd.DataFrame
    draws: Values
    points: HyperDraws
    run: Run | None = None
    log_likelihood: dict[str, float] | None = None
    likelihood_error: float | None = None
    fineness: float = 1.0
    latent: bool = False
    pairing: Pairing | None = None
    warnings: tuple[str, ...] = ()
    provenance: dict[str, Any] = field(default_factory=provenance)
    user_model: UserModel | None = None

    @cached_property
    def pricing_prior(self) -> Any:  # type: ignore[override]
        return self.user_model or LearnedPrior(
            self.population, self.tariff, self.points, self.draws
        )

    @property
    def weights(self) -> Weights:  # type: ignore[override]
        """The default weights: the mean large and small amounts, or 1 and 1 without amounts."""
        return default_weights(self.source, self.pricing_prior.has_share)[0]

    @property
    def data(self) -> dict[str, Any]:
        """Totals of the fitted portfolio."""
        return self.patterns.summary() | {"dropped_rows": self.source.dropped_rows}

    @property
    def prior(self) -> Prior:
        """The population law at the estimates, for a policy with average rating factors."""
        if self.user_model:
            raise InputError(NO_NEW_POLICY)
        estimates = self.parameters["estimate"]
        return self.population.prior(dict(estimates.items())).map(float)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`. Extend it, and pass it back as `fit(book, model=model)`."""
        from bayesrate.mcmc.models.portfolio import latent_model, portfolio_model

        if self.own_model:
            return self.own_model
        if self.latent:
            data: Any = self.require_run("The latent form").groups.get("constant_data", {})
            rows = data["policy_pattern"].to_numpy() if "policy_pattern" in data else None
            if rows is None:
                warn(
                    "This saved fit does not record the order of its policies, so those of its "
                    "model and of its trace may not match. Fit again to use the two together.",
                    BayesrateWarning,
                    stacklevel=3,
                )
            order = None if rows is None else (rows, np.ones(len(rows)))
            return latent_model(self.patterns, self.population, self.tariff, order)
        return portfolio_model(self.patterns, self.population, self.tariff, self.fineness)

    def summary(self) -> pd.DataFrame:
        return self.parameters.copy()

    def terms(self, weights: WeightsLike, horizon: float = 1.0, kind: Kind = "predictive") -> Terms:
        for failure in self.failures:
            warnings.warn(failure, BayesrateWarning, stacklevel=3)
        return Terms(as_weights(weights, self.weights, self.pricing_prior.has_share), horizon, kind)

    def check_threshold(self, book: Portfolio) -> None:
        """Refuse a book whose claims were called large by another rule than the fit's."""
        ours, theirs = self.source.threshold, getattr(book, "source", self.source).threshold
        if None not in (ours, theirs) and ours != theirs:
            raise InputError(
                f"The book's threshold is {theirs:g}, but the fit's is {ours:g}. Read the book "
                f"with threshold={ours:g}, or fit again."
            )

    def price(
        self,
        book: Portfolio,
        principles: Principles = "net",
        weights: WeightsLike = None,
        *,
        horizon: float = 1.0,
        kind: Kind = "predictive",
    ) -> xr.Dataset:
        """Price the next `horizon` periods of every policy, fitted or not.

        Returns
        -------
        xarray.Dataset
            `premium` by (policy, principle). By policy: the record, the posterior means
            `frequency` and `large_share`, `credibility`, and the loss's `mean`,
            `process_variance` and `parameter_variance`. `to_frame` makes it a DataFrame.
        """
        self.check_threshold(book)
        return price_dataset(
            self.pricing_prior, book, principles, self.terms(weights, horizon, kind)
        )

    def price_table(
        self,
        book: Portfolio,
        principles: Principles = "net",
        weights: WeightsLike = None,
        *,
        horizon: float = 1.0,
        kind: Kind = "predictive",
    ) -> pd.DataFrame:
        """The table that `bayesrate price` writes: a row per policy, a column per principle."""
        self.check_threshold(book)
        return price_table(self.pricing_prior, book, principles, self.terms(weights, horizon, kind))

    def total(self, book: Portfolio, weights: WeightsLike = None, horizon: float = 1.0) -> Total:
        """The law of the whole book's loss, which carries the doubt that its policies share."""
        self.check_threshold(book)
        return Total(self.pricing_prior, book, self.terms(weights, horizon))

    def risk(
        self, record: Experience | None = None, factors: Mapping[str, Any] | None = None
    ) -> Risk:
        """A policy with this record and these rating factors. With no record, a new one."""
        pattern = as_patterns(record or Experience())
        if missing := [name for name in self.tariff.columns if name not in (factors or {})]:
            raise InputError(f"The fit has rating factors. Give {', '.join(missing)} in factors.")
        if unused := [name for name in factors or {} if name not in self.tariff.columns]:
            raise InputError(f"The fit has no rating factor {unused[0]}. Leave it out of factors.")
        row = pd.DataFrame([factors or {}])
        book = Portfolio(pd.Index(["1"]), policy=np.zeros(1, int), **pattern.arrays(), factors=row)
        return Risk(self.pricing_prior, self.tariff.patterns(book)[0], self.weights, self.failures)

    def policy(self, book: Portfolio, id: object) -> Risk:
        """The policy of `book` that has this id."""
        self.check_threshold(book)
        if not len(found := np.flatnonzero(book.ids.astype(str) == str(id))):
            raise InputError(f"The book has no policy '{id}'. Its first id is '{book.ids[0]}'.")
        patterns, index = patterns_of(self.pricing_prior, book)
        pattern = patterns.rows(index[found[0]], index[found[0]] + 1)
        return Risk(self.pricing_prior, pattern, self.weights, self.failures)

    def predictive(self, weights: WeightsLike = None, horizon: float = 1.0) -> Any:
        """The law of a new policy's loss. For any other, use `risk` or `policy` first."""
        return self.risk().predictive(weights, horizon)

    def _more_groups(self, run: Run, terms: Terms, seed: int) -> dict[str, xr.Dataset]:
        rng, model = np.random.default_rng(seed), (self.population, self.tariff, self.patterns)
        return portfolio_groups(rng, *model, self.draws, run.settings.chains, terms.weights)

    def _headline(self) -> str:
        lines = [f"Portfolio fit, {self.method}: {self.population}", self.patterns.describe()]
        return "\n".join([*lines, *([str(self.diagnostics)] if self.run else []), *self.warnings])

    def _table(self) -> pd.DataFrame:
        return self.parameters
