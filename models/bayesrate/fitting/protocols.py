"""`PricingPrior` and `Posterior`, on which pricing is built. Start reading here, then in fit.py.

A `Fit` holds a `PricingPrior`. That prior, conditioned on some records, gives their `Posterior`,
and every premium is a function of the losses that the posterior predicts.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.many_losses import ManyTables


class LossMoments(Protocol):
    """The posterior means of some policies' θ, and the moments of their losses."""

    @property
    def frequency(self) -> Numbers: ...

    @property
    def shares(self) -> Floats:
        """The mean share of each size class, along the last axis."""

    def of_loss(self, amounts: Floats, horizon: float) -> tuple[Numbers, Numbers, Numbers]:
        """The loss's mean, its variance given θ, and the variance of its mean given θ."""


class Posterior(Protocol):
    """What is known of a batch of patterns once their records are seen.

    It lets pricing be written once, whether the answer comes from a closed form, from quadrature
    or from draws. Arrays have an entry per pattern.
    """

    @property
    def moments(self) -> LossMoments: ...

    @property
    def credibility(self) -> Floats:
        """Z_v of Zhang (2022), or NaN where the model has no such factor."""

    @property
    def log_probability(self) -> Floats:
        """The log probability of each record, or NaN for one too rare to be priced."""

    def of_pattern(self, k: int) -> RiskPosterior:
        """The posterior of one pattern's θ, with its quadrature nodes."""

    def losses(self, amounts: Floats, horizon: float, rows: Ints | None = None) -> Iterator[Loss]:
        """The predictive law of each pattern, or of those `rows`, at one amount for each class."""

    def tables(
        self, amounts: Floats, horizon: float, rows: Ints, tail: float
    ) -> Iterator[tuple[Ints, ManyTables]]:
        """The same laws but for `tail`, side by side, for any of the `rows` that allow it."""

    def batches(self) -> Sequence["Posterior"]:
        """The same from separate parts of the draws, for a standard error. None if it is exact."""


class PricingPrior(Protocol):
    """The priors, one per retained draw of any hyperparameters, over which a price is averaged."""

    @property
    def classes(self) -> int:
        """The number of size classes that it prices. With 1, all claims must cost the same."""

    @property
    def tariff(self) -> Tariff: ...

    def patterns_of(self, book: Portfolio) -> tuple[Patterns, Ints]:
        """The policies that it cannot tell apart, merged, and each policy's place among them."""

    def condition(self, patterns: Patterns, *, unseen: bool = False) -> Iterator[Posterior]:
        """The patterns in order, in batches. `unseen` records also update the hyperparameters."""
