"""What prices rest on: a given prior, or a population with points for its parameters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.code_posterior import CodePosterior, StoredPosterior
from bayesrate.exact.conjugate import credibility_factor
from bayesrate.exact.evidence import Record, log_sum
from bayesrate.exact.family_posterior import family_posterior, tail_rates
from bayesrate.exact.integrals import Integral, integrate
from bayesrate.exact.likelihood import as_record
from bayesrate.exact.moments import Moments
from bayesrate.exact.nodes import Nodes
from bayesrate.exact.points import Points
from bayesrate.exact.posterior import Posterior
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.record import Experience
from bayesrate.experience.tariff import Tariff
from bayesrate.priors.policies import Values, in_parts, upcoming
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior


class Cohort(Protocol):
    """The posteriors of some patterns."""

    @property
    def moments(self) -> Moments: ...

    @property
    def credibility(self) -> Floats: ...

    @property
    def log_evidence(self) -> Floats:
        """log E[θ1^N e^(−mθ1) θ2^X (1 − θ2)^Z]."""

    def posterior(self, k: int) -> Posterior: ...

    def tail_rates(self, k: int) -> tuple[float, float] | None:
        """Stricter rates than the posterior's own, if there are any."""


class Basis(Protocol):
    @property
    def has_share(self) -> bool:
        """False when claim sizes are not modelled."""

    @property
    def tariff(self) -> Tariff: ...

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Cohort]:
        """The patterns in order, in runs. `unseen` records also update the hyperparameters."""


@dataclass(frozen=True, eq=False)
class FamilyCohort:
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

    def posterior(self, k: int) -> Posterior:
        def row(value: Numbers) -> Numbers:
            return value[min(k, len(value) - 1)] if np.ndim(value) == 2 else value

        return family_posterior(self.prior.map(row), self.record.map(row), self.mass[k])

    def tail_rates(self, k: int) -> tuple[float, float] | None:
        if self.least_rates is None:
            return None
        exposure = float(self.record.exposure[k, 0])
        return self.least_rates[0] + exposure, self.least_rates[1] + exposure


def _record(patterns: Patterns, exposure: Floats, has_share: bool) -> Record:
    record = as_record(patterns, exposure)
    return record if has_share else record._replace(large=0 * record.large, small=0 * record.small)


@dataclass(frozen=True, eq=False)
class GivenBasis:
    """A prior of built-in families, with nothing to learn."""

    prior: Prior
    has_share: bool = True
    tariff = Tariff()

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Cohort]:
        for part in in_parts(patterns, 10):
            record = _record(part, part.exposure[:, None], self.has_share)
            yield FamilyCohort(self.prior, record, np.ones(1), self.has_share)


@dataclass(frozen=True, eq=False)
class LearnedBasis:
    """A fitted population. Prices average over `points`, which stand for all the `draws`."""

    population: Population
    tariff: Tariff
    points: Points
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

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Cohort]:
        mass = self.points.mass
        for part in in_parts(patterns, len(mass), cells=200_000):
            prior, exposure = upcoming(self.population, self.points.values, part)
            record, reweigh = _record(part, exposure, self.has_share), self._has_new_level(part)
            yield FamilyCohort(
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


@dataclass(frozen=True, eq=False)
class CodeBasis:
    """A prior written in PyMC, of which `posterior` integrates one record at a time."""

    posterior: Callable[[Record], StoredPosterior]
    has_share = True
    tariff = Tariff()

    @cached_property
    def before(self) -> StoredPosterior:
        """The prior itself."""
        return self.posterior(Record())

    @cached_property
    def prior_nodes(self) -> Nodes:
        """Close enough together to be reweighted by a short history."""
        return self.before.nodes(finer=(2, 2))

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Cohort]:
        for k in range(len(patterns)):
            record = Record(*(column[k].item() for column in Record.of(patterns)))
            yield _CodeCohort(self, record, quick=unseen)


@dataclass(frozen=True, eq=False)
class _CodeCohort:
    basis: CodeBasis
    record: Record
    quick: bool

    @cached_property
    def _posterior(self) -> Posterior:
        if self.quick:
            near = reweighted(self.basis.prior_nodes, self.basis.before, self.record)
            if near.error < 1e-8:
                return near
        return self.basis.posterior(self.record)

    @property
    def moments(self) -> Moments:
        return Moments(self._posterior.moments.raw[None])

    @property
    def log_evidence(self) -> Floats:
        return np.atleast_1d(log_sum(_log_joint(self.basis.prior_nodes, self.record)))

    @property
    def credibility(self) -> Floats:
        prior = self.basis.before.moments
        pairs = (
            (prior.frequency, prior.frequency_sd**2),
            (prior.large_share, prior.large_share_sd**2),
        )
        return np.atleast_1d(credibility_factor(*pairs, self.record))

    def posterior(self, k: int) -> Posterior:
        return self._posterior

    def tail_rates(self, k: int) -> None:
        return None


def _log_joint(nodes: Nodes, record: Record) -> Floats:
    by_row, by_column = record.counts.log(nodes.log_frequency), record.sizes.log(nodes.logit_share)
    return nodes.log_mass + by_row[nodes.row] + by_column[nodes.column]


def reweighted(nodes: Nodes, prior: StoredPosterior, record: Record) -> StoredPosterior:
    """The posterior on the prior's own nodes. Its error compares their even and odd halves."""
    joint = _log_joint(nodes, record)
    after = replace(nodes, log_mass=joint - log_sum(joint))
    error = max(abs(2 * side[::2].sum() - 1) ** 2 for side in (after.row_mass, after.column_mass))
    return StoredPosterior(record, after, error, prior.tail_rates()[0] + record.exposure)


def basis_of(prior: Prior | JointPrior, record: Experience | None = None) -> Basis:
    """The basis of a given prior. A prior that is code is laid out to suit `record`."""
    if isinstance(prior, Prior) and not prior.is_code:
        return GivenBasis(prior)
    from bayesrate.mcmc.risk import prior_density

    density = prior_density(prior, record or Experience())
    return CodeBasis(lambda seen: CodePosterior(density, seen))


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
