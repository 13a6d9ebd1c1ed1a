"""The priors and records on which a formula is tried, and how a failing one is made simpler."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, product
from typing import Any

import numpy as np

from bayesrate.errors import InputError
from bayesrate.experience.record import Experience
from bayesrate.premiums.weights import Weights
from bayesrate.priors.law import Support
from bayesrate.priors.own.law import OwnLaw
from bayesrate.priors.parameters import Parameter
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior

# From the simplest on. Any other number is less simple the more digits it has.
_SIMPLE = (1, 2, 3, 0.5, 0, -1, -0.5, 4, 5, 10)
_RANGES = {
    "mean": (0.02, 3),
    "shape": (0.3, 20),
    "concentration": (0.7, 50),
    "sigma": (0.2, 1.5),
    "rate": (0.5, 50),
    "excess": (1.5, 20),
}


@dataclass(frozen=True)
class Case:
    prior: Prior | JointPrior
    record: Experience
    weights: Weights


@dataclass(frozen=True)
class Space:
    """Where cases come from. What is not listed is generated, and only that is simplified."""

    priors: Population | Sequence[Prior | JointPrior]
    records: Sequence[Experience] | None
    weights: Sequence[Weights] | None
    unknown_sizes: bool

    def cases(self, rng: np.random.Generator) -> Iterator[Case]:
        """The plainest case, those one step from it, and then random ones without end.

        If priors and records are both listed, there is one case for each combination instead.
        """
        if self.is_listed:
            listed: list[Any] = [self.priors, self.records, self.weights or (None,)]
            for prior, record, weights in product(*listed):
                yield Case(prior, record, weights or _random_weights(rng))
            return
        plainest = self.simplest(self._random(rng, 0), lambda _: True)
        yield plainest
        for values in self._moves(plainest):
            yield from list(values((0, 1, 2)))[:1]
        yield from (self._random(rng, turn) for turn in count())

    @property
    def is_listed(self) -> bool:
        return self.records is not None and not isinstance(self.priors, Population)

    def simplest(self, case: Case, fails: Callable[[Case], bool]) -> Case:
        """A failing case in which no one number can be made simpler."""
        while True:
            before = case
            for position in range(len(self._moves(case))):
                case = next(filter(fails, self._moves(case)[position](None)), case)
            if case is before:
                return case

    def _random(self, rng: np.random.Generator, turn: int) -> Case:
        prior: Any
        if isinstance(self.priors, Population):
            own = tuple(self.priors.own_densities())
            values = {
                p.name: p.hyperprior_at(rng.uniform(-1.5, 1.5))
                if p.name.startswith(own)
                else _value(p, rng)
                for p in self.priors.parameters()
            }
            prior = self.priors.prior(values).map(float)
        else:
            prior = self.priors[turn % len(self.priors)]
        if self.records is None:
            record = _random_record(rng, self.unknown_sizes)
        else:
            record = self.records[turn % len(self.records)]
        weights = self.weights[int(rng.integers(len(self.weights)))] if self.weights else None
        return Case(prior, record, weights or _random_weights(rng))

    def _moves(self, case: Case) -> list[Callable[[Sequence[float] | None], Iterator[Case]]]:
        """For each free number, a function that sets it to the given or to simpler values."""
        record, weights = case.record, case.weights
        moves: list[Any] = []

        def free(part: str, numbers: list[float], build: Any, kinds: Sequence[Any]) -> None:
            def move(at: int, values: Sequence[float] | None) -> Iterator[Case]:
                for value in kinds[at](numbers[at]) if values is None else values:
                    if value != numbers[at] and (value > 0 or kinds[at] is not _simpler_positive):
                        try:
                            changed = build(*numbers[:at], value, *numbers[at + 1 :])
                        except InputError:
                            continue
                        yield replace(case, **{part: changed})

            moves.extend(lambda values, at=at: move(at, values) for at in range(len(kinds)))

        if self.records is None:
            counts = [record.exposure, record.large, record.small, record.unknown]
            kinds = [_simpler_positive, *[_simpler_counts] * (3 if self.unknown_sizes else 2)]
            free("record", counts, _record, kinds)
        if self.weights is None:
            free("weights", [weights.large, weights.small], Weights, [_simpler_positive] * 2)
        if isinstance(self.priors, Population) and isinstance(prior := case.prior, Prior):
            numbers = prior.parameters()
            free("prior", numbers, lambda *new: _with(prior, new), [_simpler] * len(numbers))
        return moves


def _with(prior: Prior, parameters: Sequence[float]) -> Prior:
    remaining = iter(parameters)
    changed = prior.map(lambda _: next(remaining))
    if changed.is_correlated != prior.is_correlated:
        raise InputError("A correlated prior stays correlated.")
    for law in (changed.frequency, *changed.splits):
        if isinstance(law, OwnLaw) and not law.tabulated[0].error[law.tabulated[1]] < 1e-3:
            raise InputError("A user's family has no law at these values.")
    return changed


def _record(exposure: float, large: int, small: int, unknown: int) -> Experience:
    return Experience(exposure, large + small + unknown, large, unknown)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _value(parameter: Parameter, rng: np.random.Generator) -> float:
    if parameter.support is Support.UNIT:
        return round(rng.uniform(0.03, 0.9), 2)
    if parameter.support is Support.CORRELATION:
        return rng.uniform(-0.8, 0.8)
    if parameter.support is Support.REAL:
        return rng.uniform(-3, 3)
    return _log_uniform(rng, *_RANGES.get(parameter.name.split("_")[1], (0.3, 2)))


def _random_record(rng: np.random.Generator, unknown_sizes: bool) -> Experience:
    """From a few months without a claim to a fleet. It need not suit the prior."""
    exposure = _log_uniform(rng, 0.2, 300)
    claims = rng.poisson(exposure * _log_uniform(rng, 0.02, 3))
    unknown = rng.binomial(claims, rng.random()) if unknown_sizes else 0
    return Experience(exposure, claims, rng.binomial(claims - unknown, rng.random()), unknown)


def _random_weights(rng: np.random.Generator) -> Weights:
    return Weights(*(round(_log_uniform(rng, 0.3, 4), 1) for _ in range(2)))


def _complexity(value: float) -> tuple[int, int]:
    if value in _SIMPLE:
        return 0, _SIMPLE.index(value)
    return 1, next(digits for digits in range(1, 18) if float(f"{value:.{digits}g}") == value)


def _simpler(value: float) -> list[float]:
    rounded = [float(f"{value:.{digits}g}") for digits in (1, 2, 3)]
    return [v for v in dict.fromkeys([*_SIMPLE, *rounded]) if _complexity(v) < _complexity(value)]


def _simpler_positive(value: float) -> list[float]:
    return [simpler for simpler in _simpler(value) if simpler > 0]


def _simpler_counts(value: int) -> list[int]:
    halving = [value - (value >> shift) for shift in range(1, value.bit_length())]
    return sorted({smaller for smaller in (0, 1, 2, 3, *halving) if smaller < value})
