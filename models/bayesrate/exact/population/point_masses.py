"""The nonparametric maximum likelihood estimate of the frequency's law.

Of all laws, a few point masses are the most likely (Simar 1976). They are found by the constrained
Newton method of Wang (2007), and then moved, together with any effects, by Newton's method.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.population.maximum_likelihood import Estimates, maximum_likelihood
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.parts import Parts, as_parts
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.policies import Values, rated_exposure
from bayesrate.priors.population import Population

_CANDIDATES, _MOST_CELLS = 1500, 4000


def nonparametric_maximum(
    population: Population, tariff: Tariff, patterns: Patterns | Parts[Patterns]
) -> tuple[Population, Estimates]:
    """The population with its point masses, and their estimates."""
    values: Values = {}
    found = None
    if tariff.frequency:
        found = maximum_likelihood(replace(population, frequency="gamma"), tariff, patterns)
    # The points depend on the effects, and the effects a little on the points.
    for _ in range(2 if tariff.frequency else 1):
        if found and (design := tariff.frequency):
            effects = [found.point[found.names.index(f"frequency:{c}")] for c in design.columns]
            values = {"frequency_effects": np.array([[*effects, *[1.0] * len(design.offsets)]])}
        points, masses = _most_likely(*_cells(as_parts(patterns), values))
        names = ["point" if point else "zero" for point in points]
        population = replace(population, point_masses="+".join(names))
        found = maximum_likelihood(population, tariff, patterns, _as_parameters(points, masses))
    assert found
    return population, found


def _binned(patterns: Patterns, values: Values, step: float) -> pd.DataFrame:
    """By claims and by a step of log rated exposure: the policies, and their total exposure."""
    exposure = rated_exposure(values, patterns)[:, 0] if values else patterns.exposure
    columns = {"claims": patterns.claims, "weight": patterns.weight, "exposure": exposure}
    table = pd.DataFrame(columns)[exposure > 0]
    table = table.assign(total=table["weight"] * table["exposure"])
    return table.groupby(["claims", np.round(np.log(table.pop("exposure")) / step)]).sum()


def _cells(parts: Parts[Patterns], values: Values) -> list[Floats]:
    """Records with some exposure. Where there are very many, close exposures are merged."""
    for step in 1e-4 * 4.0 ** np.arange(5):
        cells = pd.concat(parts.gather(_binned, values, step)).groupby(level=[0, 1]).sum()
        if len(cells) <= _MOST_CELLS:
            break
    counts = cells.index.get_level_values(0).to_numpy(float)
    return [(cells["total"] / cells["weight"]).to_numpy(), counts, cells["weight"].to_numpy()]


def _most_likely(exposure: Floats, claims: Floats, weight: Floats) -> tuple[Floats, Floats]:
    from scipy.optimize import nnls

    mean = float((weight @ claims + 1e-9) / (weight @ exposure))
    top = max(float((claims / exposure).max()), mean)
    candidates = np.append(0, np.geomspace(mean / 300, top, _CANDIDATES))
    expected = exposure[:, None] * candidates
    logs = special.xlogy(claims[:, None], expected) - expected
    kernel = np.exp(logs - logs.max(axis=1, keepdims=True))
    masses = np.zeros(len(candidates))
    masses[1::25] = 1 / len(masses[1::25])
    for _ in range(300):
        fitted = np.maximum(kernel @ masses, 1e-200)
        # What a little mass at each candidate would gain. Its maximum bounds all further gain.
        gain = (weight / fitted) @ kernel - weight.sum()
        if gain.max() < 1e-5:
            break
        padded = np.pad(gain, 1, constant_values=-np.inf)
        is_peak = (gain > 0) & (gain >= padded[2:]) & (gain > padded[:-2])
        chosen = np.flatnonzero((masses > 0) | is_peak)
        # The quadratic approximation of the log-likelihood, with masses that add up to one.
        ratios = np.sqrt(weight)[:, None] * (kernel[:, chosen] / fitted[:, None] - 2)
        system = np.vstack([ratios / np.sqrt(weight.sum()), np.ones(len(chosen))])
        solution = nnls(system, np.eye(1, len(system), len(weight))[0], maxiter=100_000)[0]
        target = np.bincount(chosen, solution / solution.sum(), len(masses))
        towards = kernel @ target / fitted - 1
        with np.errstate(divide="ignore", invalid="ignore"):
            lengths = [h for h in 0.5 ** np.arange(25) if weight @ np.log1p(h * towards) > 0]
        if not lengths:
            break
        masses = masses + lengths[0] * (target - masses)
    return _merged(candidates, masses, 1e-4 / weight.sum())


def _merged(candidates: Floats, masses: Floats, least: float) -> tuple[Floats, Floats]:
    """A point between two candidates shares its mass with both. This joins such neighbours."""
    used = np.flatnonzero(masses > least)
    group = np.cumsum((np.diff(used, prepend=-9) > 3) | (np.append(1, used[:-1]) == 0)) - 1
    totals = np.bincount(group, masses[used]).astype(float)
    points = np.bincount(group, masses[used] * candidates[used]) / totals
    return (points, totals / totals.sum()) if points.any() else (candidates[1:2], np.ones(1))


def _as_parameters(points: Floats, masses: Floats) -> dict[str, float]:
    """The positions of the parameters of a mixture of these points."""
    start = {"frequency:0": float(np.log(masses @ points))}
    if not points[0]:
        start["frequency_zero"] = special.logit(masses[0])
        points, masses = points[1:], masses[1:]
    onward = np.cumsum(masses[::-1])[::-1]
    for k in range(1, len(points)):
        start[f"frequency_weight_{k + 1}"] = special.logit(onward[k] / onward[k - 1])
        start[f"frequency_step_{k + 1}"] = np.log(np.log(points[k] / points[k - 1]))
    return start
