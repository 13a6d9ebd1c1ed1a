"""Importance sampling of a portfolio's posterior. It shares no density with the PyMC models.

1. Newton's method finds the posterior's modes.
2. The scalar parameters are drawn from Student's t laws around those, and the effects from their
   normal approximation given the scalars.
3. Each draw is weighed by its posterior density over its density of being drawn.
4. While the weights are uneven, the t laws are fitted again to all the draws so far (Cornuet et al.
   2012). The result uses only draws of the best proposal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.importance.effects import Effects
from bayesrate.exact.importance.proposal import Proposal, student_draws, student_log_density
from bayesrate.exact.importance.unknowns import Unknowns
from bayesrate.exact.importance.weights import Importance, effective_size, pareto_k
from bayesrate.exact.population.many_draws import BookLikelihood
from bayesrate.exact.population.newton import maximise_density
from bayesrate.exact.quadrature.kernels import log_sum
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.policies import Values, select
from bayesrate.priors.population import Population

MOST_EFFECTS = 1000
# The work that all the draws may take, in the units of `BookLikelihood.cost`.
_BUDGET = 3e8
_MOST_DRAWS, _ROUNDS = 100_000, 14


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


@dataclass(frozen=True, eq=False)
class _Batch:
    """`log_target` is a draw's log posterior, less the log density of its effects' proposal."""

    proposal: Proposal
    scalars: Floats
    effects: Floats
    log_target: Floats

    @property
    def log_weights(self) -> Floats:
        return self.log_target - self.proposal.log_density(self.scalars)

    @property
    def efficiency(self) -> float:
        return effective_size(self.log_weights) / len(self.scalars)


def importance_sample(
    population: Population, tariff: Tariff, patterns: Patterns, wanted: int, seed: int
) -> WeightedDraws:
    """Weigh draws until they are worth `wanted` independent ones, or cost too much."""
    unknowns, rng = Unknowns(population, tariff), np.random.default_rng(seed)
    if unknowns.effect_count > MOST_EFFECTS:
        raise InputError(
            f"Importance sampling cannot weigh {unknowns.effect_count:,} effects at once: its "
            f"limit is {MOST_EFFECTS:,}. Use the method mcmc."
        )
    target = _Target(unknowns, patterns)
    affordable = int(np.clip(_BUDGET / target.likelihood.cost, 2 * wanted, _MOST_DRAWS))
    best = _adapted(target, affordable, rng)
    more = int(min(1.1 * wanted / best.efficiency, affordable)) - len(best.scalars)
    batches = [best, *([target.weigh(best.proposal, more, rng)] if more > 0 else [])]
    scalars, effects, log_weights = (
        np.concatenate([getattr(batch, name) for batch in batches])
        for name in ("scalars", "effects", "log_weights")
    )
    mass = special.softmax(log_weights)
    kept = mass > 1e-10
    values = unknowns.values(scalars[kept], effects[kept])
    return WeightedDraws(values, mass[kept] / mass[kept].sum(), Importance.of(log_weights))


class _Target:
    """The posterior, with the effects drawn given the scalars."""

    def __init__(self, unknowns: Unknowns, patterns: Patterns) -> None:
        self.unknowns, self.likelihood = unknowns, BookLikelihood(unknowns.population, patterns)
        start, effects = _first_guess(unknowns, patterns), np.zeros(unknowns.effect_count)
        # The effects' approximation is made again once the groups' deviations are known.
        for _ in range(2 if unknowns.groups else 1):
            self.effects = Effects.at_mode(unknowns, patterns, start, effects)
            self.mode = maximise_density(self.profile, self.effects.scalars)
            start, effects = self.mode.point, self.effects.effects

    def _log_target(self, scalars: Floats, standard: Floats) -> tuple[Floats, Floats]:
        effects, log_scale = self.effects.given(scalars, standard)
        with np.errstate(all="ignore"):
            logs = self.unknowns.log_priors(scalars, effects).sum(axis=1) + log_scale
        logs += self.likelihood(self.unknowns.values(scalars, effects))
        return np.where(np.isfinite(logs), logs, -np.inf), effects

    def profile(self, scalars: Floats) -> Floats:
        """Laplace's approximation to the log posterior of the scalars alone."""
        return self._log_target(scalars, np.zeros((len(scalars), self.unknowns.effect_count)))[0]

    def weigh(self, proposal: Proposal, count: int, rng: np.random.Generator) -> _Batch:
        scalars, size = proposal.sample(count, rng), self.unknowns.effect_count
        standard = student_draws(rng, count, size, freedom := 8 + 2 * size)
        logs, effects = self._log_target(scalars, standard)
        logs -= student_log_density((standard**2).sum(axis=1), size, freedom)
        return _Batch(proposal, scalars, effects, logs)


def _first_guess(unknowns: Unknowns, patterns: Patterns) -> Floats:
    population, weight = unknowns.population, patterns.weight
    guess = {p.name: float(p.hyperprior.unconstrained_at_score(0.0)) for p in unknowns.scalars}
    if not population.own_densities():  # A vague hyperprior's median is nowhere near the data.
        guess = {name: float(np.clip(position, -2, 2.5)) for name, position in guess.items()}
    totals = np.log(weight @ patterns.by_class + 0.5)
    if population.has_level("frequency"):
        rate = (weight @ patterns.claims + 0.5) / (weight @ patterns.exposure)
        guess["frequency_mean"] = float(np.log(rate))
    if population.share and population.has_level("share"):
        guess[population.level("share")] = totals[-1] - totals[0]
    return np.array(list(guess.values()))


def _around_modes(
    target: _Target, starts: int, rng: np.random.Generator
) -> tuple[Proposal, Proposal]:
    """Laplace's approximation at each mode that is found; and a wider proposal, as a safeguard."""
    first, size = target.mode.point, len(target.mode.point)
    modes = [target.mode]
    if starts:
        priors = [p.hyperprior for p in target.unknowns.scalars]
        tried = np.transpose([law.sample_unconstrained(rng, 20 * starts) for law in priors])
        tried = np.clip(tried, first - 4, first + 4)
        promising = tried[np.argsort(-target.profile(tried))[:starts]]
        modes += [maximise_density(target.profile, start) for start in promising]
    centres, roots = np.array([mode.point for mode in modes]), []
    for mode in modes:
        spread = np.nan_to_num(mode.covariance) + 9 * np.diag(np.isnan(np.diag(mode.covariance)))
        variances, directions = np.linalg.eigh(spread)
        roots.append(np.linalg.cholesky((directions * np.clip(variances, 1e-12, 9)) @ directions.T))
    heights = target.profile(centres)
    log_masses = heights + np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
    near = Proposal(special.softmax(log_masses / 2) + 1e-9, centres, np.array(roots))
    centre, root = centres[best := log_masses.argmax()], roots[best]
    # Where the likelihood levels off, the posterior reaches as far as the hyperprior does.
    wide = [(centre, 2.5 * root)]
    for k, parameter in enumerate(target.unknowns.scalars):
        for end in parameter.hyperprior.unconstrained_at_score(np.array([-1.5, 1.5])):
            move = np.eye(size)[k] * (end - centre[k])
            if (
                abs(move[k]) > 6 * root[k, k]
                and target.profile((centre + move)[None])[0] > heights[best] - 12
            ):
                wide.append(
                    (
                        centre + move / 2,
                        np.linalg.cholesky(root @ root.T + np.outer(move, move) / 4),
                    )
                )
    return near, Proposal(
        np.full(len(wide), 1 / len(wide)), *map(np.array, zip(*wide, strict=True))
    )


def _adapted(target: _Target, affordable: int, rng: np.random.Generator) -> _Batch:
    """A batch of draws from the best proposal that is found."""
    population, size = target.unknowns.population, len(target.mode.point)
    may_have_modes = population.is_mixture or bool(population.own_densities())
    near, wide = _around_modes(
        target, (6 if population.is_mixture else 3) * may_have_modes * (affordable > 20_000), rng
    )
    count = int(np.clip(affordable / 12, 500, 400 * size))
    share = min(0.06 + 0.02 * len(wide.weights), 0.15)
    batches = [target.weigh(near.joined(wide, share), count, rng)]
    while len(batches) < min(_ROUNDS, max(3, affordable // count)):
        found = [batch.efficiency for batch in batches]
        is_steady = pareto_k(batches[-1].log_weights) < 0.4
        has_stalled = len(found) > 3 and 0.15 < max(found) < 1.1 * max(found[:-2])
        # Laplace's approximation misses skewness, and so has to be very good to be left as it is.
        if is_steady and (has_stalled or found[-1] > (0.5 if found[1:] else 0.85)):
            break
        scalars = np.concatenate([batch.scalars for batch in batches])
        drawn_from = log_sum(
            np.array([batch.proposal.log_density(scalars) for batch in batches]), 0
        )
        logs = np.concatenate([batch.log_target for batch in batches]) - drawn_from
        # While a few draws have all the weight, the proposal moves only part of the way to them.
        power = next(
            (p for p in 0.7 ** np.arange(40) if effective_size(p * logs) > 20 * size), 1e-9
        )
        components = int(
            np.clip(effective_size(power * logs) / (12 * size), 1, 2 + 3 * len(batches))
        )
        fitted = Proposal.fitted(scalars, special.softmax(power * logs), components, rng)
        spread = Proposal(fitted.weights, fitted.centres, 2 * fitted.roots)
        batches.append(
            target.weigh(fitted.joined(spread, 0.15).joined(wide, share / 2), count, rng)
        )
    # The batch that looked best may merely have missed its large weights, so it is drawn again.
    best = max(batches[1:][-3:] or batches, key=lambda batch: batch.efficiency)
    return best if len(batches) <= 2 else target.weigh(best.proposal, count, rng)
