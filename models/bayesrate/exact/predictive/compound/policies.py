"""The compound losses of many policies, which share one set of transforms where they can."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.predictive.compound.claims import (
    DrawnClaims,
    PolicyClaims,
    are_few,
    counts_in,
    place_values,
    whole_losses,
)
from bayesrate.exact.predictive.compound.loss import Compound, Shared
from bayesrate.exact.predictive.compound.windows import SharedWindows
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.predictive.many.listed import Listed
from bayesrate.premiums.draws import Draws
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.severity.severities import FixedMoments, Severities

_AT_ONCE, _MOST_OUTCOMES = 2000, 2500
# Outcomes rarer than this are left out of what policies share.
_RARE = 1e-14


class Compounder:
    """Turns losses at fixed amounts into losses under `severities`, batch after batch."""

    def __init__(self, severities: Severities) -> None:
        self._severities = severities
        self._spelled: Floats = np.zeros(0)
        self._windows: SharedWindows | None = None

    def losses(
        self, fixed: Callable[[Floats], Iterator[Loss]], moments: FixedMoments
    ) -> Iterator[Loss]:
        """Each policy's loss. From any fixed amounts, the arguments give its loss and moments."""
        severities, classes = self._severities, self._severities.classes
        means, process, parameter = severities.of_loss(moments)
        claims, *variances = moments(np.ones(classes))
        few = are_few(claims, sum(variances), classes)
        rows = zip(fixed(place_values(classes)), few, means, process + parameter, strict=True)
        # Draws take much memory, so they are not read ahead.
        for first in rows:
            if isinstance(first[0], Draws):
                draws = counts_in(first[0].values, classes)
                drawn = DrawnClaims(draws, lambda c, amounts: next(fixed(amounts)).log_mgf(c))
                yield Compound.of_draws(drawn, severities)
                continue
            part = [first, *islice(rows, _AT_ONCE)]
            policies = [_exact_claims(loss, classes, is_few) for loss, is_few, _, _ in part]
            shared = self._shared(policies) if len(means) > 1 else [None]
            for policy, own, (_, _, mean, variance) in zip(policies, shared, part, strict=True):
                yield Compound(policy, severities, mean, variance, own)

    def _shared(self, policies: list[PolicyClaims]) -> Iterable[Shared | None]:
        """For each policy whose outcomes are among those that are shared, its chances of them."""
        listed = [
            whole_losses(policy.spelled.table(), _RARE) if policy.are_few else None
            for policy in policies
        ]
        usable = [each if each and each[2] < 1e-10 else None for each in listed]
        self._share(sorted((each[0] for each in usable if each), key=len))
        for each in usable:
            if each is None or self._windows is None:
                yield None
                continue
            losses, own, missing = each
            places = np.minimum(self._spelled.searchsorted(losses), len(self._spelled) - 1)
            chances = np.bincount(places, own, len(self._spelled)).astype(float)
            is_shared = (self._spelled[places] == losses).all()
            yield Shared(self._windows, chances, missing) if is_shared else None

    def _share(self, wanted: list[Floats]) -> None:
        """Add the outcomes of as many policies as there is room for, the simplest first."""
        while wanted:
            spelled = np.union1d(self._spelled, np.rint(np.concatenate(wanted)))
            if len(spelled) <= _MOST_OUTCOMES:
                if len(spelled) > len(self._spelled):
                    outcomes = counts_in(spelled, self._severities.classes)
                    self._spelled, self._windows = (
                        spelled,
                        SharedWindows(outcomes, self._severities),
                    )
                return
            wanted = wanted[: len(wanted) * 3 // 4]


def _exact_claims(loss: Loss, classes: int, is_few: bool) -> PolicyClaims:
    assert isinstance(loss, Predictive | Listed)
    return PolicyClaims(loss, classes, is_few)
