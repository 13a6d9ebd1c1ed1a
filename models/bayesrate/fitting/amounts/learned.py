"""`LearnedAmounts`: all that a fit keeps of the claims' amounts."""

from dataclasses import dataclass
from functools import cached_property

from bayesrate.arrays import Floats
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.premiums.severity.listed import ListedSeverity
from bayesrate.premiums.severity.pareto import GeneralisedPareto, ShapePosterior, from_pareto
from bayesrate.premiums.severity.severities import Severities
from bayesrate.premiums.table import ProbabilityTable


@dataclass(frozen=True, eq=False)
class Tail:
    """A generalised Pareto law for the claims from `start` on.

    Attributes
    ----------
    shapes, scales, mass
        A few weighted draws that stand for the posterior in prices, or the one estimate.
    posterior
        What decides which moments are finite.
    margins
        The laws of `tail_shape` and `tail_scale` by quadrature, against which draws are checked.
    """

    start: float
    shapes: Floats
    scales: Floats
    mass: Floats
    posterior: ShapePosterior
    margins: dict[str, Margin]

    @property
    def laws(self) -> list[GeneralisedPareto]:
        pairs = zip(self.shapes.tolist(), self.scales.tolist(), strict=True)
        return [GeneralisedPareto(shape, scale, self.start) for shape, scale in pairs]


@dataclass(frozen=True, eq=False)
class LearnedAmounts:
    """What a fit knows of the amounts.

    Attributes
    ----------
    observed, claims
        For each size class: its amounts, rounded to a lattice, and how many there were.
    tail
        What takes the place of the top class's amounts in prices, if anything does.
    """

    observed: tuple[ProbabilityTable, ...]
    claims: tuple[float, ...]
    tail: Tail | None = None

    @property
    def severity(self) -> str:
        return "pareto" if self.tail else "empirical"

    @property
    def origin(self) -> str:
        """Where the mean amounts are from, in words."""
        return f"the means of the observed amounts{' and of a Pareto tail' if self.tail else ''}"

    @cached_property
    def severities(self) -> Severities:
        laws = [ListedSeverity(table) for table in self.observed]
        if (tail := self.tail) is None:
            return Severities.of(laws)
        top = tuple(map(from_pareto, tail.laws))
        return Severities(tuple(laws[:-1]), top, tail.mass, tail.posterior)
