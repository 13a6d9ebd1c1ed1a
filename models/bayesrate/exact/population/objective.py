"""A book's log-likelihood with its gradient and Hessian, for Newton's method.

A pattern's likelihood depends on the coefficients only through its log expected claims and its
logit share. So a few differences per pattern and the chain rule give every derivative.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesrate.arrays import Floats
from bayesrate.exact.population.newton import Maximum, differentiate, maximise
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.class_means import log_odds_names
from bayesrate.priors.components import names_in
from bayesrate.priors.policies import FARTHEST_OFFSET, sum_spells
from bayesrate.priors.population import Parameter, Population


class Predictor(NamedTuple):
    """One side's linear predictor. Its rows are spells for a frequency, and patterns for a share.

    The first column of `rows` is the constant, unless the side has no level to fit. Rows that are
    `set_aside` do not enter the likelihood.
    """

    rows: Floats
    offset: Floats
    set_aside: np.ndarray


def middle_classes(population: Population) -> tuple[list[str], Floats]:
    """The log odds of each middle class, and the part of the share's level that it takes.

    The likelihood below holds the level in its linear predictor, and these log odds less that part.
    """
    classes = max(population.classes, 2)
    return log_odds_names(classes)[:-1], np.arange(1, classes - 1) / (classes - 1)


def _gram(rows: Floats, weight: Floats) -> Floats:
    weighted = rows * np.sqrt(np.maximum(weight, 0))[:, None]
    return weighted.T @ weighted


class Likelihood:
    """The likelihood of one side or both. Coordinates: each side's coefficients, then the rest."""

    def __init__(
        self, population: Population, patterns: Patterns, sides: Mapping[str, Predictor]
    ) -> None:
        self.population, self.sides = population, list(sides)
        self.offsets = {side: sides[side].offset for side in sides}
        by_class, rating = patterns.by_class, patterns.rating
        if share := sides.get("share"):
            by_class = by_class * ~share.set_aside[:, None]
        record = Record.from_classes(patterns.exposure, patterns.claims, by_class)
        # Only patterns with claims of known size say anything about the share alone.
        self.rows = (record.large + record.small > 0) if self.sides == ["share"] else slice(None)
        self.record = record.map(lambda column: column[self.rows])
        self.weight, self.class_totals = patterns.weight[self.rows], patterns.weight @ by_class
        if frequency := sides.get("frequency"):
            self.owner = rating.spell_pattern if rating else np.arange(len(patterns))
            exposure = rating.spell_exposure if rating else patterns.exposure
            self.spell_exposure = np.maximum(exposure * ~frequency.set_aside, 1e-200)
            claims = rating.spell_claims if rating else patterns.claims
            self.spell_claims = patterns.weight[self.owner] * claims

        self.designs = {side: sides[side].rows[self.rows] for side in sides}
        self.names = [f"{side}:{k}" for side in sides for k in range(sides[side].rows.shape[1])]
        levels = [population.level(side) for side in sides if population.has_level(side)]
        self.ends = np.cumsum([design.shape[1] for design in self.designs.values()])
        self.others: list[Parameter] = [
            parameter
            for parameter in replace(population, hyperpriors={}).parameters_of(*sides)
            if parameter.name not in levels
        ]
        self.names += [parameter.name for parameter in self.others]

    def start(self) -> dict[str, float]:
        """A first guess at each coordinate that is not 0."""
        exposure, claims = (self.weight @ column for column in self.record.counts)
        start = {p.name: float(p.hyperprior.unconstrained_at_score(0.0)) for p in self.others}
        if self.population.has_level("frequency"):
            start["frequency:0"] = np.log((claims + 0.5) / max(exposure, 1e-9))
        odds = np.log((self.class_totals[1:] + 0.5) / (self.class_totals[0] + 0.5))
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
        found = maximise(self, point, *np.array(limits, dtype=float).T)
        if self.sides == ["frequency"] and names_in(self.population.frequency) == ["gamma"]:
            return replace(found, covariance=self._glm_covariance(found))
        return found

    def _glm_covariance(self, found: Maximum) -> Floats:
        """The errors that R's glm.nb prints for a negative binomial.

        The coefficients take the expected information, in which the shape is orthogonal to them.
        """
        known = ~np.isnan(np.diag(found.covariance))
        spells, expected = self.designs["frequency"], self._local(found.point)[1]
        assert expected is not None
        own = self.weight[self.owner] * expected
        shared = self.weight / (np.exp(found.point[-1]) + sum_spells(expected, self.owner))
        if len(self.owner) == len(self.weight):
            information = _gram(spells, own - shared * expected**2)
        else:
            by_pattern = sum_spells(expected[:, None] * spells, self.owner)
            information = _gram(spells, own) - _gram(by_pattern, shared)
        information = information[np.ix_(known[:-1], known[:-1])]
        free = found.covariance[np.ix_(known, known)]
        shape = [1 / np.linalg.inv(free)[-1, -1]] if known[-1] else []
        covariance = np.full_like(found.covariance, np.nan)
        covariance[np.ix_(known, known)] = block_diag(np.linalg.pinv(information), *shape)
        return covariance

    def _local(self, point: Floats) -> tuple[list[Floats], Floats | None]:
        """Each pattern's own coordinates, and each spell's expected claims."""
        *coefficients, rest = np.split(point, self.ends)
        local, expected = [], None
        for side, beta in zip(self.sides, coefficients, strict=True):
            linear = self.designs[side] @ beta + self.offsets[side][self.rows]
            linear = np.clip(linear, -FARTHEST_OFFSET, FARTHEST_OFFSET)
            if side == "frequency":
                expected = self.spell_exposure * np.exp(linear)
                linear = np.log(sum_spells(expected, self.owner))
            local.append(linear)
        return [*local, *rest], expected

    def _evidence(self, local: list[Floats]) -> Floats:
        by_side = dict(zip(self.sides, local, strict=False))
        rest = zip(self.others, local[len(self.sides) :], strict=True)
        values = {p.name: np.atleast_1d(p.support.constrain(at)) for p, at in rest}
        population, record = self.population, self.record
        if "frequency" in by_side:
            values.setdefault("frequency_mean", np.ones(1))
            record = record._replace(exposure=np.exp(by_side["frequency"]))
        if "share" not in by_side:
            return integrate_side(population.frequency_law(values), record.counts, 0).log_evidence
        centre = np.full(1, 0.0 if population.thresholds else 0.5)
        values.setdefault(population.level("share"), centre)
        if "frequency" in by_side:
            return integrate(population.prior(values, 0, by_side["share"]), record, 0).log_evidence
        if not len(self.weight):
            return self.weight
        laws = population.laws("share", values, by_side["share"])
        splits = zip(laws, record.splits(len(laws)), strict=True)
        return np.sum([integrate_side(law, seen, 0).log_evidence for law, seen in splits], axis=0)

    def value(self, point: Floats) -> float:
        local, expected = self._local(point)
        linear = 0.0 if expected is None else self.spell_claims @ np.log(expected)
        return float(self.weight @ self._evidence(local) + linear)

    def slopes(self, point: Floats, spread: bool = True) -> tuple[Floats, Floats]:
        """Without `spread`, in the coefficients alone."""
        local, expected = self._local(point)
        jacobians = [*self.designs.values()]
        jacobians += [np.ones((len(self.weight), 1))] * len(self.others) * spread
        first, second = differentiate(
            lambda move: self._evidence([*map(np.add, local, move), *local[len(move) :]]),
            len(jacobians),
            3e-4 if self.population.is_conjugate else 1e-3,
        )
        first, second = first * self.weight, second * self.weight
        spells, direct, curve = jacobians[0], np.zeros(1), np.zeros((1, 1))
        if expected is not None:
            direct = self.spell_claims @ spells
            if len(self.owner) > len(self.weight):
                # The log of a sum over spells is curved in the coefficients.
                part = expected / np.exp(local[0])[self.owner]
                jacobians[0] = mean = sum_spells(part[:, None] * spells, self.owner)
                curve = (spells.T * (part * first[0][self.owner])) @ spells
                curve -= (mean.T * first[0]) @ mean
        gradient = np.concatenate([slope @ j for slope, j in zip(first, jacobians, strict=True)])
        # The narrower matrix takes the weights, and the lower blocks mirror the upper ones.
        blocks: dict[tuple[int, int], Floats] = {}
        for i, k in combinations_with_replacement(range(len(jacobians)), 2):
            blocks[i, k] = jacobians[i].T @ (second[i, k][:, None] * jacobians[k])
            blocks[k, i] = blocks[i, k].T
        order = range(len(jacobians))
        hessian = np.block([[blocks[i, k] for k in order] for i in order])
        gradient[: len(direct)] += direct
        hessian[: len(curve), : len(curve)] += curve
        return gradient, hessian
