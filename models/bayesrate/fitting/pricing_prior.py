"""What prices rest on: a given prior, or a population with points for its parameters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.exact.population.likelihood import as_record
from bayesrate.exact.posterior.code_posterior import CodePosterior
from bayesrate.exact.posterior.conjugate import credibility_factor, update
from bayesrate.exact.posterior.family_posterior import family_posterior, tail_rates
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, TailRates
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.predictive.many_tables import Listed, many_tables
from bayesrate.exact.quadrature.integrals import Integral, integrate
from bayesrate.exact.quadrature.kernels import Record, log_sum
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.record import Experience
from bayesrate.fitting.code_prior import CodePrior
from bayesrate.pickling import PicklesWithoutCaches
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.table import Table
from bayesrate.premiums.weights import Weights
from bayesrate.priors.policies import Values, in_parts, upcoming
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior


class Posterior(Protocol):
    """The posteriors of some patterns."""

    @property
    def moments(self) -> Moments: ...

    @property
    def credibility(self) -> Floats: ...

    @property
    def log_evidence(self) -> Floats:
        """log E[θ1^N e^(−mθ1) θ2^X (1 − θ2)^Z]."""

    def posterior(self, k: int) -> RiskPosterior: ...

    def tail_rates(self, k: int) -> TailRates | None:
        """Stricter rates than the posterior's own, if there are any."""

    def losses(self, weights: Weights, horizon: float) -> Iterator[Loss]:
        """Each pattern's predictive law."""


class PricingPrior(Protocol):
    @property
    def has_share(self) -> bool:
        """False when claim sizes are not modelled."""

    @property
    def tariff(self) -> Tariff: ...

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Posterior]:
        """The patterns in order, in runs. `unseen` records also update the hyperparameters."""


@dataclass(frozen=True, eq=False)
class FamilyPosteriors:
    """Arrays are by (pattern, point). Where `reweigh` is true, a record updates the mass."""

    prior: Prior
    record: Record
    point_mass: Floats
    has_share: bool
    reweigh: Numbers = False
    least_rates: tuple[float, float] | None = None

    @cached_property
    def _integral(self) -> Integral:
        return integrate(self.prior, self.record)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.record.claims), len(self.point_mass)

    @cached_property
    def mass(self) -> Floats:
        if not np.any(self.reweigh):
            return np.broadcast_to(self.point_mass, self._shape)
        evidence = np.where(self.reweigh, self._integral.log_evidence, 0.0)
        return np.maximum(special.softmax(np.log(self.point_mass) + evidence, axis=1), 1e-300)

    @cached_property
    def moments(self) -> Moments:
        raw = np.broadcast_to(self._integral.raw, (*self._shape, 3, 3))
        return Moments(np.einsum("ph,phij->pij", self.mass, raw))

    @property
    def log_evidence(self) -> Floats:
        return log_sum(np.log(self.point_mass) + self._integral.log_evidence)

    @property
    def credibility(self) -> Floats:
        frequency, share = self.prior.frequency, self.prior.large_share
        sizes = (share.mean(), share.variance()) if self.has_share else None
        factor = credibility_factor((frequency.mean(), frequency.variance()), sizes, self.record)
        return (self.mass * factor).sum(axis=1)

    def posterior(self, k: int) -> RiskPosterior:
        def row(value: Numbers) -> Numbers:
            return value[min(k, len(value) - 1)] if np.ndim(value) == 2 else value

        return family_posterior(self.prior.map(row), self.record.map(row), self.mass[k])

    def tail_rates(self, k: int) -> TailRates | None:
        if self.least_rates is None:
            return None
        exposure = float(self.record.exposure[k, 0])
        return {1: self.least_rates[0] + exposure, 0: self.least_rates[1] + exposure}

    def _loss(self, k: int, weights: Weights, horizon: float) -> Loss:
        return Predictive(self.posterior(k), weights, horizon, self.tail_rates(k))

    def losses(self, weights: Weights, horizon: float) -> Iterator[Loss]:
        tables: Iterable[Table | None] = [None] * self._shape[0]
        if self.prior.is_conjugate and self._shape[0] > 1:
            tables = many_tables(update(self.prior, self.record), self.mass, weights, horizon)
            means = horizon * self.moments.mean(weights)
            variances = self.moments.predictive_variance(weights, horizon)
        for k, table in enumerate(tables):
            whole = partial(self._loss, k, weights, horizon)
            yield Listed(float(means[k]), float(variances[k]), table, whole) if table else whole()


def _record(patterns: Patterns, exposure: Floats, has_share: bool) -> Record:
    record = as_record(patterns, exposure)
    return record if has_share else record._replace(large=0 * record.large, small=0 * record.small)


@dataclass(frozen=True, eq=False)
class GivenPrior:
    """A prior of built-in families, with nothing to learn."""

    prior: Prior
    has_share: bool = True
    tariff = Tariff()

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Posterior]:
        for part in in_parts(patterns, 10):
            record = _record(part, part.exposure[:, None], self.has_share)
            yield FamilyPosteriors(self.prior, record, np.ones(1), self.has_share)


@dataclass(frozen=True, eq=False)
class LearnedPrior:
    """A fitted population. Prices average over `points`, which stand for all the `draws`."""

    population: Population
    tariff: Tariff
    points: HyperDraws
    draws: Values

    @property
    def has_share(self) -> bool:
        return self.population.share is not None

    @cached_property
    def _least_rates(self) -> tuple[float, float] | None:
        """One draw with a heavy tail makes E e^(cV) infinite, whether or not it is a point."""
        if self.population.has_factors:
            return None
        priors = map(self.population.prior, (self.draws, self.points.values))
        large, small = np.min([[np.min(r) for r in tail_rates(p, 0.0)] for p in priors], axis=0)
        return float(large), float(small)

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Posterior]:
        mass = self.points.mass
        for part in in_parts(patterns, len(mass), cells=200_000):
            prior, exposure = upcoming(self.population, self.points.values, part)
            record, reweigh = _record(part, exposure, self.has_share), self._has_new_level(part)
            yield FamilyPosteriors(
                prior, record, mass, self.has_share, reweigh | unseen, self._least_rates
            )

    def _has_new_level(self, patterns: Patterns) -> Any:
        """The fit knows nothing of a new pooled level, so the policy's own record informs it."""
        new = np.zeros((len(patterns), 1), dtype=bool)
        if rating := patterns.rating:
            rows = {"frequency": rating.next_factors, "share": rating.next_share_factors}
            for side, design in self.tariff.designs.items():
                for _, stop in design.groups.values():
                    new |= rows[side][:, stop - 1 : stop] > 0.5
        return new


def pricing_prior_of(prior: Prior | JointPrior, record: Experience | None = None) -> PricingPrior:
    """The pricing_prior of a given prior. A prior that is code is laid out to suit `record`."""
    if isinstance(prior, Prior) and not prior.is_code:
        return GivenPrior(prior)
    integrate = _Integrator(prior, record or Experience())
    assert integrate.density  # This refuses a prior that leaves the parameter space.
    return CodePrior(integrate)


@dataclass(eq=False)
class _Integrator(PicklesWithoutCaches):
    prior: Prior | JointPrior
    record: Experience

    @cached_property
    def density(self) -> Any:
        from bayesrate.mcmc.models.risk import prior_density

        return prior_density(self.prior, self.record)

    def __call__(self, seen: Record) -> CodePosterior:
        return CodePosterior(self.density, seen)


def as_patterns(*records: Experience) -> Patterns:
    exposure, *counts = (np.array(column) for column in zip(*map(Record.of, records), strict=True))
    claims, large, small = counts
    return Patterns(exposure.astype(float), claims, large, small, np.ones(len(records)))


def without_history(patterns: Patterns) -> Patterns:
    """New policies with the same rating factors."""
    rating = patterns.rating and replace(
        patterns.rating,
        spell_exposure=0 * patterns.rating.spell_exposure,
        spell_claims=0 * patterns.rating.spell_claims,
    )
    empty = {name: 0 * column for name, column in patterns.arrays().items() if name != "weight"}
    return Patterns(**empty, weight=patterns.weight, rating=rating)
