"""A book's log-likelihood for Newton's method: a sum over its parts, wherever they are."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayesrate.arrays import Floats
from bayesrate.exact.population.newton import Maximum, maximise
from bayesrate.exact.population.row_sums import Predictor, RowSums
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.class_means import log_odds_names
from bayesrate.priors.components import names_in
from bayesrate.priors.parameters import Parameter
from bayesrate.priors.population import Population

# A book with so many patterns is first fitted with one in so many of those without claims.
LARGE_BOOK, _ONE_IN = 50_000, 20


def middle_classes(population: Population) -> tuple[list[str], Floats]:
    """The log odds of each middle class, and the part of the share's level that it takes.

    The likelihood below holds the level in its linear predictor, and these log odds less that part.
    """
    classes = max(population.classes, 2)
    return log_odds_names(classes)[:-1], np.arange(1, classes - 1) / (classes - 1)


class Likelihood:
    """The likelihood of one side or both. Coordinates: each side's coefficients, then the rest."""

    def __init__(
        self, population: Population, parts: Parts[Patterns], sides: Mapping[str, Predictor]
    ) -> None:
        self.population, self._parts, self._sides = population, parts, sides
        widths = {side: predictor.to_effects.shape[1] for side, predictor in sides.items()}
        self.ends = np.cumsum(list(widths.values()))
        levels = [population.level(side) for side in sides if population.has_level(side)]
        self.others: list[Parameter] = [
            parameter
            for parameter in replace(population, hyperpriors={}).parameters_of(*sides)
            if parameter.name not in levels
        ]
        self.names = [f"{side}:{k}" for side, width in widths.items() for k in range(width)]
        self.names += [parameter.name for parameter in self.others]
        self._sums = parts.map(RowSums, population, sides, self.others)

    def value(self, point: Floats) -> float:
        return sum(self._sums.gather(RowSums.value, point))

    def slopes(self, point: Floats, spread: bool = True) -> tuple[Floats, Floats]:
        """Without `spread`, in the coefficients alone."""
        gradients, hessians = zip(*self._sums.gather(RowSums.slopes, point, spread), strict=True)
        return np.sum(gradients, axis=0), np.sum(hessians, axis=0)

    @cached_property
    def rough(self) -> "Likelihood | None":
        """For a large book: nearly the same likelihood, at a tenth of the cost."""
        if list(self._sides) != ["frequency"]:
            return None
        sizes, without_claims = np.sum(self._parts.gather(_sizes), axis=0)
        if sizes < LARGE_BOOK or without_claims < 0.8 * sizes:
            return None
        return Likelihood(self.population, self._parts.map(_thinned), self._sides)

    def start(self) -> dict[str, float]:
        """A first guess at each coordinate that is not 0."""
        exposure, claims, *by_class = np.sum(self._sums.gather(getattr, "totals"), axis=0)
        start = {p.name: float(p.hyperprior.unconstrained_at_score(0.0)) for p in self.others}
        if self.population.has_level("frequency"):
            start["frequency:0"] = np.log((claims + 0.5) / max(exposure, 1e-9))
        odds = np.log((np.array(by_class[1:]) + 0.5) / (by_class[0] + 0.5))
        if self.population.share and self.population.has_level("share"):
            start["share:0"] = odds[-1]
        for name, part, own in zip(*middle_classes(self.population), odds, strict=False):
            start[name] = own - part * odds[-1]
        return start

    def maximise(self, known: Mapping[str, float]) -> Maximum:
        start = self.start() | dict(known)
        limits = [(-np.inf, np.inf, np.nan)] * self.ends[-1] + [
            (*p.range.bounds, p.range.edge) for p in self.others
        ]
        point = np.array([start.get(name, 0.0) for name in self.names])
        low, high, edge = np.array(limits, dtype=float).T
        found = maximise(self, point, low, high, edge, self.rough)
        if list(self._sides) == ["frequency"] and names_in(self.population.frequency) == ["gamma"]:
            return replace(found, covariance=self._glm_covariance(found))
        return found

    def _glm_covariance(self, found: Maximum) -> Floats:
        """The errors that R's glm.nb prints for a negative binomial.

        The coefficients take the expected information, in which the shape is orthogonal to them.
        """
        known = ~np.isnan(np.diag(found.covariance))
        information = np.sum(self._sums.gather(RowSums.gamma_information, found.point), axis=0)
        information = information[np.ix_(known[:-1], known[:-1])]
        free = found.covariance[np.ix_(known, known)]
        shape = [1 / np.linalg.inv(free)[-1, -1]] if known[-1] else []
        covariance = np.full_like(found.covariance, np.nan)
        covariance[np.ix_(known, known)] = block_diag(np.linalg.pinv(information), *shape)
        return covariance


def _sizes(patterns: Patterns) -> tuple[int, int]:
    return len(patterns), len(patterns) - int(np.count_nonzero(patterns.claims))


def _thinned(patterns: Patterns) -> Patterns:
    is_kept = patterns.claims > 0
    is_kept[_ONE_IN // 2 :: _ONE_IN] = is_kept[0] = True
    few = patterns.take(np.flatnonzero(is_kept))
    return replace(few, weight=few.weight * np.where(few.claims > 0, 1, _ONE_IN))
