"""Next period's total loss of a whole book, and each policy's part of its premium."""

import math
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError, caution
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.fit import Fit
from bayesrate.fitting.terms import Terms
from bayesrate.fitting.totals.compounded import AtFixedAmounts, CompoundedTotal
from bayesrate.fitting.totals.computed import ComputedTotal
from bayesrate.fitting.totals.simulated import SimulatedTotal
from bayesrate.premiums.loss import TAILS, Discrete, Loss, Principle
from bayesrate.premiums.premium import label
from bayesrate.premiums.specs import as_principle
from bayesrate.premiums.table import ProbabilityTable


class _Law(Protocol):
    """The total's law. `net` and `covariances` are of one policy of each pattern."""

    @property
    def method(self) -> str: ...
    @property
    def net(self) -> Floats: ...
    @property
    def covariances(self) -> Floats: ...
    @property
    def variances(self) -> tuple[float, float, float]: ...
    def table(self, tail: float) -> ProbabilityTable: ...
    def log_mgf(self, c: float) -> tuple[float, float]: ...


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

    def __init__(self, fit: Fit, book: Portfolio, terms: Terms) -> None:
        self._book, self._sizes, self._amounts = fit.sizes.split(book), fit.sizes, terms.amounts
        self.weights, self.horizon = fit.sizes.weights(terms.amounts), terms.horizon
        self._patterns, self._index = fit.pricing_prior.patterns_of(self._book)
        fixed: AtFixedAmounts
        if written := fit.own_model and fit.own_model.pricing_prior:
            fixed = partial(SimulatedTotal, written.forecast, self._patterns, horizon=self.horizon)
        else:
            assert fit.learned
            fixed = partial(ComputedTotal, fit.learned, self._patterns, horizon=self.horizon)
        self._compound: CompoundedTotal | None = None
        if terms.severities.constants is None:
            self._compound = CompoundedTotal(fixed, terms.severities, self._patterns.weight)
            self.settled = self._compound.settled
        self._law: _Law = self._compound or fixed(terms.amounts)
        self._tables: dict[float, ProbabilityTable] = {}

    @property
    def method(self) -> str:
        """How quantiles are found: "convolution", "pooled", or "simulation" of your own model."""
        return self._law.method

    @property
    def variance_split(self) -> TotalVariance:
        """The variance from chance, from each policy's θ, and from what the policies share."""
        return TotalVariance(*self._law.variances)

    def mean(self) -> float:
        return float(self._patterns.weight @ self._law.net)

    def variance(self) -> float:
        return self.variance_split.total

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        if tail not in self._tables:
            self._tables[tail] = self._law.table(tail)
        return self._tables[tail]

    def log_mgf(self, c: float) -> tuple[float, float]:
        return self._law.log_mgf(c)

    def quantile(self, level: Numbers) -> Numbers:
        return self._compound.quantile(level) if self._compound else super().quantile(level)

    def tail_mean(self, level: float) -> float:
        return self._compound.tail_mean(level) if self._compound else super().tail_mean(level)

    def why_infinite(self, order: float) -> str | None:
        return self._compound.why_infinite(order) if self._compound else super().why_infinite(order)

    def lattice_error(self, principle: Principle | str) -> float:
        return (
            self._compound.lattice_error(principle)
            if self._compound
            else super().lattice_error(principle)
        )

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
        net = self._law.net[self._index]
        risk = self._law.covariances[self._index]
        risk = risk / (weight @ risk)
        if math.isinf(premium):
            message = f"The total's {name} premium is infinite: {premium.reason}."
            caution(message)
            each = np.full(len(net), float(premium))
        elif math.isinf(mean):  # There is no mean to add a loading to.
            each = risk * premium
        else:
            sure = _sure_premium(principle, mean)
            each = net * (sure / mean) + risk * (premium - sure)
        with np.errstate(invalid="ignore"):
            parts = {"mean": net, "risk_share": risk, "loading": each - net, "premium": each}
        columns = {"weight": weight} | {key: weight * part for key, part in parts.items()}
        return xr.Dataset(
            {k: ("policy", v) for k, v in (columns | {"premium_per_policy": each}).items()},
            coords={"policy": self._book.ids.to_numpy()},
            attrs={
                "principle": name,
                "total_premium": float(premium),
                "horizon": self.horizon,
                **self._sizes.attributes(self._amounts),
            },
        )

    def _headline(self) -> str:
        split = self.variance_split
        process, policies, shared = (f"{part / split.total:.1%}" for part in split)
        parts = f"{process} process, {policies} the policies' θ, {shared} shared hyperparameters"
        return (
            f"Total loss of {self._patterns.weight.sum():,.0f} policies, horizon {self.horizon:g} "
            f"({self.method})\nVariance: {parts if math.isfinite(split.total) else 'infinite'}"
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
