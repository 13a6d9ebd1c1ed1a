"""A portfolio's likelihood in PyMC, with θ integrated out by closed forms or by quadrature.

Patterns with few claims say little beside the prior, so they share one rule. Each of the others,
such as a fleet, has a rule of its own. Nodes carry no gradient: moving them leaves the integral
as it is.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from pytensor.gradient import disconnected_grad as held

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.grouping import group_rows
from bayesrate.mcmc.models.densities import Tensor, log_add, log_rising
from bayesrate.mcmc.models.families import log_density, place, symbolic
from bayesrate.mcmc.models.families.base import Span
from bayesrate.mcmc.models.fixed_nodes import FixedNodes
from bayesrate.mcmc.models.joint.nodes import JointNodes
from bayesrate.mcmc.models.placement import Placement
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.law import Law, Support

# Counts up to this are looked up in a running sum of logarithms.
LONGEST_TABLE = 1000


def _log_ways(base: Tensor, count: Tensor, by_table: bool) -> Tensor:
    """log Γ(base + count)/(Γ(base) count!)."""
    if base.ndim or not by_table:
        return log_rising(base, count) - pt.gammaln(count + 1.0)
    k = pt.arange(count.max() + 1, dtype="float64")
    return pt.cumsum(pt.log((pt.maximum(k - 1, 0) + pt.switch(k > 0, base, 1)) / pt.maximum(k, 1)))[
        count
    ]


def negative_binomial(law: Gamma, claims: Tensor, log_exposure: Tensor, by_table: bool) -> Tensor:
    # Written so that each row costs one exponential and one logarithm, with its gradient.
    growth = pt.log1p(pt.exp(log_exposure) / law.rate)
    ways = _log_ways(law.shape, claims, by_table)
    return ways + claims * (log_exposure - pt.log(law.rate)) - (law.shape + claims) * growth


def beta_binomial(law: Beta, large: Tensor, sized: Tensor, by_table: bool) -> Tensor:
    pairs = (law.a, large), (law.b, sized - large), (law.a + law.b, sized)
    if by_table and not law.a.ndim:
        ways = [_log_ways(base, count, by_table) for base, count in pairs]
    else:
        # One long vector keeps the graph, and so the time to compile it, a third of the size.
        bases = pt.concatenate([base + pt.zeros(large.shape) for base, _ in pairs])
        ways = _log_ways(bases, pt.concatenate([n for _, n in pairs]), False).reshape((3, -1))
    return ways[0] + ways[1] - ways[2]


def log_choose(total: Tensor, chosen: Tensor) -> Tensor:
    return pt.gammaln(total + 1.0) - pt.gammaln(chosen + 1.0) - pt.gammaln(total - chosen + 1.0)


def _log_sum(terms: Tensor, axis: int) -> Tensor:
    top = held(terms.max(axis=axis, keepdims=True))
    return pt.log(pt.exp(terms - top).sum(axis=axis)) + top.squeeze(axis)


def as_column(value: Tensor) -> Tensor:
    return value[:, None] if getattr(value, "ndim", 0) else value


@dataclass(frozen=True)
class Rule:
    """Evenly spaced points in [−1, 1], as data, so that a finer rule needs no compiling.

    A side with a user's family has its nodes in `fixed` instead.
    """

    even: Tensor
    fixed: Mapping[Support, FixedNodes | JointNodes]

    @classmethod
    def create(cls, name: str, count: float, fixed: Mapping[Support, Any]) -> "Rule":
        return cls(pm.Data(name, np.linspace(-1, 1, round(count))), fixed)

    def nodes(self, law: Law, where: Placement, span: Span) -> tuple[Tensor, Tensor]:
        """Positions along the last axis, and the log prior mass at each."""
        farthest, bend = span
        reach = bend * np.arcsinh(farthest / bend)
        x = reach * self.even
        v = bend * pt.sinh(x / bend)
        where = Placement(*(held(as_column(pt.as_tensor(part))) for part in where))
        position = where.position(v)
        log_width = where.log_slope(v) + pt.log(pt.cosh(x / bend) * (x[1] - x[0]))
        return position, log_width + log_density(law.map(as_column), position)

    def own(self, law: Law, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """By (pattern, node), for each pattern's posterior given its data, as for `place`."""
        if law.support in self.fixed:
            positions, masses = self.fixed[law.support].masses(law)
            return pt.atleast_2d(positions), masses
        parts = [
            self.nodes(part, place(part, first, second), symbolic(part.family).posterior_span)
            for _, part in law.components()
        ]
        return _joined(law, parts)

    def shared(self, law: Law) -> tuple[Tensor, Tensor]:
        """By node, for the prior."""
        if law.support in self.fixed:
            return self.fixed[law.support].masses(law)
        zero = pt.constant(0.0)
        parts = [
            self.nodes(part, place(part, zero, zero), symbolic(part.family).prior_span)
            for _, part in law.components()
        ]
        return _joined(law, parts)


def _joined(law: Law, parts: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """The nodes of a law's components, end to end, with each one's weight in their masses."""
    weights = [weight for weight, _ in law.components()]
    if len(parts) == 1 and isinstance(weights[0], float):
        return parts[0]
    positions, masses = zip(*parts, strict=True)
    weighted = [pt.log(as_column(w)) + mass for w, mass in zip(weights, masses, strict=True)]
    return pt.concatenate(positions, axis=-1), pt.concatenate(weighted, axis=-1)


class Sharing(NamedTuple):
    """The patterns that share one rule, each as a distinct exposure and a distinct cell of counts.

    With `grid`, the integrals are taken at those exposures alone, and `spread` interpolates.
    """

    exposure_example: Tensor
    exposure_index: Tensor
    cell_example: Tensor
    cell_index: Tensor
    grid: Tensor = None
    spread: Tensor = None

    @classmethod
    def create(
        cls, name: str, exposure: Floats | None, counts: Sequence[Ints], nodes: int
    ) -> "Sharing":
        """`exposure` is None where it depends on the parameters."""
        example, index = group_rows([np.arange(len(counts[0])) if exposure is None else exposure])
        arrays: list[Any] = [example, index, *group_rows(counts)]
        if exposure is not None and len(example) > 1.5 * nodes:
            arrays += _interpolation(exposure[example], nodes)
        return cls(*(pm.Data(f"{name}_{f}", a) for f, a in zip(cls._fields, arrays, strict=False)))

    @property
    def size(self) -> Tensor:
        return self.cell_index.shape[0]

    def integrate(self, log_exposure: Tensor, position: Tensor, by_cell: Tensor) -> Tensor:
        """log Σ_k e^(−m θ_k) by_cell[k, cell], for each shared pattern."""
        exposure = pt.exp(log_exposure[self.exposure_example]) if self.grid is None else self.grid
        table = pt.exp(-exposure[:, None] * pt.exp(pt.minimum(position, 30))) @ by_cell
        entry = self.exposure_index * table.shape[1] + self.cell_index
        if self.grid is None:
            return pt.log(table.ravel()[entry])
        return (self.spread @ pt.log(table)).ravel()[entry]


def _interpolation(exposure: Floats, nodes: int) -> list[Floats]:
    """Chebyshev points in log(exposure + a little), and the matrix that interpolates from them."""
    shift, points = 0.01 * exposure.max(), chebyshev.chebpts1(nodes)
    logs = np.log(exposure + shift)
    middle, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
    at_points, wanted = (
        chebyshev.chebvander(x, nodes - 1) for x in (points, (logs - middle) / half)
    )
    return [np.exp(middle + half * points) - shift, wanted @ np.linalg.inv(at_points)]


@dataclass(frozen=True)
class Quadrature:
    """The rules of one observed variable. Its shared patterns come first, then the others."""

    shared_rule: Rule | None
    own_rule: Rule | None
    sharing: Sharing | None

    def combine(
        self, shared: Callable[..., Tensor], own: Callable[..., Tensor], *columns: Tensor
    ) -> Tensor:
        """shared(rule, sharing, *columns), then own(rule, *columns) on the remaining rows."""
        if self.sharing is None:
            return own(self.own_rule, *columns)
        first = shared(self.shared_rule, self.sharing, *columns)
        if self.own_rule is None:
            return first
        rest = own(self.own_rule, *(column[self.sharing.size :] for column in columns))
        return pt.concatenate([first, rest])


def count_nodes(
    law: Law, rule: Rule, claims: Tensor, log_exposure: Tensor
) -> tuple[Tensor, Tensor]:
    position, mass = rule.own(law, pt.exp(log_exposure), claims)
    expected = pt.exp(pt.minimum(position + log_exposure[:, None], 100))
    return position, mass + claims[:, None] * position - expected


def size_kernel(position: Tensor, large: Tensor, small: Tensor) -> Tensor:
    return large[:, None] * position - (large + small)[:, None] * pt.softplus(position)


def shared_counts(law: Law, rule: Rule, claims: Tensor) -> tuple[Tensor, Tensor]:
    """Positions, and by (node, cell) the prior mass × θ^N."""
    position, mass = rule.shared(law)
    zero = law.mass_at_zero()
    mass += (0 if zero is None else pt.log1p(-zero)) - _log_sum(mass, 0)
    power = pt.minimum(position, 30)[:, None] * claims
    return position, pt.exp(mass[:, None] + power)


def log_count_evidence(law: Law, claims: Tensor, log_exposure: Tensor, rules: Quadrature) -> Tensor:
    """log E[θ^N e^(−mθ)] over the continuous part of the law."""

    def shared(rule: Rule, sharing: Sharing, claims: Tensor, log_exposure: Tensor) -> Tensor:
        return sharing.integrate(
            log_exposure, *shared_counts(law, rule, claims[sharing.cell_example])
        )

    def own(rule: Rule, claims: Tensor, log_exposure: Tensor) -> Tensor:
        if law.support not in rule.fixed:
            return _log_sum(count_nodes(law, rule, claims, log_exposure)[1], 1)
        # On nodes that do not move, the Poisson factor is a matrix that is worked out once.
        position, mass = rule.shared(law)
        kernel = claims[:, None] * position - pt.exp(position + log_exposure[:, None])
        top = held(kernel.max(axis=1))
        return top + pt.log(pt.exp(kernel - top[:, None]) @ pt.exp(mass) + 1e-300)

    return rules.combine(shared, own, claims, log_exposure)


def claims_logp(
    law: Law, claims: Tensor, log_exposure: Tensor, rules: Quadrature | None, by_table: bool
) -> Tensor:
    """log P(N). Without `rules`, every part of the law is a gamma."""
    if rules is None:
        terms = [
            pt.log(w) + negative_binomial(part, claims, log_exposure, by_table)  # type: ignore[arg-type]
            for w, part in law.components()
        ]
    else:
        constant = claims * log_exposure + _log_inverse_factorial(claims, by_table)
        terms = [log_count_evidence(law, claims, log_exposure, rules) + constant]
    if (zero := law.mass_at_zero()) is not None:
        terms.append(pt.switch(claims > 0, -1e300, pt.log(zero)))
    return log_add(terms)


def _log_inverse_factorial(count: Tensor, by_table: bool) -> Tensor:
    if not by_table:
        return -pt.gammaln(count + 1.0)
    return -pt.gammaln(pt.arange(count.max() + 1) + 1.0)[count]


def large_logp(law: Law, large: Tensor, sized: Tensor, rule: Rule | None, by_table: bool) -> Tensor:
    """log P(X | claims of known size). Without `rule`, every part of the law is a beta."""
    if rule is None:
        parts: Any = law.components()
        return log_add([pt.log(w) + beta_binomial(p, large, sized, by_table) for w, p in parts])
    position, mass = rule.own(law, large, sized - large)
    return log_choose(sized, large) + _log_sum(
        mass + size_kernel(position, large, sized - large), 1
    )
