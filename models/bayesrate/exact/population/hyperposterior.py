"""The posterior of a population's parameters, by quadrature.

Without rating factors or correlation it is a product: one density for the frequency's
parameters and one for the share's. A joint family has one density for all of its parameters.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.population.likelihood import as_record, count_cells, summed
from bayesrate.exact.population.newton import maximise_density
from bayesrate.exact.quadrature.grids import Grid, LogDensity, find_spans, refine
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel, Kernel, SizeKernel
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.experience.formulas.cells import Cells
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.class_means import log_odds_names
from bayesrate.priors.family import Range
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Law, Support
from bayesrate.priors.parameters import Parameter
from bayesrate.priors.policies import select
from bayesrate.priors.population import Population
from bayesrate.priors.splits import split_counts

_SOBOL_POWERS, _KEPT_POINTS = (12, 13, 17), 2**14
_JOINT_POWERS = 8, 9, 12
# The name under which a block holds the exposure power less 1: the design's only effect.
POWER = "frequency_effects"
_ANY_POWER = Range((-10.0, 10.0), (-10.0, 10.0))
_MOST_HISTORIES = 3000


@dataclass(frozen=True, eq=False)
class Block:
    """The posterior of one side's parameters: their `values` at nodes, and each node's `mass`.

    `margins` has the law of each reported parameter. `error` is relative to their deviations.
    """

    values: dict[str, Floats]
    mass: Floats
    margins: dict[str, Margin]
    error: float

    def sample(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Nodes in random order, each as often as its mass asks."""
        chosen = np.searchsorted(np.cumsum(self.mass), (np.arange(count) + 0.5) / count)
        order = rng.permutation(chosen)
        return {name: column[order] for name, column in self.values.items()}


def obstacle(population: Population, allow_power: bool = False) -> str | None:
    """Why quadrature cannot give this population's posterior, or None if it can.

    An exposure power is a further axis of the grid, which only a fit asks for: it is slow.
    """
    parameters = [*population.parameters(), *_power(population)]
    if population.formula or population.share_formula:
        return "rating factors"
    if population.calendar:
        return "calendar levels"
    if population.exposure_power and (population.is_joint or not allow_power):
        return "an exposure power"
    if population.correlated and not population.is_joint:
        return "a correlation"
    if not all(isinstance(parameter.hyperprior, Law) for parameter in parameters):
        return "a hyperprior written in PyMC"
    if population.is_joint and len(parameters) > 6:
        return "a joint family of more than six parameters"
    names = [p.name for p in parameters if p.name not in log_odds_names(population.classes)[:-1]]
    if any(sum(name.startswith(side) for name in names) > 3 for side in ("frequency", "share")):
        return "a mixture" if population.is_mixture else "more than three parameters on one side"
    return None


def _power(population: Population) -> list[Parameter]:
    """The exposure power less 1, if there is one."""
    if not population.exposure_power:
        return []
    return [Parameter(POWER, Support.REAL, population.hyperprior("frequency_effect"), _ANY_POWER)]


def hyperposterior(population: Population, patterns: Patterns) -> list[Block]:
    reason = obstacle(population, allow_power=True)
    cells = Cells.of(patterns) if population.exposure_power and not reason else None
    if cells and len(cells.weight) > _MOST_HISTORIES:
        reason = f"an exposure power and over {_MOST_HISTORIES:,} distinct histories"
    if reason:
        raise InputError(
            f"The exact method cannot fit a model with {reason}: it has too many parameters for "
            "quadrature, or no density to integrate. Use --method mcmc or importance."
        )
    if population.is_joint:
        return [_joint_block(population, patterns)]
    exposure, claims, weight = count_cells(patterns)
    level = math.log((weight @ claims + 0.5) / (weight @ exposure + 1e-9))
    if cells:
        exposure, claims = (
            patterns.exposure[cells.member],
            patterns.claims[cells.member].astype(float),
        )
        weight = cells.weight
    kernels: list[tuple[Kernel, Floats]] = [(CountKernel(exposure, claims), weight)]
    blocks = [_block(population, "frequency", kernels, [level], cells)]
    if population.share:
        splits = [
            summed(patterns.weight, own=x, below=z) for x, z in split_counts(patterns.by_class)
        ]
        kernels = [(SizeKernel(own, below), weight) for own, below, weight in splits]
        totals = np.log(patterns.weight @ patterns.by_class + 0.5)
        blocks.append(_block(population, "share", kernels, list(totals[1:] - totals[0])))
    return blocks


def _values(parameters: list[Parameter], points: Floats) -> dict[str, Floats]:
    return {p.name: p.support.constrain(p.tamed(points[:, k])) for k, p in enumerate(parameters)}


def _log_hyperprior(parameters: list[Parameter], points: Floats) -> Floats:
    logs = [p.hyperprior.unconstrained_log_density(points[:, k]) for k, p in enumerate(parameters)]
    return np.sum(logs, axis=0)


def _joint_block(population: Population, patterns: Patterns) -> Block:
    parameters, record = population.parameters(), as_record(patterns, patterns.exposure[:, None])

    def log_density(points: Floats) -> Floats:
        total = _log_hyperprior(parameters, points)
        for part in np.array_split(
            np.arange(len(total)), 1 + len(total) * len(patterns) // 500_000
        ):
            values = _values(parameters, points[part])
            prior = population.prior(values)
            total[part] += patterns.weight @ integrate(prior, record, 0).log_evidence
        return total

    start = np.array([float(p.hyperprior.unconstrained_at_score(0.0)) for p in parameters])
    if len(parameters) > 2:
        return _by_sobol_points(population, parameters, log_density, start, _JOINT_POWERS)
    centres = list(maximise_density(log_density, start).point)
    return _on_grid(population, parameters, log_density, centres, is_closed=False)


def _block(
    population: Population,
    side: str,
    kernels: list[tuple[Kernel, Floats]],
    levels: list[float],
    rated: Cells | None = None,
) -> Block:
    """`kernels` has the weighted records of each law of this side, and `levels` is a start.

    Under an exposure power, the exposures come from the `rated` cells.
    """
    parameters = [
        p for p in (*population.parameters(), *_power(population)) if p.name.startswith(side)
    ]
    cells = sum(len(weight) for _, weight in kernels)

    def log_density(points: Floats) -> Floats:
        total = _log_hyperprior(parameters, points)
        for part in np.array_split(np.arange(len(total)), 1 + len(total) * cells // 500_000):
            laws = population.laws(side, values := _values(parameters, points[part]))
            for law, (kernel, weight) in zip(laws, kernels, strict=True):
                columns = type(kernel)(*(column[:, None] for column in kernel))
                if rated:
                    offsets = np.asarray(rated.factors) * values[POWER]
                    columns = CountKernel(rated.exposure @ np.exp(offsets), columns[1])
                    total[part] += rated.claims @ offsets
                total[part] += weight @ integrate_side(law, columns, 0).log_evidence
        return total

    levels = levels if population.has_level(side) else []
    # A vague hyperprior's median is nowhere near the data.
    medians = [float(p.hyperprior.unconstrained_at_score(0.0)) for p in parameters[len(levels) :]]
    centres = [*levels, *np.clip(medians, -2, 2.5)]
    if not levels:  # A user's parameters can lie anywhere.
        centres = list(maximise_density(log_density, np.array(medians)).point)
    if side == "share" and population.thresholds:
        return _by_sobol_points(
            population, parameters, log_density, np.array(centres), _SOBOL_POWERS
        )
    is_closed = getattr(population, side) in ("gamma", "beta")
    return _on_grid(population, parameters, log_density, centres, is_closed)


def _on_grid(
    population: Population,
    parameters: list[Parameter],
    log_density: LogDensity,
    centres: list[float],
    is_closed: bool,
) -> Block:
    start = [Span(centre, 0.2, centre - 2, centre + 2) for centre in centres]
    # Each point of any other family costs an integral per pattern, so it gets a rougher grid.
    depth, tolerance = (24, 1e-6) if is_closed else (15, 1e-3)
    spans = find_spans(log_density, start, depth, 21 if len(parameters) == 2 else 15)

    def statistic(grid: Grid) -> Floats:
        mass = np.exp(grid.log_mass).ravel()
        mean = mass @ grid.points
        deviation = np.sqrt(mass @ (grid.points - mean) ** 2)
        units.append(np.tile(deviation, 2))
        return np.concatenate([mean, deviation]) / units[0]

    units: list[Floats] = []
    most = 6e4 if len(parameters) == 2 else 3e5
    grid, error = refine(log_density, spans, statistic, tolerance, most)
    values, mass, margins = _values(parameters, grid.points), np.exp(grid.log_mass).ravel(), {}
    for k, p in enumerate(parameters):
        margin = Margin.from_rules(p.support, [(grid.spans[k], grid.axis_mass(k))])
        mean = float(mass @ values[p.name])
        deviation = math.sqrt(mass @ (values[p.name] - mean) ** 2)
        positions = p.tamed(margin.positions)
        margins[p.name] = replace(margin, positions=positions, first=mean, deviation=deviation)
    reported = population.reported(select(values, likely := mass > 1e-12))
    for name, (support, derived) in reported.items():
        margins[name] = (
            margins.pop(name)
            if name in margins
            else _derived_margin(grid, likely, support, derived)
        )
    return Block(values, mass, margins, error)


def _derived_margin(grid: Grid, likely: np.ndarray, support: Support, values: Floats) -> Margin:
    """The law of a function of the parameters, from its values at the grid's likely nodes.

    Its quantiles need far more points than its moments, so it is interpolated between the nodes.
    """
    from scipy import ndimage
    from scipy.stats import qmc

    shape = grid.log_mass.shape
    positions, mass = np.full(likely.shape, np.nan), np.exp(grid.log_mass).ravel()[likely]
    positions[likely] = np.clip(support.unconstrain(values), -99, 99)
    nearest = ndimage.distance_transform_edt(
        ~likely.reshape(shape), return_distances=False, return_indices=True
    )
    filled = positions.reshape(shape)[tuple(nearest)]
    places = (qmc.Sobol(len(shape), seed=0).random_base2(17) * (np.array(shape) - 1)).T
    floor = np.maximum(grid.log_mass, grid.log_mass.max() - 200)
    heights, between = (ndimage.map_coordinates(a, places, mode="nearest") for a in (floor, filled))
    margin = Margin.from_points(support, between, special.softmax(heights))
    mean = float(mass @ values)
    with np.errstate(invalid="ignore"):
        return replace(margin, first=mean, deviation=math.sqrt(mass @ (values - mean) ** 2))


def _by_sobol_points(
    population: Population,
    parameters: list[Parameter],
    log_density: LogDensity,
    start: Floats,
    powers: tuple[int, ...],
) -> Block:
    """Numbered classes and joint families can have too many parameters for a grid.

    So Sobol's points are spread under a law that is fitted to the posterior and is wider than it.
    """
    from scipy.stats import qmc

    peak = maximise_density(log_density, start)
    centre, spread = peak.point, peak.covariance
    if np.isnan(spread).any():  # A vague hyperprior can leave a plateau.
        spread = np.diag(np.nan_to_num(np.diag(spread), nan=100.0))
    for power in powers:
        unit = qmc.Sobol(len(centre), seed=0).random_base2(power).clip(1e-12, 1 - 1e-12)
        scores = 2 * np.sinh(special.ndtri(unit) / 2)
        points = centre + scores @ np.linalg.cholesky(spread).T
        proposal = -2 * np.arcsinh(scores / 2) ** 2 - np.log1p(scores**2 / 4) / 2
        logs = log_density(points) - proposal.sum(axis=1)
        mass = special.softmax(logs)
        centre, spread = mass @ points, np.cov(points.T, aweights=mass)
    margins = {
        name: Margin.from_points(support, np.clip(support.unconstrain(values), -99, 99), mass)
        for name, (support, values) in population.reported(_values(parameters, points)).items()
    }
    # The first of Sobol's points are a smaller rule of their own, which is enough for prices.
    fewer = min(_KEPT_POINTS, len(points) // 2)
    error = np.abs(special.softmax(logs[:fewer]) @ points[:fewer] - centre) / np.sqrt(
        np.diag(spread)
    )
    points, mass = points[:_KEPT_POINTS], special.softmax(logs[:_KEPT_POINTS])
    return Block(_values(parameters, points), mass, margins, float(error.max()))
