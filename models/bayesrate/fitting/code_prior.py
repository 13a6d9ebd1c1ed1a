"""What prices rest on when the prior is code: quadrature, one record at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.posterior.code_posterior import StoredPosterior
from bayesrate.exact.posterior.conjugate import credibility_factor
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.quadrature.kernels import Record, log_sum
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.pickling import PicklesWithoutCaches
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.weights import Weights


@dataclass(frozen=True, eq=False)
class CodePrior(PicklesWithoutCaches):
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

    def cohorts(self, patterns: Patterns, *, unseen: bool = False) -> Iterator["_CodeCohort"]:
        for k in range(len(patterns)):
            record = Record(*(column[k].item() for column in Record.of(patterns)))
            yield _CodeCohort(self, record, quick=unseen)


@dataclass(frozen=True, eq=False)
class _CodeCohort:
    pricing_prior: CodePrior
    record: Record
    quick: bool

    @cached_property
    def _posterior(self) -> RiskPosterior:
        if self.quick:
            near = reweighted(
                self.pricing_prior.prior_nodes, self.pricing_prior.before, self.record
            )
            if near.error < 1e-8:
                return near
        return self.pricing_prior.posterior(self.record)

    @property
    def moments(self) -> Moments:
        return Moments(self._posterior.moments.raw[None])

    @property
    def log_evidence(self) -> Floats:
        return np.atleast_1d(log_sum(_log_joint(self.pricing_prior.prior_nodes, self.record)))

    @property
    def credibility(self) -> Floats:
        prior = self.pricing_prior.before.moments
        pairs = (
            (prior.frequency, prior.frequency_sd**2),
            (prior.large_share, prior.large_share_sd**2),
        )
        return np.atleast_1d(credibility_factor(*pairs, self.record))

    def posterior(self, k: int) -> RiskPosterior:
        return self._posterior

    def tail_rates(self, k: int) -> None:
        return None

    def losses(self, weights: Weights, horizon: float) -> Iterator[Loss]:
        yield Predictive(self._posterior, weights, horizon)


def _log_joint(nodes: Nodes, record: Record) -> Floats:
    by_row, by_column = record.counts.log(nodes.log_frequency), record.sizes.log(nodes.logit_share)
    return nodes.log_mass + by_row[nodes.row] + by_column[nodes.column]


def reweighted(nodes: Nodes, prior: StoredPosterior, record: Record) -> StoredPosterior:
    """The posterior on the prior's own nodes. Its error compares their even and odd halves."""
    joint = _log_joint(nodes, record)
    after = replace(nodes, log_mass=joint - log_sum(joint))
    error = max(abs(2 * side[::2].sum() - 1) ** 2 for side in (after.row_mass, after.column_mass))
    return StoredPosterior(record, after, error, prior.tail_rates())
