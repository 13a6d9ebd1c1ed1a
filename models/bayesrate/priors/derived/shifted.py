"""How rating factors move a law: by an offset to log θ or to logit θ."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.priors import maths
from bayesrate.priors.derived.points import Point
from bayesrate.priors.families import Gamma
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Law, Outline, Shape, Support, is_batch
from bayesrate.priors.mixtures import Mixture, ZeroInflated

_SCORES = np.linspace(-8, 8, 161)


def shifted(law: Law, offset: Numbers) -> Law:
    """The law of a policy with this offset. A frequency is multiplied by e^offset."""
    if not is_batch(offset) and offset == 0:
        return law
    if isinstance(law, Gamma):
        return Gamma(law.shape, law.rate * maths.exp(-offset))
    if isinstance(law, Point):
        return type(law)(law.support.constrain(law.position + offset))
    if isinstance(law, ZeroInflated):
        return ZeroInflated(shifted(law.law, offset), law.zero)
    weights, parts = zip(*law.components(), strict=True)
    if parts[0] is not law:
        return Mixture([shifted(part, offset) for part in parts], weights)
    return Shifted(law, offset)


@dataclass(frozen=True)
class Shifted(Law):
    """The law whose position is that of `law` plus `offset`."""

    law: Law
    offset: Numbers
    family: ClassVar = "shifted"

    @property
    def support(self) -> Support:
        return self.law.support

    @property
    def spec(self) -> str:
        odds = "odds of " if self.support is Support.UNIT else ""
        return f"{np.exp(self.offset):.6g} × {odds}{self.law.spec}"

    def parameters(self) -> list[Numbers]:
        return [*self.law.parameters(), self.offset]

    def map(self, change: Callable[[Numbers], Numbers]) -> "Shifted":
        return Shifted(self.law.map(change), change(self.offset))

    def _share_moment(self, power: int) -> Numbers:
        pairs = zip(special.softmax(-(_SCORES**2) / 2), _SCORES, strict=True)
        return sum(w * special.expit(self.unconstrained_at_score(z)) ** power for w, z in pairs)

    def mean(self) -> Numbers:
        if self.support is Support.UNIT:
            return self._share_moment(1)
        return self.law.mean() * maths.exp(self.offset)

    def variance(self) -> Numbers:
        if self.support is Support.UNIT:
            return self._share_moment(2) - self.mean() ** 2
        return self.law.variance() * maths.exp(2 * self.offset)

    def tail_rate(self) -> Numbers:
        return self.law.tail_rate() * np.exp(-self.offset)

    def tail_index(self) -> Numbers:
        return self.law.tail_index()

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        return self.law.unconstrained_log_density(position - self.offset)

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        return self.law.unconstrained_log_tails(position - self.offset)

    def normal_score(self, position: Numbers) -> Numbers:
        return self.law.normal_score(position - self.offset)

    def unconstrained_at_score(self, score: Numbers) -> Numbers:
        return self.law.unconstrained_at_score(score) + self.offset

    def sample_unconstrained(self, rng: np.random.Generator, size: Shape) -> Floats:
        return self.law.sample_unconstrained(rng, size) + self.offset

    @property
    def has_one_peak(self) -> bool:
        return self.law.has_one_peak

    def span(self) -> Span:
        span = self.law.span()
        return replace(
            span, **{k: getattr(span, k) + self.offset for k in ("centre", "low", "high")}
        )

    def outline(self) -> Outline:
        marks, low, high, detail = self.law.outline()
        moved = np.moveaxis(np.moveaxis(marks, 0, -1) + np.asarray(self.offset)[..., None], -1, 0)
        return Outline(moved, low + self.offset, high + self.offset, detail)
