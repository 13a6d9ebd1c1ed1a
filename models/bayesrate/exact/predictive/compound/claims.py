"""Where a compound loss gets its claim counts from.

Any loss at fixed amounts tells them. If a claim of class k costs B^k, for a base B above every
likely count, then the digits of the loss are the counts of the classes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import fft

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.predictive.compound.counts import ClaimCounts
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.predictive.many.listed import Listed
from bayesrate.exact.quadrature.rules import DEPTH
from bayesrate.premiums.table import TAILS, ProbabilityTable, esscher_weights

# By the number of classes: the most claims whose outcomes are still listed.
_MOST_CLAIMS = {1: 5000, 2: 1200, 3: 150, 4: 80}
_BATCHES, _MOST_OUTCOMES, _MOST_SUMMED = 10, 40_000, 1e8


class Claims(Protocol):
    """The claims of the periods that are priced, by size class: of one policy, or of a book."""

    def counts(self, amounts: Floats, tail: float) -> ClaimCounts:
        """Their law but for about `tail`. It is finest where claims of these `amounts` need it."""

    def esscher(self, c: float, amounts: Floats) -> tuple[float, Floats]:
        """At fixed amounts: log E e^(cV), and each class's mean count under that transform."""

    def batches(self) -> Sequence["DrawnClaims"]:
        """The same from separate parts of the draws. There are none if the law is exact."""


def place_values(classes: int) -> Floats:
    """The amounts under which a loss spells out its claim counts. It keeps twelve digits."""
    return np.exp2(min(36 // max(classes - 1, 1), 20) * np.arange(classes, dtype=float))


def counts_in(losses: Floats, classes: int) -> Ints:
    """By (loss, class): the digits of losses at the `place_values`."""
    places, counts = place_values(classes), np.empty((len(losses), classes), dtype=np.int64)
    left = np.rint(losses)
    for k in reversed(range(classes)):
        counts[:, k], left = np.divmod(left, places[k])
    return counts


def are_few(mean: Numbers, variance: Numbers, classes: int) -> Numbers:
    """Whether claim counts with these moments can be listed, and read from the digits of a loss."""
    reach = mean + 10 * np.sqrt(variance) + 10 * variance / np.maximum(mean, 1e-300)
    base = place_values(classes)[1] if classes > 1 else np.inf
    return reach < min(_MOST_CLAIMS.get(classes, 40), base / 2)


def whole_losses(table: ProbabilityTable, least: float) -> tuple[Floats, Floats, float]:
    """The losses likelier than `least` that spell counts, their chances, and the chance left."""
    values, chances = table.values, table.probabilities
    # A table groups outcomes that are too many to list, and those spell nothing.
    kept = (chances > least) & (np.abs(values - np.rint(values)) < 1e-3)
    return values[kept], chances[kept], max(table.missing, float(chances[~kept].sum()))


@dataclass(frozen=True, eq=False)
class PolicyClaims:
    """One policy's claims, from its exact loss at the `place_values`."""

    spelled: Predictive | Listed
    classes: int
    are_few: bool

    @classmethod
    def of(cls, loss: Predictive) -> "PolicyClaims":
        classes = len(loss.amounts)
        claims = loss.at(np.ones(classes))
        few = are_few(claims.mean(), claims.variance(), classes)
        return cls(loss.at(place_values(classes)), classes, bool(few))

    @property
    def _loss(self) -> Predictive:
        return self.spelled.whole if isinstance(self.spelled, Listed) else self.spelled

    def listed(self, tail: float) -> tuple[Ints, Floats, float] | None:
        """The counts by (outcome, class), their chances, and the chance left out."""
        if not self.are_few:
            return None
        losses, chances, missing = whole_losses(self.spelled.table(tail), 1e-6 * tail)
        outcomes = counts_in(losses, self.classes)
        kept = outcomes.sum(axis=1) <= 10 * _MOST_CLAIMS.get(self.classes, 40)
        missing += chances[~kept].sum()
        return (outcomes[kept], chances[kept], missing) if missing < 1e-10 else None

    def counts(self, amounts: Floats, tail: float) -> ClaimCounts:
        listed = self.listed(tail)
        # With two classes a grid of rates is as good, and it is smaller than a long list.
        if listed and (self.classes > 2 or len(listed[1]) <= _MOST_OUTCOMES):
            return ClaimCounts.listed(*listed)
        posterior, horizon = self._loss.posterior, self._loss.horizon
        finer = posterior.nodes_for(amounts).shortfall(horizon)
        nodes = posterior.nodes_for(amounts, max(DEPTH, 4 - np.log(tail)), finer)
        rates = horizon * nodes.frequency * nodes.shares[nodes.column].T
        return ClaimCounts.of_rates(rates, nodes.mass, amounts, tail)

    def esscher(self, c: float, amounts: Floats) -> tuple[float, Floats]:
        loss = self._loss.at(amounts)
        return loss.log_mgf(c)[0], loss.esscher_claims(c)

    def batches(self) -> Sequence["DrawnClaims"]:
        return ()


def summed_claims(
    cases: list[list[PolicyClaims]], mass: Floats, copies: Ints
) -> ClaimCounts | None:
    """The claims of so many `copies` of each policy, which are independent in each of the cases."""
    laws = [[law for policy in case if (law := policy.listed(TAILS[0]))] for case in cases]
    if any(len(case) < len(copies) for case in laws):
        return None
    reach = []
    for case in laws:
        means = np.array([chances @ outcomes for outcomes, chances, _ in case])
        squares = np.array([chances @ outcomes**2 for outcomes, chances, _ in case])
        most = np.max([outcomes.max(axis=0) for outcomes, _, _ in case], axis=0)
        reach.append(copies @ means + 12 * np.sqrt(copies @ (squares - means**2)) + most)
    shape = [fft.next_fast_len(int(each) + 1, real=True) for each in np.max(reach, axis=0)]
    if np.prod(shape, dtype=float) * len(cases) * len(copies) > _MOST_SUMMED:
        return None
    total = np.zeros(shape)
    for probability, case in zip(mass, laws, strict=True):
        transform = 1.0
        for (outcomes, chances, _), times in zip(case, copies, strict=True):
            own = np.zeros(shape)
            own[tuple(outcomes.T)] = chances
            transform = transform * fft.rfftn(own) ** times
        total += probability * fft.irfftn(transform, shape)
    likely = total > max(-2 * total.min(), 1e-18)  # Below that is rounding.
    return ClaimCounts.listed(np.argwhere(likely), total[likely] / total[likely].sum(), TAILS[0])


@dataclass(frozen=True, eq=False)
class DrawnClaims:
    """Simulated counts by (draw, class). `check` raises if E e^(cV) is infinite at some amounts."""

    draws: Ints
    check: Callable[[float, Floats], object]

    def counts(self, amounts: Floats, tail: float) -> ClaimCounts:
        return ClaimCounts.listed(self.draws, np.full(len(self.draws), 1 / len(self.draws)))

    def esscher(self, c: float, amounts: Floats) -> tuple[float, Floats]:
        self.check(c, amounts)
        log_mgf, weights = esscher_weights(np.zeros(len(self.draws)), c * self.draws @ amounts)
        return float(log_mgf), weights @ self.draws

    def batches(self) -> Sequence["DrawnClaims"]:
        parts = np.array_split(self.draws, min(_BATCHES, len(self.draws)))
        return [DrawnClaims(part, lambda c, amounts: None) for part in parts]

    def moments(self, amounts: Floats) -> tuple[float, float, float]:
        losses = self.draws @ amounts
        return float(losses.mean()), float(losses.var()), 0.0
