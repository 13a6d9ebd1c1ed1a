"""The log-likelihood of one part of a book, with its gradient and Hessian.

A pattern's likelihood depends on the coefficients only through its log expected claims and its
logit share. So a few differences at the nodes, and the chain rule, give every derivative.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesrate.arrays import Floats
from bayesrate.exact.population.interpolation import Kinds, Nodes
from bayesrate.exact.population.newton import differentiate
from bayesrate.exact.population.two_positions import Surface
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.parameters import Parameter
from bayesrate.priors.policies import FARTHEST_OFFSET, sum_spells
from bayesrate.priors.population import Population


class Predictor(NamedTuple):
    """One side's linear predictor. Its rows are spells for a frequency, and patterns for a share.

    The coefficients of the constant and of the design's columns are `fixed` plus `to_effects`
    times the coordinates. Rows that are `set_aside` do not enter the likelihood.
    """

    to_effects: Floats
    fixed: Floats
    set_aside: Callable[[DesignMatrix], np.ndarray] | None = None


class _Place(NamedTuple):
    """The rows at one point: each spell's log expected claims, and the likelihood at the nodes."""

    point: Floats
    by_spell: Floats
    by_side: dict[str, Floats]
    nodes: Nodes | Surface
    evidence: Floats


class RowSums:
    """The coordinates are those of each side's predictor, and then the `others`."""

    def __init__(
        self,
        patterns: Patterns,
        population: Population,
        predictors: Mapping[str, Predictor],
        others: Sequence[Parameter],
    ) -> None:
        self._population, self._predictors, self._others = population, predictors, others
        if "frequency" not in predictors:  # Only claims of known size say anything of the share.
            patterns = patterns.take(np.flatnonzero(patterns.large + patterns.small))
        self._weight, spells, by_class = patterns.weight, patterns.spells, patterns.by_class
        factors = {"frequency": spells.spell_factors, "share": spells.share_factors}
        self._designs = {side: factors[side].with_constant() for side in predictors}
        aside = {k: p.set_aside(factors[k]) for k, p in predictors.items() if p.set_aside}
        if "share" in aside:
            by_class = by_class * ~aside["share"][:, None]
        self._record = Record.from_classes(patterns.exposure, patterns.claims, by_class)
        self._owner, exposure = spells.spell_pattern, spells.spell_exposure
        exposure = exposure * ~aside["frequency"] if "frequency" in aside else exposure
        self._log_exposure = np.log(np.maximum(exposure, 1e-200))
        self._spell_claims = patterns.weight[self._owner] * spells.spell_claims
        if "frequency" in predictors:
            self._claims_by_column = self._spell_claims @ self._designs["frequency"]
        self.totals = np.array([self._weight @ c for c in (*self._record.counts, *by_class.T)])
        seen = {"frequency": [patterns.claims], "share": list(by_class.T)}
        self._kinds = Kinds.of([column for side in predictors for column in seen[side]])
        self._has_two = (
            (by_class.sum(axis=1) > 0) & (factors["share"].shape[1] > 0)
            if len(predictors) == 2
            else None
        )
        self._last: _Place | None = None

    def value(self, point: Floats) -> float:
        place = self._at(point)
        linear = self._spell_claims @ place.by_spell if "frequency" in self._designs else 0.0
        return float(self._weight @ place.nodes.at_rows(place.evidence) + linear)

    def slopes(self, point: Floats, spread: bool = True) -> tuple[Floats, Floats]:
        """Without `spread`, in the predictors' coordinates alone."""
        place, sides = self._at(point), len(self._designs)
        nodes, local = place.nodes, self._local(point, place.nodes)
        first, second = differentiate(
            lambda move: self._evidence(nodes, [*map(np.add, local, move), *local[len(move) :]]),
            sides + len(self._others) * spread,
            3e-4 if self._population.is_conjugate else 1e-3,
        )

        def by_row(values: Floats) -> Floats:
            return self._weight * nodes.at_rows(values)

        designs, pulls = self._by_pattern(place), [*map(by_row, first[:sides])]
        weights = nodes.weights(self._weight) if len(first) > sides else np.zeros(len(nodes.row))
        slopes = [pull @ design for pull, design in zip(pulls, designs, strict=True)]
        blocks = {(sides, sides): second[sides:, sides:] @ weights}
        for i, k in combinations_with_replacement(range(sides), 2):
            blocks[i, k] = designs[i].gram(by_row(second[i, k]), None if i == k else designs[k])
        for i, design in enumerate(designs):
            mixed = [by_row(each) @ design for each in second[i, sides:]]
            blocks[i, sides] = np.reshape(mixed, (-1, design.shape[1])).T
        if "frequency" in self._designs:
            slopes[0] = slopes[0] + self._claims_by_column
            if self._has_spells:  # The log of a sum over spells is curved in the coefficients.
                by_spell = self._spell_shares(place) * pulls[0][self._owner]
                blocks[0, 0] += self._designs["frequency"].gram(by_spell) - designs[0].gram(
                    pulls[0]
                )
        order = range(sides + 1)
        hessian = np.block(
            [[blocks[i, k] if i <= k else blocks[k, i].T for k in order] for i in order]
        )
        own = (predictor.to_effects for predictor in self._predictors.values())
        change = block_diag(*own, np.eye(len(first) - sides))
        gradient = np.concatenate([*slopes, first[sides:] @ weights])
        return gradient @ change, change.T @ hessian @ change

    def gamma_information(self, point: Floats) -> Floats:
        """A negative binomial's expected information on the coefficients. The shape comes last."""
        place, spells = self._at(point), self._designs["frequency"]
        expected = np.exp(place.by_side["frequency"])
        own = self._weight * expected
        shared = own * expected / (np.exp(point[-1]) + expected)
        if self._has_spells:
            information = spells.gram(own[self._owner] * self._spell_shares(place))
            information -= self._by_pattern(place)[0].gram(shared)
        else:
            information = spells.gram(own - shared)
        change = self._predictors["frequency"].to_effects
        return change.T @ information @ change

    @property
    def _has_spells(self) -> bool:
        return "frequency" in self._designs and len(self._owner) > len(self._weight)

    def _spell_shares(self, place: _Place) -> Floats:
        return np.exp(place.by_spell - place.by_side["frequency"][self._owner])

    def _by_pattern(self, place: _Place) -> list[DesignMatrix]:
        """For each side: the slope of a pattern's position in the coefficients."""
        designs = list(self._designs.values())
        if self._has_spells:
            designs[0] = designs[0].averaged(self._owner, self._spell_shares(place))
        return designs

    def _at(self, point: Floats) -> _Place:
        """Newton's method asks for the slopes where it has just asked for the value."""
        if (last := self._last) is not None and np.array_equal(last.point, point):
            return last
        by_side, by_spell, start = {}, self._log_exposure, 0
        for side, (to_effects, fixed, _) in self._predictors.items():
            coordinates = point[start : (start := start + to_effects.shape[1])]
            linear = self._designs[side] @ (to_effects @ coordinates + fixed)
            np.clip(linear, -FARTHEST_OFFSET, FARTHEST_OFFSET, out=linear)
            if side == "frequency":
                by_spell = linear = np.add(linear, self._log_exposure, out=linear)
                if self._has_spells:
                    linear = np.log(sum_spells(np.exp(by_spell), self._owner))
            by_side[side] = linear
        first, *second = by_side.values()

        def at(nodes: Nodes | Surface) -> Floats:
            return self._evidence(nodes, self._local(point, nodes))

        found: tuple[Nodes | Surface, Floats]
        if self._has_two is None:
            found = Nodes.checked(self._kinds, first, at)
        else:
            found = Surface.checked(self._kinds, self._has_two, (first, second[0]), at)
        self._last = place = _Place(point.copy(), by_spell, by_side, *found)
        return place

    def _local(self, point: Floats, nodes: Nodes | Surface) -> list[Floats]:
        """Each node's own coordinates: its positions, and the other parameters."""
        second = [nodes.second] if isinstance(nodes, Surface) else []
        return [nodes.position, *second, *point[len(point) - len(self._others) :]]

    def _evidence(self, nodes: Nodes | Surface, local: list[Floats]) -> Floats:
        if not len(nodes.row):
            return nodes.position
        by_side = dict(zip(self._designs, local, strict=False))
        rest = zip(self._others, local[len(by_side) :], strict=True)
        values = {p.name: np.atleast_1d(p.support.constrain(at)) for p, at in rest}
        population, record = self._population, self._record.map(lambda column: column[nodes.row])
        if "frequency" in by_side:
            values.setdefault("frequency_mean", np.ones(1))
            record = record._replace(exposure=np.exp(by_side["frequency"]))
        if "share" not in by_side:
            return integrate_side(population.frequency_law(values), record.counts, 0).log_evidence
        centre = np.full(1, 0.0 if population.thresholds else 0.5)
        values.setdefault(population.level("share"), centre)
        if "frequency" in by_side:
            return integrate(population.prior(values, 0, by_side["share"]), record, 0).log_evidence
        laws = population.laws("share", values, by_side["share"])
        splits = zip(laws, record.splits(len(laws)), strict=True)
        return np.sum([integrate_side(law, seen, 0).log_evidence for law, seen in splits], axis=0)
