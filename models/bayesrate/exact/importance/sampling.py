"""Importance sampling of a portfolio's posterior. It shares no density with the PyMC models.

1. Newton's method finds the posterior's modes.
2. The scalar parameters are drawn from Student's t laws around those, and the effects from their
   normal approximation given the scalars.
3. Each draw is weighed by its posterior density over its density of being drawn.
4. While the weights are uneven, the t laws are fitted again to all the draws so far (Cornuet et al.
   2012). The result uses only draws of the best proposal.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.importance.proposal import Proposal
from bayesrate.exact.importance.target import Batch, Target
from bayesrate.exact.importance.unknowns import Unknowns
from bayesrate.exact.importance.weights import (
    MAX_PARETO_K,
    MIN_ESS,
    Importance,
    effective_size,
    pareto_k,
)
from bayesrate.exact.quadrature.kernels import log_sum
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns, in_runs
from bayesrate.priors.policies import Values, select
from bayesrate.priors.population import Population
from bayesrate.progress import Progress

MOST_EFFECTS = 1000
# The work that all the draws may take, in the units of `BookLikelihood.cost`.
_BUDGET = 3e8
_FEWEST_DRAWS, _MOST_DRAWS, _ROUNDS = 100, 100_000, 14


@dataclass(frozen=True, eq=False)
class WeightedDraws:
    """Draws by name, the probability of each, and the verdict on them."""

    values: Values
    mass: Floats
    importance: Importance

    def resampled(self, count: int) -> dict[str, Floats]:
        """Equally likely draws, each as often as its mass asks, in no order."""
        chosen = np.searchsorted(np.cumsum(self.mass), (np.arange(count) + 0.5) / count)
        return select(self.values, np.random.default_rng(0).permutation(chosen))


def importance_sample(
    population: Population,
    tariff: Tariff,
    patterns: Patterns | Parts[Patterns],
    wanted: int,
    seed: int,
    progress: bool = False,
) -> WeightedDraws:
    """Weigh draws until they are worth `wanted` independent ones, or cost too much."""
    unknowns, rng = Unknowns(population, tariff), np.random.default_rng(seed)
    if unknowns.effect_count > MOST_EFFECTS:
        raise InputError(
            f"Importance sampling cannot weigh {unknowns.effect_count:,} effects at once: its "
            f"limit is {MOST_EFFECTS:,}. Use the method mcmc."
        )
    target = Target(unknowns, in_runs(patterns))
    fewest = (4 if target.is_large else 2) * wanted
    if population.is_joint:  # A user's parameters for both sides often lie along a curved ridge.
        fewest = max(fewest, 12_000)
    affordable = int(np.clip(_BUDGET / target.likelihood.cost, fewest, _MOST_DRAWS))
    # A proposal that was adapted to rough weights may fail under exact ones.
    for is_rough in (True, False) if target.is_large and not population.is_mixture else (False,):
        with Progress("Adapting the proposal", affordable, progress) as bar:
            best = _adapted(target, is_rough, affordable, rng, bar)
        with Progress("Weighing draws", wanted, progress) as bar:
            batches = _enough(target, best, wanted, affordable, rng, bar)
        scalars, effects, log_weights = (
            np.concatenate([getattr(batch, name) for batch in batches])
            for name in ("scalars", "effects", "log_weights")
        )
        importance = Importance.of(log_weights)
        if importance.pareto_k <= MAX_PARETO_K and importance.ess >= min(wanted / 2, MIN_ESS):
            break
    mass = special.softmax(log_weights)
    kept = mass > 1e-10
    values = unknowns.values(scalars[kept], effects[kept])
    return WeightedDraws(values, mass[kept] / mass[kept].sum(), importance)


def _enough(
    target: Target,
    best: Batch,
    wanted: int,
    affordable: int,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Batch]:
    """Exactly weighed batches from the best proposal."""
    batches = [] if best.is_rough else [best]
    efficiency, first = best.efficiency, sum(len(batch.scalars) for batch in batches)
    for _ in range(3):
        drawn = sum(len(batch.scalars) for batch in batches)
        needed = int(min(1.1 * wanted / efficiency, affordable))
        if drawn >= min(wanted / efficiency, affordable):
            break
        progress.advance(0, total=needed - first)
        batches.append(
            target.weigh(best.proposal, max(needed - drawn, _FEWEST_DRAWS), rng, progress)
        )
        log_weights = np.concatenate([batch.log_weights for batch in batches])
        efficiency = effective_size(log_weights) / len(log_weights)
    return batches


def _adapted(
    target: Target, is_rough: bool, affordable: int, rng: np.random.Generator, progress: Progress
) -> Batch:
    """A batch of draws from the best proposal that is found."""
    population, size = target.unknowns.population, len(target.mode.point)
    starts = 6 if population.is_mixture else 3 if population.own_densities() else 0
    near, wide = target.around_modes(starts if affordable > 20_000 else 0, rng)
    affordable = max(affordable, 3000 * size * target.is_large)
    count = int(np.clip(affordable / 12, 500, 400 * size))
    share = min(0.06 + 0.02 * len(wide.weights), 0.15)
    progress.advance(0, total=4 * count)
    weigh = partial(target.weigh, count=count, rng=rng, progress=progress, is_rough=is_rough)
    batches = [weigh(near.joined(wide, share))]
    while len(batches) < min(_ROUNDS, max(3, affordable // count)) and not _is_settled(batches):
        progress.advance(0, total=(len(batches) + 3) * count)
        batches.append(weigh(_refitted(batches, rng).joined(wide, share / 2)))
    # The batch that looked best may merely have missed its large weights, so it is drawn again.
    best = max(batches[1:][-3:] or batches, key=lambda batch: batch.efficiency)
    return best if len(batches) <= 2 else weigh(best.proposal)


def _is_settled(batches: list[Batch]) -> bool:
    found = [batch.efficiency for batch in batches]
    has_stalled = len(found) > 3 and 0.15 < max(found) < 1.1 * max(found[:-2])
    # Laplace's approximation misses skewness, and so has to be very good to be left as it is.
    is_good = found[-1] > (0.5 if found[1:] else 0.85)
    return pareto_k(batches[-1].log_weights) < 0.4 and (has_stalled or is_good)


def _refitted(batches: list[Batch], rng: np.random.Generator) -> Proposal:
    """A mixture fitted to all the draws so far, with a wider copy of itself."""
    scalars = np.concatenate([batch.scalars for batch in batches])
    densities = np.array([batch.proposal.log_density(scalars) for batch in batches])
    logs = np.concatenate([batch.log_target for batch in batches]) - log_sum(densities, 0)
    # While a few draws have all the weight, the proposal moves only part of the way to them.
    for power in 0.7 ** np.arange(60):
        if (each := effective_size(power * logs) / scalars.shape[1]) > 20:
            break
    components = int(np.clip(each / 12, 1, 2 + 3 * len(batches)))
    fitted = Proposal.fitted(scalars, special.softmax(power * logs), components, rng)
    return fitted.joined(Proposal(fitted.weights, fitted.centres, 2 * fitted.roots), 0.15)
