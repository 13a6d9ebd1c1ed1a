"""The posterior of a population's parameters, by quadrature.

Without rating factors or correlation it is a product: one density for the frequency's
parameters and one for the share's.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.quadrature.grids import Grid, find_spans, refine
from bayesrate.exact.quadrature.integrals import integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel, Kernel, SizeKernel
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.exact.quadrature.rules import Span
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.law import Law
from bayesrate.priors.population import Parameter, Population


@dataclass(frozen=True, eq=False)
class Block:
    """The posterior of one side's parameters. `error` is relative to their deviations."""

    parameters: list[Parameter]
    grid: Grid
    error: float

    @property
    def mass(self) -> Floats:
        return np.exp(self.grid.log_mass).ravel()

    @cached_property
    def values(self) -> dict[str, Floats]:
        return _values(self.parameters, self.grid.points)

    @cached_property
    def margins(self) -> dict[str, Margin]:
        margins = {}
        for k, p in enumerate(self.parameters):
            margin = Margin.from_rules(p.support, [(self.grid.spans[k], self.grid.axis_mass(k))])
            mean = float(self.mass @ self.values[p.name])
            deviation = math.sqrt(self.mass @ (self.values[p.name] - mean) ** 2)
            positions = p.tamed(margin.positions)
            margins[p.name] = replace(margin, positions=positions, first=mean, deviation=deviation)
        return margins

    def sample(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Nodes in random order, each as often as its mass asks."""
        chosen = np.searchsorted(np.cumsum(self.mass), (np.arange(count) + 0.5) / count)
        order = rng.permutation(chosen)
        return {name: column[order] for name, column in self.values.items()}


def obstacle(population: Population) -> str | None:
    """Why quadrature cannot give this population's posterior, or None if it can."""
    parameters = population.parameters()
    if population.has_factors:
        return "rating factors"
    if population.correlated:
        return "a correlation"
    if not all(isinstance(parameter.hyperprior, Law) for parameter in parameters):
        return "a hyperprior written in PyMC"
    if any(sum(p.name.startswith(side) for p in parameters) > 3 for side in ("frequency", "share")):
        return "a mixture"
    return None


def hyperposterior(population: Population, patterns: Patterns) -> list[Block]:
    if reason := obstacle(population):
        raise InputError(
            f"The exact method cannot fit a model with {reason}: it has too many parameters for "
            "quadrature, or no density to integrate. Use --method mcmc."
        )
    counts = _summed(patterns.weight, exposure=patterns.exposure, claims=patterns.claims)
    exposure, claims, weight = _fewer_exposures(*counts)
    level = math.log((weight @ claims + 0.5) / (weight @ exposure + 1e-9))
    blocks = [_block(population, "frequency", CountKernel(exposure, claims), weight, level)]
    if population.share:
        large, small, weight = _summed(patterns.weight, large=patterns.large, small=patterns.small)
        level = math.log((weight @ large + 0.5) / (weight @ small + 0.5))
        blocks.append(_block(population, "share", SizeKernel(large, small), weight, level))
    return blocks


def _summed(weight: Floats, **columns: np.ndarray) -> list[Floats]:
    table = pd.DataFrame(columns).assign(weight=weight).groupby(list(columns), as_index=False).sum()
    return list(table.to_numpy(float).T)


def _fewer_exposures(exposure: Floats, claims: Floats, weight: Floats) -> list[Floats]:
    """Replace many close exposures by ten, with weights that keep any smooth sum.

    The log-likelihood is analytic in log exposure, so interpolating it at Chebyshev points over
    an interval of length 1 is exact to about 1e-11.
    """
    with np.errstate(divide="ignore"):
        position = np.log(exposure)
    nodes = np.polynomial.chebyshev.chebpts1(10)
    at_nodes = np.polynomial.chebyshev.chebvander(nodes, 9)
    cells = pd.DataFrame({"claims": claims, "start": np.floor(position)})
    parts = []
    for (count, start), rows in cells.groupby(["claims", "start"]).indices.items():
        if len(rows) <= len(nodes):
            parts.append([exposure[rows], claims[rows], weight[rows]])
            continue
        sums = weight[rows] @ np.polynomial.chebyshev.chebvander(
            2 * (position[rows] - start) - 1, 9
        )
        shares = np.linalg.solve(at_nodes.T, sums)
        parts.append([np.exp(start + (nodes + 1) / 2), np.full(len(nodes), count), shares])
    return list(np.concatenate(parts, axis=1))


def _values(parameters: list[Parameter], points: Floats) -> dict[str, Floats]:
    return {p.name: p.support.constrain(p.tamed(points[:, k])) for k, p in enumerate(parameters)}


def _block(
    population: Population, side: str, kernel: Kernel, weight: Floats, level: float
) -> Block:
    parameters = [p for p in population.parameters() if p.name.startswith(side)]
    build = population.frequency_law if side == "frequency" else population.share_law
    columns = type(kernel)(*(column[:, None] for column in kernel))

    def log_density(points: Floats) -> Floats:
        priors = [
            p.hyperprior.unconstrained_log_density(points[:, k]) for k, p in enumerate(parameters)
        ]
        total = np.sum(priors, axis=0)
        for part in np.array_split(np.arange(len(total)), 1 + len(total) * len(weight) // 500_000):
            law = build(_values(parameters, points[part]))
            total[part] += weight @ integrate_side(law, columns, 0).log_evidence
        return total

    # A vague hyperprior's median is nowhere near the data.
    medians = [float(p.hyperprior.unconstrained_at_score(0.0)) for p in parameters[1:]]
    centres = [level, *np.clip(medians, -2, 2.5)]
    start = [Span(centre, 0.2, centre - 2, centre + 2) for centre in centres]
    families = population.frequency if side == "frequency" else str(population.share)
    # Each point of any other family costs an integral per pattern, so it gets a rougher grid.
    depth, tolerance = (24, 1e-6) if families in ("gamma", "beta") else (15, 1e-3)
    spans = find_spans(log_density, start, depth, 21 if len(parameters) == 2 else 15)

    def statistic(grid: Grid) -> Floats:
        mass = np.exp(grid.log_mass).ravel()
        mean = mass @ grid.points
        deviation = np.sqrt(mass @ (grid.points - mean) ** 2)
        units.append(np.tile(deviation, 2))
        return np.concatenate([mean, deviation]) / units[0]

    units: list[Floats] = []
    most = 6e4 if len(parameters) == 2 else 3e5
    return Block(parameters, *refine(log_density, spans, statistic, tolerance, most))
