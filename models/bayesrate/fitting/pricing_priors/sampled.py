"""Prices from draws: of one risk fitted by MCMC, or of any model that a user wrote."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError, caution
from bayesrate.exact.posterior.code_posterior import StoredPosterior
from bayesrate.exact.posterior.conjugate import credibility_factor
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.exact.predictive.infinite import require_finite_mgf
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.pricing_priors.forecast import Forecast, ThetaDraws
from bayesrate.fitting.protocols import Posterior, PricingPrior
from bayesrate.premiums.draws import Draws
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.many_losses import ManyTables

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
_LOSS_DRAWS, _BATCHES = 500_000, 40


class NoDrawsOfTheta(InputError):
    """A user's model gives next period's claims, but no θ under which they are Poisson."""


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
    caution(
        f"The draws of your model cannot show whether E exp({c:g} V) is finite, so the premium "
        "may be too low. A limit on the cover makes it safe."
    )


@dataclass(frozen=True, eq=False)
class SampledPrior:
    """A `PricingPrior` that prices the fitted policies from draws.

    Attributes
    ----------
    after
        The forecast for the fitted policies, or None if the model cannot be priced.
    records
        The record of each fitted policy, in the order of the forecast.
    exact
        The built-in model's prior, which prices every other record. A user's model has none.
    before
        In its place, the forecast for a new risk, where the model's prior can be simulated.
    digest
        The `book_digest` of the fitted book.
    seed
        For one risk, whose losses are simulated so that its premiums have a standard error.
    """

    after: Forecast | None
    records: Patterns
    exact: PricingPrior | None = None
    before: Forecast | None = None
    digest: Mapping[str, str] = field(default_factory=dict)
    seed: int | None = None
    tariff = Tariff()

    @property
    def classes(self) -> int:
        return (self.records.by_class if self.after is None else self.after.expected).shape[-1]

    @property
    def forecast(self) -> Forecast:
        if self.after is None:
            raise InputError(UNDECLARED)
        return self.after

    def patterns_of(self, book: Portfolio) -> tuple[Patterns, Ints]:
        if self.exact:
            return self.exact.patterns_of(book)
        policies = np.arange(self.forecast.expected.shape[1])
        for part, digest in book_digest(book).items():
            if self.digest.get(part, digest) != digest or not self.digest:
                raise InputError(
                    f"Your own model prices the book that it was fitted to, row by row, and this "
                    f"book differs from it in its {part}. Give that book, or fit again."
                )
        return replace(book.totals, fitted_as=policies), policies

    def condition(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Posterior]:
        fitted = self.forecast
        if patterns.fitted_as is not None:
            forecast = fitted.of_policies(patterns.fitted_as)
            if self.seed is None:
                _warn_if_noisy(forecast)
            yield _DrawnPosterior(forecast, patterns, self, np.zeros(len(patterns)), self.seed)
        elif self.exact:
            yield from self.exact.condition(patterns, unseen=unseen)
        elif self.before is None:
            raise InputError(NO_NEW_POLICY)
        else:
            yield from (
                self._new_risk(self.before, patterns.rows(k, k + 1)) for k in range(len(patterns))
            )

    def _new_risk(self, before: Forecast, history: Patterns) -> Posterior:
        counts = history.by_class[0] if self.classes > 1 else history.claims
        if counts.sum() != history.claims[0]:
            raise InputError("Under your own model, every claim of a history needs its size.")
        after, log_probability = before.after(float(history.exposure[0]), counts)
        chance = np.full(1, np.nan if after is None else log_probability)
        return _DrawnPosterior(after or before, history, self, chance)


def _warn_if_noisy(forecast: Forecast) -> None:
    draws, _, classes = forecast.expected.shape
    claims = forecast.expected @ np.ones(classes)
    error = np.median(claims.std(axis=0) / np.maximum(claims.mean(axis=0), 1e-300)) / draws**0.5
    if error > _NOTABLE_ERROR:
        caution(
            f"Each price is simulated from your model, with an error of about {error:.0%}. For "
            "less, raise draws, or declare next_claims as a Poisson of a sampled frequency."
        )


@dataclass(frozen=True, eq=False)
class _DrawnPosterior:
    """A `Posterior` from a forecast. It serves as its own `LossMoments`."""

    forecast: Forecast
    patterns: Patterns
    prior: SampledPrior
    log_probability: Floats
    seed: int | None = None

    @property
    def moments(self) -> "_DrawnPosterior":
        return self

    @cached_property
    def _expected(self) -> Floats:
        return self.forecast.expected.mean(axis=0)

    @property
    def frequency(self) -> Floats:
        return self._expected.sum(axis=1)

    @property
    def shares(self) -> Floats:
        if isinstance(self.forecast, ThetaDraws):
            return self.forecast.shares.mean(axis=0)
        return self._expected / np.maximum(self.frequency, 1e-300)[:, None]

    def of_loss(self, amounts: Floats, horizon: float) -> tuple[Floats, Floats, Floats]:
        self.forecast.require_periods(horizon)
        process = horizon * self.forecast.process_covariance(amounts)
        parameter = horizon**2 * np.maximum(self.forecast.parameter_covariance(amounts), 0)
        return horizon * self._expected @ amounts, process, parameter

    @cached_property
    def _exact(self) -> Posterior | None:
        return next(self.prior.exact.condition(self.patterns)) if self.prior.exact else None

    @property
    def credibility(self) -> Floats:
        """Zhang's factor rests on a prior of θ and on Poisson claims."""
        if self._exact:
            return self._exact.credibility
        if not isinstance(before := self.prior.before, ThetaDraws):
            return np.full(len(self.patterns), np.nan)
        frequency, share = ((v.mean(), v.var()) for v in (before.frequency, before.shares[..., -1]))
        return credibility_factor(
            frequency, share if self.prior.classes > 1 else None, self.patterns
        )

    def of_pattern(self, k: int) -> RiskPosterior:
        if not isinstance(theta := self.forecast, ThetaDraws):
            raise NoDrawsOfTheta(
                "This needs draws of θ, and your model's next_claims is not a Poisson of a sampled "
                "frequency. Its predictive and plug_in premiums are available."
            )
        nodes = Nodes.of_draws(theta.frequency[:, k], theta.shares[:, k])
        return StoredPosterior(Record.of(self.patterns.rows(k, k + 1)), nodes, 0.0, {})

    def tables(
        self, amounts: Floats, horizon: float, rows: Ints, tail: float
    ) -> Iterator[tuple[Ints, ManyTables]]:
        return iter(())

    def losses(self, amounts: Floats, horizon: float, rows: Ints | None = None) -> Iterator[Loss]:
        rng = np.random.default_rng([self.seed or 0, 1])
        for k in range(len(self.patterns)) if rows is None else rows.tolist():
            if self.seed is None and isinstance(self.forecast, ThetaDraws):
                yield _OverDraws(self.of_pattern(k), amounts, horizon)
            else:
                claims = self.forecast.of_policies([k]).claims(horizon, _LOSS_DRAWS, rng)
                yield Draws(claims[:, 0] @ amounts, self._tail_check(amounts, horizon))

    def _tail_check(self, amounts: Floats, horizon: float) -> Callable[[float], None]:
        if (exact := self._exact) is None:
            return warn_of_unseen_tail
        return lambda c: require_finite_mgf(c, amounts, horizon, exact.of_pattern(0).tail_rates())

    def batches(self) -> Sequence[Posterior]:
        draws = np.arange(len(self.forecast.expected))
        parts = np.array_split(draws, min(_BATCHES, len(draws)))
        return [replace(self, forecast=self.forecast.of_draws(part)) for part in parts]


class _OverDraws(Predictive):
    """The exact law given each draw of θ, averaged over the draws."""

    def log_mgf(self, c: float) -> tuple[float, float]:
        warn_of_unseen_tail(c)
        return super().log_mgf(c)
