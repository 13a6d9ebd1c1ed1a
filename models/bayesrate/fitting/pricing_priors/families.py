"""Priors made of built-in families: one that is given, or a population that was learned."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.exact.population.likelihood import as_record
from bayesrate.exact.posterior.conjugate import credibility_factor, update
from bayesrate.exact.posterior.family_posterior import family_posterior, tail_rates
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, at_corners, warn_if_rough
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.predictive.many_tables import Listed, many_tables
from bayesrate.exact.quadrature.integrals import Integral, integrate
from bayesrate.exact.quadrature.kernels import Record, log_sum
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.timing import WALK
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.protocols import Posterior
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.priors.policies import Values, in_parts, upcoming
from bayesrate.priors.population import Population
from bayesrate.priors.prior import Prior


@dataclass(frozen=True, eq=False)
class FamilyPosteriors:
    """A `Posterior` whose arrays are by (pattern, draw of the hyperparameters).

    Attributes
    ----------
    draw_mass
        The probability of each draw.
    reweigh
        True where a record updates those probabilities, because the fit has not seen it.
    least_rates
        The prior's tail rates over every draw, retained or not, where they are known.
    """

    prior: Prior
    record: Record
    draw_mass: Floats
    reweigh: Numbers = False
    least_rates: tuple[float, float] | None = None

    @cached_property
    def _integral(self) -> Integral:
        return integrate(self.prior, self.record)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.record.claims), len(self.draw_mass)

    @cached_property
    def mass(self) -> Floats:
        if not np.any(self.reweigh):
            return np.broadcast_to(self.draw_mass, self._shape)
        evidence = np.where(self.reweigh, self._integral.log_evidence, 0.0)
        return np.maximum(special.softmax(np.log(self.draw_mass) + evidence, axis=1), 1e-300)

    @cached_property
    def moments(self) -> Moments:
        warn_if_rough("The posterior", self._integral.error)
        return Moments.mixed(self._integral, self.mass)

    @property
    def log_probability(self) -> Floats:
        constant = self.record.log_constant(self.prior.classes - 1)
        return log_sum(np.log(self.draw_mass) + self._integral.log_evidence + constant)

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

    def _loss(self, k: int, amounts: Floats, horizon: float) -> Loss:
        rates = None
        if self.least_rates:
            top, other = np.add(self.least_rates, self.record.exposure[k, 0])
            rates = at_corners(self.prior.classes, top, other)
        return Predictive(self.of_pattern(k), amounts, horizon, rates)

    def losses(self, amounts: Floats, horizon: float) -> Iterator[Loss]:
        tables: Iterable[ProbabilityTable | None] = [None] * self._shape[0]
        if self.prior.is_conjugate and self.prior.classes <= 2 and self._shape[0] > 1:
            tables = many_tables(update(self.prior, self.record), self.mass, amounts, horizon)
            means, process, parameter = self.moments.of_loss(amounts, horizon)
        for k, table in enumerate(tables):
            whole = partial(self._loss, k, amounts, horizon)
            if table is None:
                yield whole()
            else:
                yield Listed(float(means[k]), float(process[k] + parameter[k]), table, whole)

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
        for part in in_parts(patterns, 10):
            yield FamilyPosteriors(self.prior, as_record(part, part.exposure[:, None]), np.ones(1))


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

    def patterns_of(self, book: Portfolio) -> tuple[Patterns, Ints]:
        return self.tariff.patterns(book)

    def condition(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[FamilyPosteriors]:
        mass = self.hyper_draws.mass
        for part in in_parts(patterns, len(mass), cells=800_000 // max(self.classes, 2) ** 2):
            prior, exposure = upcoming(self.population, self.hyper_draws.values, part)
            reweigh = self._has_new_level(part) | unseen
            yield FamilyPosteriors(
                prior, as_record(part, exposure), mass, reweigh, self._least_rates
            )

    def _has_new_level(self, patterns: Patterns) -> np.ndarray:
        """The fit knows nothing of a new pooled level, so the policy's own record informs it."""
        new = np.zeros((len(patterns), 1), dtype=bool)
        if rating := patterns.rating:
            rows = {"frequency": rating.next_factors, "share": rating.next_share_factors}
            for side, design in self.tariff.designs.items():
                for group, (_, stop) in design.groups.items():
                    if group != WALK:  # No record tells of next period's step.
                        new |= rows[side][:, stop - 1 : stop] > 0.5
        return new
