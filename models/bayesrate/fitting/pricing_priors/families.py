"""Priors made of built-in families: one that is given, or a population that was learned."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.exact.population.likelihood import as_record
from bayesrate.exact.posterior.conjugate import credibility_factor
from bayesrate.exact.posterior.family_posterior import family_posterior, tail_rates
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, at_corners
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.predictive.many.curves import Curves
from bayesrate.exact.predictive.many.listed import Listed
from bayesrate.exact.predictive.many.policies import ManyPolicies
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import Record, log_sum
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.timing import WALK
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.protocols import Posterior
from bayesrate.premiums.loss import TAILS, Loss
from bayesrate.premiums.many_losses import ManyTables
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.priors.families import Gamma
from bayesrate.priors.policies import Values, in_parts, offset_of, upcoming
from bayesrate.priors.population import Population
from bayesrate.priors.prior import Prior

# The most patterns of a batch, and of pairs of a pattern and a draw.
_MOST_PATTERNS, _MOST_CELLS = 20_000, 200_000
_LISTED_AT_ONCE = 250


@dataclass(frozen=True, eq=False)
class FamilyPosteriors:
    """A `Posterior` whose arrays are by (pattern, draw of the hyperparameters).

    Attributes
    ----------
    draw_mass
        The probability of each draw.
    curves, offset
        The integrals that a whole book shares, and what rating factors add to the log frequency.
    reweigh
        True where a record updates those probabilities, because the fit has not seen it.
    least_rates
        The prior's tail rates over every draw, retained or not, where they are known.
    """

    prior: Prior
    record: Record
    draw_mass: Floats
    curves: Curves
    offset: Numbers = 0.0
    reweigh: Numbers = False
    least_rates: tuple[float, float] | None = None

    @cached_property
    def _log_evidence(self) -> Numbers:
        return integrate(self.prior, self.record, 0).log_evidence

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.record.claims), len(self.draw_mass)

    @cached_property
    def mass(self) -> Floats:
        if not np.any(self.reweigh):
            return np.broadcast_to(self.draw_mass, self._shape)
        evidence = np.where(self.reweigh, self._log_evidence, 0.0)
        return np.maximum(special.softmax(np.log(self.draw_mass) + evidence, axis=1), 1e-300)

    @cached_property
    def _policies(self) -> ManyPolicies:
        mass = self.mass if np.any(self.reweigh) else self.draw_mass
        least = min(self.least_rates or [math.inf])
        return ManyPolicies(self.prior, self.record, mass, self.curves, self.offset, least)

    @property
    def moments(self) -> Moments:
        return self._policies.moments

    @property
    def log_probability(self) -> Floats:
        constant = self.record.log_constant(self.prior.classes - 1)
        return log_sum(np.log(self.draw_mass) + self._log_evidence + constant)

    @property
    def credibility(self) -> Floats:
        frequency, *splits = (
            (law.mean(), law.variance()) for law in (self.prior.frequency, *self.prior.splits[-1:])
        )
        factor = credibility_factor(frequency, splits[0] if splits else None, self.record)
        return (self.mass * factor).sum(axis=1)

    def of_pattern(self, k: int) -> RiskPosterior:
        def row(value: Numbers) -> Numbers:
            return value[min(k, len(value) - 1)] if np.ndim(value) == 2 else value

        return family_posterior(self.prior.map(row), self.record.map(row), self.mass[k])

    def _loss(self, k: int, amounts: Floats, horizon: float) -> Predictive:
        rates = None
        if self.least_rates:
            top, other = np.add(self.least_rates, self.record.exposure[k, 0])
            rates = at_corners(self.prior.classes, top, other)
        return Predictive(self.of_pattern(k), amounts, horizon, rates)

    def tables(
        self, amounts: Floats, horizon: float, rows: Ints, tail: float
    ) -> Iterator[tuple[Ints, ManyTables]]:
        for some, tables in self._policies.take(rows).tables(amounts, horizon, tail):
            yield rows[some], tables

    def losses(self, amounts: Floats, horizon: float, rows: Ints | None = None) -> Iterator[Loss]:
        if rows is None:
            yield from (self._loss(k, amounts, horizon) for k in range(self._shape[0]))
            return
        means, process, parameter = self.moments.of_loss(amounts, horizon)
        for start in range(0, len(rows), _LISTED_AT_ONCE):
            part, listed = rows[start : start + _LISTED_AT_ONCE], dict[int, ProbabilityTable]()
            for tail in TAILS[1::-1]:
                if len(left := np.setdiff1d(part, list(listed))):
                    for some, tables in self.tables(amounts, horizon, left, tail):
                        listed |= {some[k]: table for k, table in tables.each(tail)}
            for k in part.tolist():
                whole = partial(self._loss, k, amounts, horizon)
                if k in listed:
                    yield Listed(
                        float(means[k]), float(process[k] + parameter[k]), listed[k], whole
                    )
                else:
                    yield whole()

    def batches(self) -> Sequence[Posterior]:
        return ()


@dataclass(frozen=True, eq=False)
class GivenPrior:
    """A `PricingPrior` with nothing to learn: one draw of the hyperparameters, known for sure."""

    prior: Prior
    tariff = Tariff()

    @property
    def classes(self) -> int:
        return self.prior.classes

    def patterns_of(self, book: Portfolio) -> tuple[Patterns, Ints]:
        return book.collapsed

    def condition(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Posterior]:
        curves = Curves(self.prior)
        for part in in_parts(patterns, 1, _MOST_PATTERNS):
            record = as_record(part, part.exposure[:, None])
            yield FamilyPosteriors(self.prior, record, np.ones(1), curves)


@dataclass(frozen=True, eq=False)
class LearnedPrior:
    """A fitted population. Prices average over `hyper_draws`, which stand for all the `draws`."""

    population: Population
    tariff: Tariff
    hyper_draws: HyperDraws
    draws: Values

    @property
    def classes(self) -> int:
        return self.population.classes

    @cached_property
    def _least_rates(self) -> tuple[float, float] | None:
        """One draw with a heavy tail makes E e^(cV) infinite, whether or not it was retained."""
        if self.population.has_factors:
            return None
        priors = map(self.population.prior, (self.draws, self.hyper_draws.values))
        top, other = np.min([[np.min(r) for r in tail_rates(p, 0.0)] for p in priors], axis=0)
        return float(top), float(other)

    @cached_property
    def _curves(self) -> Curves:
        return Curves(self.population.prior(self.hyper_draws.values))

    def patterns_of(self, book: Portfolio) -> tuple[Patterns, Ints]:
        return self.tariff.patterns(book)

    def condition(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[FamilyPosteriors]:
        values, mass = self.hyper_draws.values, self.hyper_draws.mass
        for part in in_parts(patterns, len(mass), min(_MOST_CELLS, _MOST_PATTERNS * len(mass))):
            prior, exposure = upcoming(self.population, values, part)
            offset = 0.0
            if part.rating and (prior.is_correlated or not isinstance(prior.frequency, Gamma)):
                offset = offset_of(values, "frequency", part.rating.next_factors)
            record, reweigh = as_record(part, exposure), self._has_new_level(part) | unseen
            yield FamilyPosteriors(
                prior, record, mass, self._curves, offset, reweigh, self._least_rates
            )

    def _has_new_level(self, patterns: Patterns) -> np.ndarray:
        """The fit knows nothing of a new pooled level, so the policy's own record informs it."""
        new = np.zeros((len(patterns), 1), dtype=bool)
        if rating := patterns.rating:
            rows = {"frequency": rating.next_factors, "share": rating.next_share_factors}
            for side, design in self.tariff.designs.items():
                for group, (_, stop) in design.groups.items():
                    if group != WALK:  # No record tells of next period's step.
                        new |= rows[side].column(stop - 1)[:, None] > 0.5
        return new
