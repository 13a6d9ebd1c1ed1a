"""Prices from the forecast of a user's model, and the refusals where it has none."""

import hashlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.posterior.code_posterior import StoredPosterior
from bayesrate.exact.posterior.conjugate import credibility_factor
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.quadrature.axes import ZERO
from bayesrate.exact.quadrature.kernels import Record, log_choose
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.user_model.forecast import CountDraws, Forecast, ThetaDraws
from bayesrate.premiums.draws import Draws
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.weights import Weights
from bayesrate.priors.law import Support

UNDECLARED = (
    "This model cannot be priced. It does not declare what comes next, and its claims could not "
    "be shown to follow the built-in model for these data. Add these two lines inside it, with "
    "your own laws for one period, as scalars for a risk or by row for a book, and fit again:\n"
    '    next_claims = pm.Poisson("next_claims", frequency)\n'
    '    pm.Binomial("next_large", next_claims, large_share)'
)
NO_NEW_POLICY = (
    "Your own model prices the policies that it was fitted to, and does not tell what a new "
    "policy or another history would claim. So it has no bonus-malus table, collective premium "
    "or credibility factor, and those of the built-in model would be wrong for it."
)
_NOTABLE_ERROR = 0.03


def book_digest(book: Portfolio) -> dict[str, str]:
    """Hashes that know a book again without holding its ids: of its records, and of each factor."""

    def digest(table: pd.DataFrame) -> str:
        cells = table.apply(lambda c: c.astype(float if c.dtype.kind in "biuf" else str))
        return hashlib.sha256(pd.util.hash_pandas_object(cells, index=False).to_numpy()).hexdigest()

    totals = book.totals
    records = {"id": book.ids.astype(str), "m": totals.exposure, "n": totals.claims}
    factors = {f"column {name}": digest(book.factors[[name]]) for name in book.factors}
    return {"records": digest(pd.DataFrame(records))} | factors


def warn_of_unseen_tail(c: float) -> None:
    warnings.warn(
        f"The draws of your model cannot show whether E exp({c:g} V) is finite, so the premium "
        "may be too low. A limit on the cover makes it safe.",
        BayesrateWarning,
        stacklevel=2,
    )


@dataclass(frozen=True, eq=False)
class UserModel:
    """What is known of next period under a model that is not the built-in one.

    Attributes
    ----------
    after
        The forecast for the fitted policies, or None if the model cannot be priced.
    before
        The forecast for a new risk, where the model's prior can be simulated.
    digest
        The `book_digest` of the fitted book.
    records
        The record of each fitted policy, in the order of the forecast.
    """

    after: Forecast | None
    before: Forecast | None
    digest: dict[str, str]
    records: Patterns
    tariff = Tariff()

    @property
    def has_share(self) -> bool:
        return self.after is None or self.after.expected.shape[-1] > 1

    @property
    def forecast(self) -> Forecast:
        if self.after is None:
            raise InputError(UNDECLARED)
        return self.after

    def patterns(self, book: Portfolio) -> tuple[Patterns, Ints]:
        """Every policy on its own. The book must be the one that was fitted."""
        policies = np.arange(self.forecast.expected.shape[1])
        for part, digest in book_digest(book).items():
            if self.digest.get(part, digest) != digest or not self.digest:
                raise InputError(
                    f"Your own model prices the book that it was fitted to, row by row, and this "
                    f"book differs from it in its {part}. Give that book, or fit again."
                )
        return Patterns(**book.totals.arrays(), fitted_as=policies), policies

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator["Forecasts"]:
        fitted = self.forecast
        if patterns.fitted_as is not None:
            forecast = fitted.of_policies(patterns.fitted_as)
            _warn_if_noisy(forecast)
            yield Forecasts(forecast, patterns, self.before, np.full(len(patterns), np.nan))
            return
        if self.before is None:
            raise InputError(NO_NEW_POLICY)
        for k in range(len(patterns)):
            row = patterns.rows(k, k + 1)
            exposure, claims = float(row.exposure[0]), row.claims[0]
            if self.has_share and row.by_class.sum() != claims:
                raise InputError("Under your own model, every claim of a history needs its size.")
            counts = row.by_class[0] if self.has_share else row.claims
            after, log_probability = self.before.after(exposure, counts)
            constant = special.xlogy(claims, exposure) - special.gammaln(claims + 1)
            evidence = log_probability - constant - log_choose(claims, row.large) * self.has_share
            yield Forecasts(after or self.before, row, self.before, evidence, after is None)


def _warn_if_noisy(forecast: Forecast) -> None:
    draws, _, classes = forecast.expected.shape
    claims = forecast.expected @ np.ones(classes)
    error = np.median(claims.std(axis=0) / np.maximum(claims.mean(axis=0), 1e-300)) / draws**0.5
    if error > _NOTABLE_ERROR:
        warnings.warn(
            f"Each price is simulated from your model, with an error of about {error:.0%}. For "
            "less, raise draws, or declare next_claims as a Poisson of a sampled frequency.",
            BayesrateWarning,
            stacklevel=6,
        )


@dataclass(frozen=True, eq=False)
class ForecastMoments:
    """The moments of each policy's loss, as `Moments` gives them for the built-in model."""

    forecast: Forecast

    @cached_property
    def _expected(self) -> Floats:
        return self.forecast.expected.mean(axis=0)

    def _amounts(self, weights: Weights) -> Floats:
        return np.array([weights.small, weights.large])[: self._expected.shape[1]]

    @property
    def frequency(self) -> Floats:
        return self._expected.sum(axis=1)

    @property
    def large_share(self) -> Floats:
        if isinstance(self.forecast, ThetaDraws):
            return self.forecast.shares[..., -1].mean(axis=0)
        return self._expected[:, -1] / np.maximum(self.frequency, 1e-300)

    def mean(self, weights: Weights) -> Floats:
        return self._expected @ self._amounts(weights)

    def process_variance(self, weights: Weights) -> Floats:
        return self.forecast.process_covariance(self._amounts(weights))

    def parameter_variance(self, weights: Weights) -> Floats:
        return np.maximum(self.forecast.parameter_covariance(self._amounts(weights)), 0)

    def predictive_variance(self, weights: Weights, horizon: Numbers = 1.0) -> Floats:
        return horizon * self.process_variance(weights) + horizon**2 * self.parameter_variance(
            weights
        )


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Some policies under a user's model. `is_unknown` marks a history too rare to simulate."""

    forecast: Forecast
    patterns: Patterns
    before: Forecast | None
    log_evidence: Floats
    is_unknown: bool = False

    @cached_property
    def moments(self) -> ForecastMoments:
        return ForecastMoments(self.forecast)

    @property
    def credibility(self) -> Floats:
        """Zhang's factor rests on a prior of θ and on Poisson claims. It is NaN without them."""
        if not isinstance(before := self.before, ThetaDraws):
            return np.full(len(self.patterns), np.nan)
        frequency, share = ((v.mean(), v.var()) for v in (before.frequency, before.shares[..., -1]))
        sizes = share if before.shares.shape[-1] > 1 else None
        return credibility_factor(frequency, sizes, self.patterns)

    def posterior(self, k: int) -> RiskPosterior:
        if not isinstance(theta := self.forecast, ThetaDraws):
            raise InputError(
                "This needs draws of θ, and your model's next_claims is not a Poisson of a sampled "
                "frequency. Its predictive premiums are available."
            )
        return posterior_of_draws(theta.frequency[:, k], theta.shares[:, k, -1])

    def tail_rates(self, k: int) -> None:
        return None

    def losses(self, weights: Weights, horizon: float) -> Iterator[Loss]:
        amounts, rng = self.moments._amounts(weights), np.random.default_rng(0)
        for k in range(len(self.patterns)):
            if isinstance(self.forecast, CountDraws):
                claims = self.forecast.of_policies([k]).claims(horizon, 0, rng)
                yield Draws(claims[:, 0] @ amounts, warn_of_unseen_tail)
            else:
                yield _OfDraws(self.posterior(k), weights, horizon)


class _OfDraws(Predictive):
    def log_mgf(self, c: float) -> tuple[float, float]:
        warn_of_unseen_tail(c)
        return super().log_mgf(c)


def posterior_of_draws(frequency: Floats, share: Floats) -> RiskPosterior:
    first = np.maximum(Support.POSITIVE.unconstrain(frequency.ravel()), ZERO)
    second = np.clip(Support.UNIT.unconstrain(share.ravel()), -745, 745)
    return StoredPosterior(Record(), Nodes.scattered(first, second, np.zeros(len(first))), 0.0, {})
