"""A prior written as PyMC code, which is integrated one record at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.exact.posterior.code_posterior import CodePosterior, StoredPosterior
from bayesrate.exact.posterior.conjugate import credibility_factor
from bayesrate.exact.posterior.family_posterior import share_posterior
from bayesrate.exact.posterior.independent_posterior import IndependentPosterior
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, warn_if_rough
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.quadrature.integrals import integrate_side
from bayesrate.exact.quadrature.kernels import Record, log_sum
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.record import ClassExperience, Experience
from bayesrate.fitting.pricing_priors.families import GivenPrior
from bayesrate.fitting.protocols import Posterior, PricingPrior
from bayesrate.pickling import PicklesWithoutCaches
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.many_losses import ManyTables
from bayesrate.priors.density import Density
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.law import Law
from bayesrate.priors.prior import JointPrior, Prior


def given_prior(
    prior: Prior | JointPrior | ClassPrior, record: Experience | ClassExperience | None = None
) -> PricingPrior:
    """A prior that is not learned. One that is code is laid out to suit `record`."""
    if isinstance(prior, ClassPrior):
        prior = prior.as_prior()
    if not isinstance(prior, Prior | JointPrior):
        raise InputError(f"A prior must be such as Prior(Gamma(2, 20), Beta(1, 9)), not {prior!r}.")
    if isinstance(prior, Prior) and not prior.is_code:
        return GivenPrior(prior)
    code = CodePrior(prior, record or Experience())
    assert code.density  # This refuses a prior that leaves the parameter space.
    return code


@dataclass(frozen=True, eq=False)
class CodePrior(PicklesWithoutCaches):
    """A `PricingPrior` whose density comes from PyMC.

    A saved fit holds no code, and has `stored` in its place: the prior and the posterior of
    `record` on fixed nodes.
    """

    prior: Prior | JointPrior
    record: Experience | ClassExperience
    stored: tuple[StoredPosterior, StoredPosterior] | None = None
    tariff = Tariff()

    @property
    def classes(self) -> int:
        return len(self.record.by_class) if getattr(self.prior, "classes", 2) > 1 else 1

    @property
    def separate_splits(self) -> tuple[Law, ...]:
        """Built-in laws of three or more classes, which need no place on the code's grid."""
        return (
            self.prior.splits if isinstance(self.prior, Prior) and self.prior.lower_splits else ()
        )

    @cached_property
    def density(self) -> Density:
        from bayesrate.mcmc.models.risk import prior_density

        if isinstance(self.prior, Prior) and self.separate_splits:
            return prior_density(Prior(self.prior.frequency), self.record)
        return prior_density(self.prior, self.record)

    @cached_property
    def before(self) -> StoredPosterior:
        """What the code gives before any record."""
        return self.stored[0] if self.stored else CodePosterior(self.density, Record())

    @cached_property
    def prior_nodes(self) -> Nodes:
        """Close enough together to be reweighted by a short history."""
        return self.before.nodes(finer=(2, 2))

    def integrated(self, record: Record, quick: bool = False) -> StoredPosterior:
        """What the code gives after a record. `quick` tries the prior's own nodes first."""
        if not record.exposure:
            return self.before
        if self.stored and record == self.stored[1].record:
            return self.stored[1]
        if quick or self.stored:
            nodes = self.prior_nodes
            logs = _log_joint(nodes, record)
            after = replace(nodes, log_mass=logs - log_sum(logs))
            # The even and the odd nodes are two coarser rules, which shows the error.
            sides = [side for side in (after.row_mass, after.column_mass) if len(side) > 1]
            error = max(abs(2 * side[::2].sum() - 1) ** 2 for side in sides)
            if self.stored or error < 1e-8:
                return StoredPosterior(record, after, error, self.before.tail_rates())
        return CodePosterior(self.density, record)

    def posterior(self, record: Record, quick: bool = False) -> RiskPosterior:
        integrated, splits = self.integrated(record, quick), self.separate_splits
        return (
            IndependentPosterior(integrated, share_posterior(splits, record))
            if splits
            else integrated
        )

    def patterns_of(self, book: Portfolio) -> tuple[Patterns, Ints]:
        return book.collapsed

    def condition(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Posterior]:
        records = Record.of(patterns)
        for k in range(len(patterns)):
            yield _OneRecord(self, records.map(lambda column, k=k: column[k].item()), quick=unseen)  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class _OneRecord:
    prior: CodePrior
    record: Record
    quick: bool

    @cached_property
    def _theta(self) -> RiskPosterior:
        return self.prior.posterior(self.record, self.quick)

    @property
    def moments(self) -> Moments:
        return Moments(self.of_pattern(0).moments.products[None])

    @property
    def log_probability(self) -> Floats:
        record, apart = self.record, self.prior.separate_splits
        pairs = zip(apart, record.splits(len(apart)), strict=True)
        evidence = log_sum(_log_joint(self.prior.prior_nodes, record))
        evidence += sum(integrate_side(law, seen, 0).log_evidence for law, seen in pairs)
        return np.atleast_1d(evidence + record.log_constant(self.prior.classes - 1))

    @property
    def credibility(self) -> Floats:
        before = self.prior.posterior(Record()).moments
        share = (before.large_share, before.large_share_sd**2) if self.prior.classes > 1 else None
        frequency = before.frequency, before.frequency_sd**2
        return np.atleast_1d(credibility_factor(frequency, share, self.record))

    def of_pattern(self, k: int) -> RiskPosterior:
        warn_if_rough("The posterior", self._theta.error)
        return self._theta

    def tables(
        self, amounts: Floats, horizon: float, rows: Ints, tail: float
    ) -> Iterator[tuple[Ints, ManyTables]]:
        return iter(())

    def losses(self, amounts: Floats, horizon: float, rows: Ints | None = None) -> Iterator[Loss]:
        yield Predictive(self.of_pattern(0), amounts, horizon)

    def batches(self) -> Sequence[Posterior]:
        return ()


def _log_joint(nodes: Nodes, record: Record) -> Floats:
    at = nodes.log_frequency[nodes.row], nodes.logit_splits[nodes.column]
    return nodes.log_mass + record.log_kernel(*at)
