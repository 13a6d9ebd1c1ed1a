"""Maximum likelihood for any population, with exposure and rating factors.

A pattern's likelihood depends on the coefficients only through its log expected claims and its
logit share. So a few differences per pattern and the chain rule give every derivative.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.evidence import Record
from bayesrate.exact.integrals import integrate, integrate_side
from bayesrate.exact.newton import Maximum, differentiate, maximise
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns, Rating
from bayesrate.priors.policies import sum_spells
from bayesrate.priors.population import Parameter, Population

# On the line: the bounds of each kind of parameter, and the edge where it stops mattering.
_LIMITS = {
    "shape": (np.log(1e-6), np.log(1e8), np.log(1e8)),
    "concentration": (np.log(1e-6), np.log(1e8), np.log(1e8)),
    "sigma": (np.log(1e-4), np.log(20), np.log(1e-4)),
    "zero": (-20, 20, -20),
    "weight": (-20, 20, np.nan),
    "step": (-10, 3, np.nan),
    "correlation": (-4.5, 4.5, np.nan),
}


@dataclass(frozen=True, eq=False)
class Estimates:
    """The maximum, on the line, with its covariance. Effects are named ``side:column``."""

    names: list[str]
    point: Floats
    covariance: Floats
    converged: bool


def maximum_likelihood(population: Population, tariff: Tariff, patterns: Patterns) -> Estimates:
    if any(design.groups for design in tariff.designs.values()):
        raise InputError(
            "Maximum likelihood cannot fit a pooled term such as (1|Region). Use --method mcmc, "
            "or write the factor plainly."
        )
    if population.correlated:
        apart = maximum_likelihood(
            replace(population, correlated=False, hyperpriors={}), tariff, patterns
        )
        blocks = [_Block(population, tariff, patterns, ["frequency", "share"])]
        known = dict(zip(apart.names, apart.point, strict=True))
    else:
        sides = ["frequency", "share"] if population.share else ["frequency"]
        blocks, known = [_Block(population, tariff, patterns, [side]) for side in sides], {}
    maxima = [block.maximise(known) for block in blocks]
    return Estimates(
        [name for block in blocks for name in block.names],
        np.concatenate([maximum.point for maximum in maxima]),
        block_diag(*(maximum.covariance for maximum in maxima)),
        all(maximum.converged for maximum in maxima),
    )


class _Block:
    """The likelihood of one side or both. Coordinates: each side's coefficients, then the rest."""

    def __init__(
        self, population: Population, tariff: Tariff, patterns: Patterns, sides: list[str]
    ) -> None:
        self.population, self.sides = population, sides
        nothing = np.zeros((len(patterns), 0))
        rating = patterns.rating or Rating(
            np.arange(len(patterns)), patterns.exposure, patterns.claims, *[nothing] * 4
        )
        # Only patterns with claims of known size say anything about the share alone.
        rows = (patterns.large + patterns.small > 0) if sides == ["share"] else slice(None)
        self.record = Record.of(patterns).map(lambda column: column[rows])
        self.weight, self.owner = patterns.weight[rows], rating.spell_pattern
        self.spell_exposure = np.maximum(rating.spell_exposure, 1e-200)
        self.spell_claims = patterns.weight[self.owner] * rating.spell_claims

        self.names: list[str] = []
        self.designs, self.offsets, scales = {}, {}, []
        for side in sides:
            design = tariff.designs.get(side)
            factors = rating.spell_factors if side == "frequency" else rating.share_factors[rows]
            scale = np.array([1.0, *(design.scale if design else [])])
            factors, offsets = np.hsplit(factors, [len(scale) - 1])
            self.offsets[side] = offsets.sum(axis=1)
            self.designs[side] = np.column_stack([np.ones(len(factors)), factors]) / scale
            columns = design.columns if design else []
            self.names += [population.level(side), *(f"{side}:{name}" for name in columns)]
            scales.append(scale)
        self.ends = np.cumsum([len(scale) for scale in scales])
        self.others: list[Parameter] = [
            parameter
            for parameter in replace(population, hyperpriors={}).parameters()
            if parameter.name.startswith((*sides, "correlation"))
            and parameter.name not in self.names
        ]
        self.names += [parameter.name for parameter in self.others]
        self.scale = np.concatenate([*scales, np.ones(len(self.others))])

    def maximise(self, known: dict[str, float]) -> Maximum:
        exposure, claims, large, small = (self.weight @ column for column in self.record)
        start = {p.name: float(p.hyperprior.line_at_score(0.0)) for p in self.others}
        start["frequency_mean"] = np.log((claims + 0.5) / max(exposure, 1e-9))
        if "share" in self.sides:
            start[self.population.level("share")] = np.log((large + 0.5) / (small + 0.5))
        limits = [(-40, 40, np.nan)] * self.ends[-1] + [
            _LIMITS[p.name.split("_")[1] if "_" in p.name else p.name] for p in self.others
        ]
        point = np.array([(start | known).get(name, 0.0) for name in self.names]) * self.scale
        found = maximise(self, point, *np.array(limits, dtype=float).T)
        covariance = found.covariance
        if self.sides == ["frequency"] and self.population.frequency.strip().lower() == "gamma":
            covariance = self._glm_covariance(found)
        covariance = covariance / np.outer(self.scale, self.scale)
        return Maximum(found.point / self.scale, covariance, found.converged)

    def _glm_covariance(self, found: Maximum) -> Floats:
        """The errors that R's glm.nb prints for a negative binomial.

        The coefficients take the expected information, in which the shape is orthogonal to them.
        """
        known = ~np.isnan(np.diag(found.covariance))
        spells, expected = self.designs["frequency"][:, known[:-1]], self._local(found.point)[1]
        assert expected is not None
        by_spell = expected[:, None] * spells
        by_pattern = sum_spells(by_spell, self.owner)
        shared = self.weight / (np.exp(found.point[-1]) + sum_spells(expected, self.owner))
        information = (spells.T * self.weight[self.owner]) @ by_spell
        information -= (by_pattern.T * shared) @ by_pattern
        shape = [1 / -self.slopes(found.point)[1][-1, -1]] if known[-1] else []
        covariance = np.full_like(found.covariance, np.nan)
        covariance[np.ix_(known, known)] = block_diag(np.linalg.inv(information), *shape)
        return covariance

    def _local(self, point: Floats) -> tuple[list[Floats], Floats | None]:
        """Each pattern's own coordinates, and each spell's expected claims."""
        *coefficients, rest = np.split(point, self.ends)
        local, expected = [], None
        for side, beta in zip(self.sides, coefficients, strict=True):
            linear = self.designs[side] @ beta + self.offsets[side]
            if side == "frequency":
                expected = self.spell_exposure * np.exp(np.minimum(linear, 100))
                linear = np.log(sum_spells(expected, self.owner))
            local.append(linear)
        return [*local, *rest], expected

    def _evidence(self, local: list[Floats]) -> Floats:
        by_side = dict(zip(self.sides, local, strict=False))
        rest = zip(self.others, local[len(self.sides) :], strict=True)
        values = {p.name: np.atleast_1d(p.support.from_line(at)) for p, at in rest}
        population, record = self.population, self.record
        if "frequency" in by_side:
            values["frequency_mean"] = np.ones(1)
            record = record._replace(exposure=np.exp(by_side["frequency"]))
        if "share" not in by_side:
            return integrate_side(population.frequency_law(values), record.counts, 0).log_evidence
        values[population.level("share")] = np.full(1, 0.5)
        if "frequency" in by_side:
            return integrate(population.prior(values, 0, by_side["share"]), record, 0).log_evidence
        if not len(self.weight):
            return self.weight
        law = population.share_law(values, by_side["share"])
        return integrate_side(law, record.sizes, 0).log_evidence

    def value(self, point: Floats) -> float:
        local, expected = self._local(point)
        linear = 0.0 if expected is None else self.spell_claims @ np.log(expected)
        return float(self.weight @ self._evidence(local) + linear)

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        local, expected = self._local(point)
        first, second = differentiate(
            lambda move: self._evidence([at + by for at, by in zip(local, move, strict=True)]),
            len(local),
            3e-4 if self.population.is_conjugate else 1e-3,
        )
        first, second = first * self.weight, second * self.weight
        jacobians = [*self.designs.values()] + [np.ones((len(self.weight), 1))] * len(self.others)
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
        hessian = np.block(
            [
                [left.T @ (second[i, k][:, None] * right) for k, right in enumerate(jacobians)]
                for i, left in enumerate(jacobians)
            ]
        )
        gradient[: len(direct)] += direct
        hessian[: len(curve), : len(curve)] += curve
        return gradient, hessian
