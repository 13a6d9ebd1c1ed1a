"""The posterior as importance sampling sees it: its modes, and the weights of draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.importance.effects import Effects
from bayesrate.exact.importance.proposal import Proposal, student_draws, student_log_density
from bayesrate.exact.importance.unknowns import Unknowns
from bayesrate.exact.importance.weights import effective_size
from bayesrate.exact.population.many_draws import BookLikelihood
from bayesrate.exact.population.newton import maximise_density
from bayesrate.exact.population.objective import LARGE_BOOK
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.families import LogitNormal, LogNormal, Normal
from bayesrate.priors.law import Support
from bayesrate.priors.own.law import OwnLaw
from bayesrate.priors.population import Population
from bayesrate.progress import Progress

_NOT_FOUND = "Importance sampling found hardly any values that the model allows. Use mcmc."
_NORMAL_ON: dict[Support, Any] = {
    Support.POSITIVE: LogNormal,
    Support.UNIT: LogitNormal,
    Support.REAL: Normal,
}


@dataclass(frozen=True, eq=False)
class Batch:
    """`log_target` is a draw's log posterior, less the log density of its effects' proposal."""

    proposal: Proposal
    scalars: Floats
    effects: Floats
    log_target: Floats
    is_rough: bool

    @property
    def log_weights(self) -> Floats:
        return self.log_target - self.proposal.log_density(self.scalars)

    @property
    def efficiency(self) -> float:
        return effective_size(self.log_weights) / len(self.scalars)


class Target:
    """The posterior, with the effects drawn given the scalars."""

    def __init__(self, unknowns: Unknowns, parts: Parts[Patterns]) -> None:
        self.unknowns = unknowns
        self._smooth = smooth = replace(unknowns, population=_without_edges(unknowns.population))
        patterns, *totals = np.sum(parts.gather(_totals), axis=0)
        self.is_large = patterns >= LARGE_BOOK and unknowns.effect_count > 0
        start, effects = _first_guess(smooth, *totals), np.zeros(unknowns.effect_count)
        self.effects = Effects.at_mode(smooth, parts, start, effects)
        typical = unknowns.values(self.effects.scalars[None], self.effects.effects[None])
        self.likelihood = BookLikelihood(unknowns.population, parts, typical)
        self.mode = maximise_density(self.profile, self.effects.scalars)
        if unknowns.groups:  # The effects' approximation is made again at the groups' deviations.
            self.effects = Effects.at_mode(smooth, parts, self.mode.point, self.effects.effects)
            self.mode = maximise_density(self.profile, self.effects.scalars)

    def _log_target(
        self,
        unknowns: Unknowns,
        scalars: Floats,
        standard: Floats,
        is_rough: bool,
        progress: Progress | None = None,
    ) -> tuple[Floats, Floats]:
        """If it `is_rough`, the likelihood is quadratic in the effects, and visits no row."""
        effects, log_scale = self.effects.given(scalars, standard)
        with np.errstate(all="ignore"):
            logs = unknowns.log_priors(scalars, effects).sum(axis=1) + log_scale
        *seen, loss = (
            self.effects.held_back(scalars, effects) if is_rough else (scalars, effects, 0)
        )
        logs += self.likelihood(unknowns.values(*seen), progress) + loss
        return np.where(np.isfinite(logs), logs, -np.inf), effects

    def profile(self, scalars: Floats) -> Floats:
        """Laplace's approximation to the log posterior of the scalars alone."""
        central = np.zeros((len(scalars), self.unknowns.effect_count))
        return self._log_target(self._smooth, scalars, central, self.is_large)[0]

    def weigh(
        self,
        proposal: Proposal,
        count: int,
        rng: np.random.Generator,
        progress: Progress,
        is_rough: bool = False,
    ) -> Batch:
        """Rough weights serve to improve a proposal, and never for a result."""
        scalars, size = proposal.sample(count, rng), self.unknowns.effect_count
        standard = student_draws(rng, count, size, freedom := 8 + 2 * size)
        logs, effects = self._log_target(self.unknowns, scalars, standard, is_rough, progress)
        if np.isfinite(logs).sum() < 20:
            raise InputError(_NOT_FOUND)
        logs -= student_log_density((standard**2).sum(axis=1), size, freedom)
        return Batch(proposal, scalars, effects, logs, is_rough)

    def around_modes(self, starts: int, rng: np.random.Generator) -> tuple[Proposal, Proposal]:
        """Laplace's approximation at each mode that is found; and a wider one, as a safeguard."""
        first, modes = self.mode.point, [self.mode]
        if starts:
            priors = [p.hyperprior for p in self.unknowns.scalars]
            tried = np.transpose([law.sample_unconstrained(rng, 20 * starts) for law in priors])
            tried = np.clip(tried, first - 4, first + 4)
            promising = tried[np.argsort(-self.profile(tried))[:starts]]
            modes += [maximise_density(self.profile, start) for start in promising]
        centres = np.array([mode.point for mode in modes])
        roots = np.array([_root(mode.covariance) for mode in modes])
        log_masses = self.profile(centres) + np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
        if not np.isfinite(log_masses[best := log_masses.argmax()]):
            raise InputError(_NOT_FOUND)
        near = Proposal(special.softmax(log_masses / 2) + 1e-9, centres, roots)
        return near, self._safeguard(centres[best], roots[best])

    def _safeguard(self, centre: Floats, root: Floats) -> Proposal:
        """Where the likelihood levels off, the posterior reaches as far as the hyperprior does."""
        centres, roots, floor = [centre], [2.5 * root], self.profile(centre[None])[0] - 12
        for k, parameter in enumerate(self.unknowns.scalars):
            for end in parameter.hyperprior.unconstrained_at_score(np.array([-1.5, 1.5])):
                move = np.eye(len(centre))[k] * (end - centre[k])
                if abs(move[k]) > 6 * root[k, k] and self.profile((centre + move)[None])[0] > floor:
                    centres.append(centre + move / 2)
                    roots.append(np.linalg.cholesky(root @ root.T + np.outer(move, move) / 4))
        return Proposal(np.full(len(roots), 1 / len(roots)), np.array(centres), np.array(roots))


def _root(covariance: Floats) -> Floats:
    """Its Cholesky root, with a deviation of 3 in any direction that is flat."""
    spread = np.nan_to_num(covariance) + 9 * np.diag(np.isnan(np.diag(covariance)))
    variances, directions = np.linalg.eigh(spread)
    return np.linalg.cholesky((directions * np.clip(variances, 1e-12, 9)) @ directions.T)


def _without_edges(population: Population) -> Population:
    """Newton's method stalls at the end of a hyperprior's range, so it is given a normal one."""
    laws = dict(population.hyperpriors)
    for name, law in population.hyperpriors.items():
        if isinstance(law, OwnLaw) and law.tabulated[0].is_cut:
            low, middle, high = law.unconstrained_at_score(np.array([-1.0, 0.0, 1.0])).tolist()
            laws[name] = _NORMAL_ON[law.support](middle, (high - low) / 2)
    return replace(population, hyperpriors=laws)


def _totals(patterns: Patterns) -> list[float]:
    columns = patterns.exposure, patterns.claims, patterns.by_class[:, 0], patterns.large
    return [len(patterns), *(float(patterns.weight @ column) for column in columns)]


def _first_guess(
    unknowns: Unknowns, exposure: float, claims: float, smallest: float, largest: float
) -> Floats:
    population = unknowns.population
    guess = {p.name: float(p.hyperprior.unconstrained_at_score(0.0)) for p in unknowns.scalars}
    if not population.own_densities():  # A vague hyperprior's median is nowhere near the data.
        guess = {name: float(np.clip(position, -2, 2.5)) for name, position in guess.items()}
    if population.has_level("frequency"):
        guess["frequency_mean"] = float(np.log((claims + 0.5) / exposure))
    if population.share and population.has_level("share"):
        guess[population.level("share")] = np.log((largest + 0.5) / (smallest + 0.5))
    return np.array(list(guess.values()))
