"""Next period's total loss of a whole book, and each policy's part of its premium."""

import math
import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.posterior.family_posterior import tail_rates
from bayesrate.exact.posterior.risk_posterior import TailRates
from bayesrate.exact.predictive.loss import require_finite_mgf
from bayesrate.exact.predictive.total_pooled import Pooled
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.pricing import Terms, patterns_of
from bayesrate.fitting.totals.convolved import Convolved, convolved
from bayesrate.fitting.totals.scenarios import on_every_draw, scenarios_of
from bayesrate.fitting.user_model.pricing import UserModel
from bayesrate.fitting.user_model.total import SimulatedTotal
from bayesrate.premiums.loss import TAILS, Discrete, Loss, Principle
from bayesrate.premiums.premium import label
from bayesrate.premiums.specs import as_principle
from bayesrate.premiums.table import Table, esscher_weights


class TotalVariance(NamedTuple):
    """Chance given every θ, doubt about each policy's θ, and about the hyperparameters.

    The first two grow with the number of policies, and `shared` with its square.
    """

    process: float
    policies: float
    shared: float

    @property
    def total(self) -> float:
        return self.process + self.policies + self.shared


class Total(Loss):
    """The summed loss of a book over the next `horizon` periods: from `PortfolioFit.total`."""

    def __init__(self, pricing_prior: Any, book: Portfolio, terms: Terms) -> None:
        if not isinstance(book, Portfolio):
            raise InputError(
                f"A total is of a Portfolio, not a {type(book).__name__}. Use read_portfolio."
            )
        self.weights, self.horizon = terms.weights, terms.horizon
        self._book, self._pricing_prior = book, pricing_prior
        self._patterns, self._index = patterns_of(pricing_prior, book)
        self._scenarios: Any
        if isinstance(pricing_prior, UserModel):
            amounts = np.array([self.weights.small, self.weights.large])[
                : 1 + pricing_prior.has_share
            ]
            self._scenarios = SimulatedTotal(
                pricing_prior.forecast, self._patterns, amounts, self.horizon
            )
        else:
            self._scenarios = scenarios_of(
                pricing_prior, self._patterns, self.weights, self.horizon
            )
        self._tables: dict[float, Table] = {}

    @cached_property
    def _law(self) -> Any:
        if isinstance(self._scenarios, SimulatedTotal):
            return self._scenarios
        return convolved(self._scenarios) or Pooled(*on_every_draw(self._scenarios), self.weights)

    @property
    def method(self) -> str:
        """How quantiles are found: "convolution" for a small book, or else "pooled"."""
        if isinstance(self._law, SimulatedTotal):
            return "simulation"
        return "convolution" if isinstance(self._law, Convolved) else "pooled"

    @property
    def variance_split(self) -> TotalVariance:
        return TotalVariance(*self._scenarios.variances)

    def mean(self) -> float:
        return float(self._patterns.weight @ self._scenarios.net)

    def variance(self) -> float:
        return self.variance_split.total

    def table(self, tail: float = TAILS[0]) -> Table:
        if tail not in self._tables:
            self._tables[tail] = self._law.table(tail)
        return self._tables[tail]

    @cached_property
    def _tail_rates(self) -> TailRates:
        """The least of any policy, so that the total is infinite exactly when a price is."""
        rates = []
        for cohort in replace(self._scenarios, pricing_prior=self._pricing_prior).cohorts():
            exposure, least = cohort.record.exposure, cohort.least_rates
            own = tail_rates(cohort.prior, exposure)
            rates.append(np.add(least, exposure.min()) if least else [np.min(r) for r in own])
        large, small = np.min(rates, axis=0)
        return {1: float(large), 0: float(small)}

    def log_mgf(self, c: float) -> tuple[float, float]:
        if isinstance(self._pricing_prior, UserModel):
            return self._law.log_mgf(c)
        require_finite_mgf(c, self.weights, self.horizon, self._tail_rates)
        log_mgf, means = self._law.log_mgf(c)
        total, tilted = esscher_weights(np.log(self._law.mass), log_mgf)
        if tilted @ (tilted / self._law.mass) > 40:
            warnings.warn(
                f"A few extreme draws of the hyperparameters dominate E exp({c:g} V), so the "
                "premium is unreliable, and likely too low. Use a smaller parameter.",
                BayesrateWarning,
                stacklevel=2,
            )
        return float(total), float(tilted @ means)

    def allocate(self, principle: Principle | str) -> xr.Dataset:
        """Share the total's premium among the policies, so that the parts add up to it.

        Each policy pays its own mean. The loading for risk goes by each policy's covariance with
        the total. A loading that a sure loss would bear too, such as expenses, goes by the mean.

        Returns
        -------
        xarray.Dataset
            By policy: `mean`, `loading` and `premium`, each for all the `weight` policies that
            the row stands for; `risk_share`, its part of the total's variance; and
            `premium_per_policy`.
        """
        name = principle if isinstance(principle, str) else label(principle)
        principle, mean = as_principle(principle), self.mean()
        premium, weight = self.premium(principle), self._book.weight
        net = self._scenarios.net[self._index]
        risk = self._scenarios.covariances[self._index]
        risk = risk / (weight @ risk)
        if math.isinf(premium):
            message = f"The total's {name} premium is infinite: {premium.reason}."
            warnings.warn(message, BayesrateWarning, stacklevel=2)
            each = np.full(len(net), float(premium))
        else:
            sure = _sure_premium(principle, mean)
            each = net * (sure / mean) + risk * (premium - sure)
        parts = {"mean": net, "risk_share": risk, "loading": each - net, "premium": each}
        columns = {"weight": weight} | {key: weight * part for key, part in parts.items()}
        return xr.Dataset(
            {k: ("policy", v) for k, v in (columns | {"premium_per_policy": each}).items()},
            coords={"policy": self._book.ids.to_numpy()},
            attrs={
                "principle": name,
                "total_premium": float(premium),
                "horizon": self.horizon,
                "large_weight": self.weights.large,
                "small_weight": self.weights.small,
            },
        )

    def _headline(self) -> str:
        split = self.variance_split
        process, policies, shared = (f"{part / split.total:.1%}" for part in split)
        return (
            f"Total loss of {self._patterns.weight.sum():,.0f} policies, horizon {self.horizon:g} "
            f"({self.method})\nVariance: {process} process, {policies} the policies' θ, "
            f"{shared} shared hyperparameters"
        )

    def _table(self) -> pd.DataFrame:
        return super()._table().rename(columns={"V": "total"})


def _sure_premium(principle: Principle, mean: float) -> float:
    """What the principle charges for a loss with no risk, or the mean if it cannot say."""
    try:
        with np.errstate(all="ignore"):
            sure = Discrete([mean], [1.0]).premium(principle)
    except (InputError, ArithmeticError):
        return mean
    return float(sure) if math.isfinite(sure) else mean
