"""Maximum likelihood for any population, with exposure and rating factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.population.coordinates import Coordinates
from bayesrate.exact.population.newton import Maximum
from bayesrate.exact.population.objective import Likelihood, middle_classes
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns, in_runs
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population


@dataclass(frozen=True, eq=False)
class Estimates:
    """The maximum on the unconstrained scale. Its covariance is NaN where the data say nothing.

    Effects are named ``side:column``, and a formula's intercept ``side intercept``. Where the side
    has no level, that is relative to the average policy. Each level is
    that of its design's centre moved by `shifts`, which is empty unless the centre is unlike any
    policy: when an effect is infinite, or a column has a wild outlier.
    """

    names: list[str]
    point: Floats
    covariance: Floats
    converged: bool
    shifts: dict[str, Floats]


def maximum_likelihood(
    population: Population,
    tariff: Tariff,
    patterns: Patterns | Parts[Patterns],
    start: Mapping[str, float] | None = None,
) -> Estimates:
    """`start` has the positions of any parameters for which there is a good first guess."""
    if any(design.groups for design in tariff.designs.values()):
        raise InputError(
            "Maximum likelihood cannot fit a pooled term such as (1|Region). Use --method "
            "importance or --method mcmc, or write the factor plainly."
        )
    parts = in_runs(patterns)
    sides = {
        side: Coordinates.of(side, tariff.designs.get(side), parts)
        for side in (["frequency", "share"] if population.share else ["frequency"])
    }
    predictors = {}
    for side, coordinates in sides.items():
        offsets = len(tariff.designs[side].offsets) if side in tariff.designs else 0
        fixed = np.append(np.zeros(len(coordinates.to_effects)), np.ones(offsets))
        predictors[side] = coordinates.predictor(fixed, population.has_level(side))
    if population.is_joint:
        blocks = [Likelihood(population, parts, predictors)]
    else:
        apart = replace(population, correlated=False, hyperpriors={})
        blocks = [Likelihood(apart, parts, {side: predictors[side]}) for side in sides]
    maxima = [block.maximise(start or {}) for block in blocks]
    names = [name for block in blocks for name in block.names]
    point = np.concatenate([maximum.point for maximum in maxima])
    if population.correlated and not population.is_joint:
        joint = Likelihood(population, parts, predictors)
        maxima = [joint.maximise(dict(zip(names, point, strict=True)))]
        names, point = joint.names, maxima[0].point
    covariance = block_diag(*(maximum.covariance for maximum in maxima))
    found = Maximum(point, covariance, all(maximum.converged for maximum in maxima))
    return _as_written(population, tariff, sides, names, found)


def _as_written(
    population: Population,
    tariff: Tariff,
    sides: Mapping[str, Coordinates],
    names: list[str],
    found: Maximum,
) -> Estimates:
    """From orthonormal coordinates back to the levels and the formulas' own effects."""
    # Each estimate comes with its slope in the coordinates: NaN if the data leave it open.
    axes, shifts = np.eye(len(names)), {}
    rows = dict.fromkeys((p.name for p in population.parameters()), (np.nan, axes[0]))
    rows |= {name: (found.point[k], axes[k]) for k, name in enumerate(names) if name in rows}
    for side, coordinates in sides.items():
        own = _with_constant(population, side, axes[[n.startswith(f"{side}:") for n in names]])
        point, average, level = coordinates.complete(own @ found.point)
        # The level is that of a full, last period, where the columns of time are 0.
        time = [k for k in tariff.time_columns(side) if k + 1 < len(point)]
        if time:
            means = np.linalg.solve(coordinates.to_effects.T, average)[1:][time]
            move = means @ coordinates.to_effects[1:][time]
            average, level = average - move, level - float(move @ point)
        if population.has_level(side):
            rows[population.level(side)] = level, average @ coordinates.basis @ own
        else:
            level = 0.0
        if design := tariff.designs.get(side):
            at_centre, effects = np.split(coordinates.to_effects @ point, [1])
            effects[time] = 0
            if abs(level - at_centre) > 1e-9 and effects.any():
                shift = effects * (level - at_centre) / (effects @ effects)
                shifts[side] = np.pad(shift, (0, len(design.offsets)))
            contrasts = coordinates.to_effects.copy()
            contrasts[0] -= design.centre[: design.fixed] @ contrasts[1:]
            estimates = contrasts @ point
            estimates[0] -= sum(design.centre[design.fixed :])
            slopes = contrasts @ coordinates.basis @ own
            slopes[coordinates.is_open(contrasts)] = np.nan
            titles = [f"{side} intercept", *(f"{side}:{name}" for name in design.columns)]
            rows |= zip(titles, zip(estimates, slopes, strict=True), strict=True)
    for name, part in zip(*middle_classes(population), strict=True):
        level, slope = rows[population.level("share")]
        rows[name] = rows[name][0] + part * level, rows[name][1] + part * slope
    point, slopes = (np.array(part) for part in zip(*rows.values(), strict=True))
    is_flat = np.isnan(np.diag(found.covariance))
    slopes[abs(slopes[:, is_flat]).sum(axis=1) > 1e-6 * abs(slopes).sum(axis=1)] = np.nan
    covariance = slopes @ np.nan_to_num(found.covariance) @ slopes.T
    return Estimates(list(rows), point, covariance, found.converged, shifts)


def data_alone(
    population: Population, parts: Parts[Patterns], sides: Mapping[str, Coordinates], at: Values
) -> dict[str, tuple[Floats, Floats]]:
    """For each side's ordinary effects: Newton's step from `at` up the likelihood, and its errors.

    The pooled effects and the population's spread stay as they are. Both results are NaN for an
    effect that the data leave open.
    """
    predictors = {}
    for side, coordinates in sides.items():
        level = 0.0
        if population.has_level(side):
            supports = {p.name: p.support for p in population.parameters()}
            level = supports[population.level(side)].unconstrain(at[population.level(side)])
        here = np.append(level, at.get(f"{side}_effects", []))
        predictors[side] = coordinates.predictor(here, population.has_level(side))
    block = Likelihood(population, parts, predictors)
    for name, part in zip(*middle_classes(population), strict=True):
        at = {**at, name: at[name] - part * at[population.level("share")]}
    point = [0.0] * block.ends[-1]
    point += [p.support.unconstrain(at[p.name]) for p in block.others]
    gradient, hessian = block.slopes(np.array(point), spread=False)
    curvature, directions = np.linalg.eigh(-hessian)
    covariance = (directions / np.maximum(abs(curvature), 1e-12)) @ directions.T
    found = {}
    for side, own in zip(sides, np.split(np.eye(len(gradient)), block.ends), strict=False):
        contrasts = sides[side].to_effects[1:]
        slopes = contrasts @ sides[side].basis @ _with_constant(population, side, own)
        slopes[sides[side].is_open(contrasts)] = np.nan
        found[side] = slopes @ covariance @ gradient, np.sqrt((slopes @ covariance * slopes).sum(1))
    return found


def _with_constant(population: Population, side: str, coefficients: Floats) -> Floats:
    """A row for each coefficient. Where the side has no level, the constant stays at 0."""
    return coefficients if population.has_level(side) else np.pad(coefficients, [(1, 0), (0, 0)])
