"""A normal approximation to the posterior of the effects, given the scalar parameters.

The likelihood is taken as quadratic, and the priors of pooled levels as they are. So the effects
narrow as their group's deviation does, which no one normal law of everything could follow.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.importance.unknowns import Unknowns
from bayesrate.exact.population.newton import maximise
from bayesrate.exact.population.objective import Likelihood, middle_classes
from bayesrate.exact.population.row_sums import Predictor
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns

_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Effects:
    """The log-likelihood's expansion around `scalars` and `effects`.

    Attributes
    ----------
    slope, hessian
        Its derivatives in the scalars and then the effects.
    information
        Minus its curvature in the effects, made positive.
    reach
        For each scalar, how far the effects follow it.
    """

    unknowns: Unknowns
    scalars: Floats
    effects: Floats
    slope: Floats
    hessian: Floats
    information: Floats
    reach: Floats

    @classmethod
    def at_mode(
        cls, unknowns: Unknowns, parts: Parts[Patterns], scalars: Floats, effects: Floats
    ) -> "Effects":
        """Climb from this start, with fixed group deviations.

        A correlation hardly moves the frequency's effects, so it counts only if the share has some.
        """
        point, count = np.append(scalars, effects), len(scalars)
        gradient, hessian = np.zeros(len(point)), np.zeros((len(point),) * 2)
        reach = np.ones(len(point))
        climbs = [[side] for side in unknowns.tariff.designs]
        if unknowns.population.correlated and unknowns.tariff.share:
            climbs.append(["frequency", "share"])
        for sides in climbs:
            objective = _Penalised(unknowns, parts, sides, point)
            own, inverse = objective.indices, np.linalg.inv(objective.to_unknowns)
            far = np.full(len(own), 40.0)
            rough = None if effects.any() else objective.rough()
            found = maximise(objective, inverse @ point[own], -far, far, np.nan * far, rough)
            point[own] = objective.to_unknowns @ found.point
            slope, curvature = objective.likelihood.slopes(found.point)
            gradient[own], hessian[np.ix_(own, own)] = (
                slope @ inverse,
                inverse.T @ curvature @ inverse,
            )
            reach[own] = np.fmin(4 * np.sqrt(np.diag(found.covariance)), 2)
        unit = 1 / np.sqrt(np.maximum(-np.diag(hessian)[count:], 1e-9))
        size, directions = np.linalg.eigh(-hessian[count:, count:] * np.outer(unit, unit))
        information = (directions * np.maximum(size, 0)) @ directions.T / np.outer(unit, unit)
        return cls(
            unknowns, point[:count], point[count:], gradient, hessian, information, reach[:count]
        )

    def given(self, scalars: Floats, standard: Floats) -> tuple[Floats, Floats]:
        """By draw: the effects at these standard scores, and the log of the Jacobian."""
        if not len(self.effects):
            return standard, np.zeros(len(scalars))
        if not self.unknowns.groups:
            return self._given(scalars, scalars[:1], standard)
        size = max(1, 2_000_000 // self.information.size)
        parts = [slice(k, k + size) for k in range(0, len(scalars), size)]
        found = [self._given(scalars[part], scalars[part], standard[part]) for part in parts]
        return np.concatenate([e for e, _ in found]), np.concatenate([d for _, d in found])

    def held_back(self, scalars: Floats, effects: Floats) -> tuple[Floats, Floats, Floats]:
        """The draws with the effects back at their mode, and the log-likelihood that this loses.

        A level goes back too if pooled levels can make up for its moves.
        """
        unknowns, count = self.unknowns, len(self.scalars)
        pooled = [side for side, design in unknowns.tariff.designs.items() if design.groups]
        levels = list(map(unknowns.population.level, pooled))
        is_held = np.array(
            [p.name in levels for p in unknowns.scalars] + [True] * len(self.effects)
        )
        step = np.hstack([scalars - self.scalars, effects - self.effects])
        held, free = step * is_held, step * ~is_held
        free[:, :count] = np.clip(free[:, :count], -self.reach, self.reach)
        loss = ((self.slope + (free + held / 2) @ self.hessian) * held).sum(axis=1)
        return scalars - held[:, :count], np.broadcast_to(self.effects, effects.shape), loss

    def _given(self, scalars: Floats, for_prior: Floats, standard: Floats) -> tuple[Floats, Floats]:
        slope, curvature = self.unknowns.effect_slopes(for_prior, self.effects)
        precision = self.information + np.maximum(-curvature, 1e-9)[:, :, None] * np.eye(
            slope.shape[1]
        )
        inverse = np.linalg.inv(np.linalg.cholesky(precision))
        moved = np.clip(scalars - self.scalars, -self.reach, self.reach)
        count = len(self.scalars)
        pull = self.slope[count:] + slope + moved @ self.hessian[count:, :count].T
        scores = (inverse @ pull[:, :, None])[:, :, 0] + standard
        log_scale = np.log(np.diagonal(inverse, 0, 1, 2)).sum(axis=1) + np.zeros(len(scalars))
        return self.effects + (scores[:, None, :] @ inverse)[:, 0], log_scale


class _Penalised:
    """The log posterior of one side or both, in the coordinates of its `Likelihood`."""

    def __init__(
        self, unknowns: Unknowns, parts: Parts[Patterns], sides: list[str], point: Floats
    ) -> None:
        population = replace(unknowns.population, correlated=len(sides) > 1, hyperpriors={})
        place = {p.name: k for k, p in enumerate(unknowns.scalars)}
        predictors, indices, units = {}, [], []
        for side in sides:
            design, has_level = unknowns.tariff.designs.get(side), population.has_level(side)
            unit = 1 / np.array([1.0, *(design.scale if design else [])])
            along = np.eye(1 + len(design.terms if design else []), len(unit)) * unit
            offsets = (np.arange(len(along)) >= len(unit)).astype(float)
            predictors[side] = Predictor(along[:, 0 if has_level else 1 :], offsets)
            effects = range(unknowns.effect_count)[unknowns.effects_of.get(side, slice(0))]
            indices += [place[population.level(side)]] if has_level else []
            indices += [len(place) + k for k in effects]
            units += list(unit[0 if has_level else 1 :])
        self.likelihood = Likelihood(population, parts, predictors)
        others = [p.name for p in self.likelihood.others]
        self.indices = np.array([*indices, *map(place.get, others)])
        self.to_unknowns = np.diag([*units, *[1.0] * len(others)])
        for name, part in zip(*middle_classes(population), strict=True):
            if name in others:
                self.to_unknowns[len(units) + others.index(name), 0] = part
        self._unknowns, self._point = unknowns, point.copy()

    def rough(self) -> "_Penalised | None":
        if (likelihood := self.likelihood.rough) is None:
            return None
        other = copy(self)
        other.likelihood = likelihood
        return other

    def _log_priors(self, point: Floats, moves: Floats) -> Floats:
        """By (move, coordinate). Each term depends on its own coordinate alone."""
        moved = np.tile(self._point, (len(moves), 1))
        moved[:, self.indices] = self.to_unknowns @ point + moves[:, None]
        scalars, effects = np.hsplit(moved, [len(self._unknowns.scalars)])
        return self._unknowns.log_priors(scalars, effects)[:, self.indices]

    def value(self, point: Floats) -> float:
        return self.likelihood.value(point) + float(self._log_priors(point, np.zeros(1)).sum())

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        gradient, hessian = self.likelihood.slopes(point)
        behind, here, ahead = self._log_priors(point, _STEP * np.array([-1, 0, 1]))
        slope, curvature = (ahead - behind) / (2 * _STEP), (ahead + behind - 2 * here) / _STEP**2
        change = self.to_unknowns
        return gradient + slope @ change, hessian + (change.T * curvature) @ change
