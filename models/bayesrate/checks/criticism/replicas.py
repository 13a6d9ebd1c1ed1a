"""Tables of (claims, large claims) that a portfolio could have shown, given its parameters.

Ordinary policies are not simulated one by one: their cell probabilities are integrated, and the
table is drawn from those. So the cost does not grow with the number of policies.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.checks.criticism.cells import Cells
from bayesrate.errors import InputError
from bayesrate.exact.quadrature.kernels import log_choose
from bayesrate.exact.quadrature.score_nodes import log_copula, score_nodes
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.policies import Values, count_draws, offset_of, rated_exposure, select
from bayesrate.priors.population import Population
from bayesrate.priors.splits import split_counts

# Counts below this are integrated. Where more occur, policies that expect a claim are simulated.
FEW_CLAIMS = 32
MAX_FLEETS = 2_000_000
# Policies are pooled within these bands of expected claims. That widens the intervals a little.
_BANDS = np.array([0.1, 0.3, 0.7, 1.5, 3, 6, 12])


@dataclass(frozen=True, eq=False)
class Replicator:
    """Repeats a book: each policy keeps its exposure and factors, and draws a new θ."""

    population: Population
    patterns: Patterns

    @cached_property
    def is_fleet(self) -> np.ndarray:
        claims, exposure, weight = (
            self.patterns.claims,
            self.patterns.exposure,
            self.patterns.weight,
        )
        if claims.max() < FEW_CLAIMS:
            return np.zeros(len(claims), dtype=bool)
        is_fleet = (exposure * (weight @ claims) > weight @ exposure) | (weight.sum() <= 4000)
        if weight @ is_fleet > MAX_FLEETS:
            raise InputError(
                f"A predictive check simulates at most {MAX_FLEETS:,} policies with many claims. "
                "Fit and check a sample of the book."
            )
        return is_fleet

    @cached_property
    def fleets(self) -> Ints:
        """The pattern of each policy that is simulated on its own."""
        chosen = np.flatnonzero(self.is_fleet)
        return np.repeat(chosen, np.round(self.patterns.weight[chosen]).astype(int))

    @cached_property
    def cells(self) -> Cells:
        claims = self.patterns.claims
        end = int(claims.max()) + 1
        if claims[self.is_fleet].max(initial=0) < FEW_CLAIMS:
            end = min(end, FEW_CLAIMS)
        large = self.patterns.large * (self.population.share is not None)
        return Cells.around(claims, large, self.patterns.weight, end)

    def tables(self, values: Values, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Under one draw of the parameters: the expected table, and `count` replicas of it."""
        exposure = rated_exposure(values, self.patterns)[:, 0]
        offset, rating = np.zeros(len(exposure)), self.patterns.rating
        if rating and self.population.share_formula:
            offset = offset_of(values, "share", rating.share_factors)[:, 0]
        scalars = {name: column[0] for name, column in values.items()}
        replicas = self._simulated(scalars, exposure, offset, count, rng)
        expected = replicas.mean(axis=0)
        if not self.is_fleet.all():
            for band in self._integrated(scalars, exposure, offset):
                if policies := round(band.sum()):
                    replicas += rng.multinomial(policies, band / band.sum(), count)
                expected += band
        return expected, replicas

    def _simulated(
        self, values: Values, exposure: Floats, offset: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        if not len(fleets := self.fleets):
            return np.zeros((count, len(self.cells)))
        prior = self.population.prior(values, 0.0, offset[fleets])
        frequency, share = prior.sample((count, len(fleets)), rng)
        claims = rng.poisson(np.minimum(exposure[fleets] * frequency, 1e15))
        sized = np.floor(claims * self._sized_fraction[fleets] + rng.random(claims.shape))
        large = rng.binomial(np.minimum(sized.astype(np.int64), claims), share)
        return np.array(list(map(self.cells.count, claims, large)))

    @cached_property
    def _sized_fraction(self) -> Floats:
        """Per pattern: the part of its claims with a known size; without claims, the book's."""
        claims, weight = self.patterns.claims, self.patterns.weight
        sized = self.patterns.large + self.patterns.small
        overall = weight @ sized / total if (total := weight @ claims) else 1.0
        return np.where(claims > 0, sized / np.maximum(claims, 1), overall)

    @cached_property
    def _counts(self) -> Ints:
        """The claim counts that are integrated. The last stands for all higher ones too."""
        return np.arange(min(self.cells.claims[-1], FEW_CLAIMS) + 1)

    @cached_property
    def _placement(self) -> Floats:
        """By (claims, large, small), then cell: the factor of θ2^large (1 − θ2)^small.

        Sizes go unrecorded as often as they did among policies with as many claims.
        """
        patterns, counts = self.patterns, self._counts
        seen, few = np.zeros((len(counts), 2 * len(counts))), patterns.claims < len(counts)
        at = patterns.claims[few], (patterns.large + patterns.small)[few]
        np.add.at(seen, at, patterns.weight[few])
        unseen = counts[~seen.any(axis=1)]
        usual = np.average(self._sized_fraction, weights=patterns.weight)
        seen[unseen, np.round(unseen * usual).astype(int)] = 1
        claims, large, small = np.indices((len(counts),) * 3).reshape(3, -1)
        chance = seen[claims, large + small] / seen.sum(axis=1)[claims]
        placement = np.zeros((len(claims), len(self.cells)))
        placement[np.arange(len(claims)), self.cells.find(claims, large)] = chance * np.exp(
            log_choose(large + small, large)
        )
        return placement

    def _integrated(self, values: Values, exposure: Floats, offset: Floats) -> Floats:
        """By (band, cell): the expected number of ordinary policies."""
        mean = min(self.population.level_value("frequency", values), 1e100)
        log_exposure = np.log(np.maximum(exposure, 1e-10 / mean))
        if self.population.share_formula:
            # Spend the grid where the share is neither 0 nor 1.
            level = self.population.centres(values)[-1][0]
            reach = 12 + 3 * sum(v for k, v in values.items() if k.startswith("share_s"))
            reach = reach if self.population.has_level("share") else 40
            offset = np.clip(offset, -reach - level, reach - level)
        weight = self.patterns.weight * ~self.is_fleet
        log_exposures, offsets, policies = _on_grid(log_exposure, offset, weight)
        frequency = self.population.frequency_law(values)
        positions, mass = score_nodes(frequency)
        means = np.exp(np.clip(log_exposures[:, None, None] + positions, -300, 300))
        steps = means / np.maximum(self._counts, 1)[:, None]
        steps[:, 0] = np.exp(-means[:, 0])
        poisson = np.cumprod(np.minimum(steps, 1e9), axis=1)
        poisson[:, -1] = np.maximum(1 - poisson[:, :-1].sum(axis=1), 0)
        band = np.searchsorted(_BANDS, np.exp(log_exposures) * mean)
        by_band = (np.unique(band)[:, None] == band)[:, None, :] * policies.T
        # By (band, offset, claims, frequency node).
        joint = np.tensordot(by_band, poisson * mass, 1)
        shares, given = self._shares(values, offsets, positions)
        joint = joint @ given if self.population.correlated else joint.sum(-1)[..., None] * given
        joint = joint.transpose(0, 2, 1, 3).reshape(len(by_band), len(self._counts), 1, -1)
        large, small = (special.expit(s * shares.ravel()) ** self._counts[:, None] for s in (1, -1))
        table = ((joint * large) @ small.T).reshape(len(by_band), -1) @ self._placement
        table[:, 0] += by_band.sum(axis=(1, 2)) * max(1 - mass.sum(), 0)  # A mass at zero.
        return table

    def _shares(self, values: Values, offsets: Floats, first: Floats) -> tuple[Floats, Floats]:
        """Logit shares by (offset, node), and their probabilities at these log frequencies."""
        if self.population.share is None:
            return np.zeros((1, 1)), np.ones(1)
        if isinstance(prior := self.population.prior(values), DependentPrior):
            table = prior.joint.table(tuple(map(float, prior.values)))
            given = np.exp(table.log_given(first, table.share))
            return table.share.positions + offsets[:, None], given
        law = self.population.share_law(values, offsets[:, None])
        positions, mass = score_nodes(law)
        if not self.population.correlated:
            return positions, mass
        scores = prior.frequency.normal_score(first)
        joined = log_copula(values["correlation"], scores, law.normal_score(positions))
        return positions, special.softmax(np.log(mass) + joined, axis=-1)


def repeat_split(
    population: Population,
    values: Values,
    patterns: Patterns,
    split: int,
    cells: Cells,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """About `count` tables of a middle class, in which a policy keeps its claims up to that class.

    The splits are independent of each other and of the frequency, so that loses nothing.
    """
    claims = np.add(*split_counts(patterns.by_class)[split])
    if patterns.weight @ (claims > 0) > MAX_FLEETS:
        raise InputError(
            f"A predictive check of several classes simulates at most {MAX_FLEETS:,} policies "
            "with claims. Fit and check a sample of the book."
        )
    policies = np.repeat(np.arange(len(claims)), (patterns.weight * (claims > 0)).astype(int))
    factors = patterns.share_factors[policies]
    tables, draws, sized = [], count_draws(values), claims[policies]
    for draw in (select(values, k) for k in range(draws)):
        law = population.laws("share", draw, offset_of(draw, "share", factors))[split]
        for _ in range(count // draws):
            tables.append(cells.count(sized, rng.binomial(sized, law.sample(len(sized), rng))))
    return np.array(tables) + cells.count([0], [0], [patterns.weight @ (claims == 0)])


def _on_grid(log_exposure: Floats, offset: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Share each policy between its neighbours on a grid, so that the means are kept."""
    exposures, row, down = _neighbours(log_exposure, 0.03, 1000)
    offsets, column, right = _neighbours(offset, 0.15, 30)
    policies = np.zeros(len(exposures) * len(offsets))
    columns: list[Numbers] = [1 - right, right] if len(offsets) > 1 else [1.0]
    for i, by_row in enumerate((1 - down, down)[: len(exposures)]):
        for j, by_column in enumerate(columns):
            at = (row + i) * len(offsets) + column + j
            policies += np.bincount(at, weight * by_row * by_column, len(policies))
    table = policies.reshape(len(exposures), -1)
    used = table.any(axis=1)
    return exposures[used], offsets, table[used]


def _neighbours(logs: Floats, step: float, most: int) -> tuple[Floats, Ints, Floats]:
    """A grid, each value's lower neighbour, and the part of it that goes to the upper one."""
    low, span = logs.min(), np.ptp(logs)
    if span == 0:
        return logs[:1], np.zeros(len(logs), dtype=np.int64), np.zeros(len(logs))
    count = min(int(np.ceil(span / step)), most)
    lower = np.minimum(((logs - low) * (count / span)).astype(np.int64), count - 1)
    grid = low + np.arange(count + 1) * (span / count)
    return grid, lower, np.clip(np.expm1(logs - grid[lower]) / np.expm1(span / count), 0, 1)
