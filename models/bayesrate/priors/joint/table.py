"""`JointTable`: a joint law at one set of its parameters, as numbers on a grid.

It is the law of log θ1, and at each node of that the law of logit θ2 given it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.priors.grids.interpolation import interpolation_error, signed_interpolation_error
from bayesrate.priors.joint.rulers import DEPTH, End, Ruler

# Stands for the log of a density of zero, so that a table can be interpolated.
FLOOR = -2000.0
# Draws and correlations come from a grid that is this many times finer.
_FINER = 4


def log_total(logs: Floats) -> Floats:
    """log Σ e^logs along the last axis."""
    top = np.maximum(logs.max(axis=-1, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(np.maximum(logs - top, -700)).sum(axis=-1)) + logs.max(axis=-1)


def probabilities(logs: Floats) -> Floats:
    """e^logs, made to add up to 1 along the last axis. Tiny ones, which are slow, become 0."""
    logs = logs - logs.max(axis=-1, keepdims=True)
    masses = np.exp(np.maximum(logs, -300)) * (logs > -300)
    return masses / masses.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class JointTable:
    """Log densities at the nodes of `frequency` and `share`.

    Attributes
    ----------
    margin
        That of log θ1.
    conditional
        By (frequency node, share node): that of logit θ2 given θ1.
    """

    frequency: Ruler
    share: Ruler
    margin: Floats
    conditional: Floats

    @property
    def is_law(self) -> bool:
        """False at parameters where there is no density anywhere."""
        return bool(self.margin.max() > FLOOR)

    @cached_property
    def log_masses(self) -> Floats:
        """The log probability of each frequency node."""
        masses = self.frequency.log_masses(self.margin)
        return masses - log_total(masses)

    @cached_property
    def given(self) -> Floats:
        """By (frequency node, share node): the probability of the second, given the first."""
        return self._by_row[0]

    @cached_property
    def _by_row(self) -> tuple[Floats, Floats]:
        """`given`, and the log of what each of its rows added up to before it was scaled."""
        logs = self.share.log_masses(self.conditional)
        top = logs.max(axis=1)
        logs -= top[:, None]
        masses = np.exp(np.maximum(logs, -300, out=logs), out=logs)
        totals = masses.sum(axis=1)
        return masses / totals[:, None], np.log(totals) + top

    def log_given(self, frequencies: Floats | None, shares: Ruler, offset: float = 0.0) -> Floats:
        """The log of `given` at other positions, for a policy whose logit share has this offset.

        `shares` must span the whole table. Beyond the table's frequencies, the share keeps the law
        that it has at their end.
        """
        heights, own, wanted = self.conditional, self.share, shares.positions - offset
        if frequencies is not None:
            heights = self.frequency.read(heights.T, frequencies).T
        found = own.read(heights, wanted)
        for end, gap in ((0, own.low - wanted), (-1, wanted - own.high)):
            if (beyond := gap > 1e-12).any():
                decay = own.decay(heights, end)[:, None] if own.ends[end] is End.TAIL else 1e30
                found[:, beyond] -= decay * gap[beyond]
        masses = shares.log_masses(found)
        return masses - log_total(masses)[:, None]

    @cached_property
    def _by_claims(self) -> Floats:
        """The frequency nodes' probabilities, less those of policies that hardly ever claim."""
        at = self.frequency.positions
        median = at[np.searchsorted(np.exp(self.log_masses).cumsum(), 0.5)]
        # Under a very skewed law, even the median policy hardly ever claims.
        middle = np.maximum(median, np.minimum(log_total(self.log_masses + at) - 2, -5))
        return probabilities(self.log_masses + special.log_expit(at - middle - 2))

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The integral of the margin, and the mean of those of the share. Both should be one."""
        of_margin = log_total(self.frequency.log_masses(self.margin))
        of_share = self._by_claims @ np.exp(np.minimum(self._by_row[1], 50))
        return float(np.exp(np.minimum(of_margin, 50))), float(of_share)

    @cached_property
    def roughness(self) -> tuple[float, float]:
        """About the relative error that each side's nodes leave in an integral."""
        mass = self._by_claims[:, None] * self.given
        found = []
        for axis, ruler in enumerate((self.frequency, self.share)):
            masses, heights = (a if axis else a.T for a in (mass, self.conditional))
            # A rule's error is below the square of its ripple.
            waves = (masses if axis else masses.sum(axis=0)) @ ruler.ripple
            gap = np.linalg.norm(waves, axis=-1).sum()
            # Every third line of the table shows well enough how it interpolates.
            between = np.minimum(np.abs(heights[::3] @ _differences(ruler.count)), 1)
            found.append(gap**2 + 3 * (masses[::3] * between).sum())
        of_margin = (
            np.exp(self.log_masses) @ np.minimum(interpolation_error(self.margin[None]), 1)[0]
        )
        return float(found[0] + of_margin), float(found[1])

    @property
    def errors(self) -> list[float]:
        """The same, with any mass that the nodes have missed."""
        return [a + abs(total - 1) for a, total in zip(self.roughness, self.totals, strict=True)]

    @property
    def error(self) -> float:
        return sum(self.errors)

    @cached_property
    def profiles(self) -> tuple[Floats, Floats]:
        """For each side: how much each node matters, as a logarithm whose top is 0."""
        plain, squared = self.margin, self.margin + 2 * self.frequency.positions
        first = np.maximum(plain - plain.max(), squared - squared.max() - 0.7 * DEPTH)
        first[self.margin <= FLOOR] = -np.inf
        heights = np.where(self.conditional > FLOOR, self.conditional, -np.inf)
        second = (first[:, None] + heights).max(axis=0)
        return first, second - np.maximum(second.max(), -1e300)

    @property
    def bulks(self) -> tuple[Floats, Floats]:
        """For each side: the log density of the policies that have claims."""
        with np.errstate(divide="ignore"):
            return self.margin, (np.log(self._by_claims)[:, None] + self.conditional).max(axis=0)

    def share_margin(self) -> tuple[Floats, list[float]]:
        """The log density of logit θ2, and the decay at each end that gives its tail's mass."""
        weights = self.log_masses - self._by_row[1]
        heights = log_total(self.conditional.T + weights)
        tails = [log_total(self.share.log_tail(self.conditional, k) + weights) for k in (0, -1)]
        decay = [
            np.exp(heights[k] - tail) if tail > -np.inf else self.share.decay(heights, k)
            for k, tail in zip((0, -1), tails, strict=True)
        ]
        return heights, [float(each) for each in decay]

    def _fine_masses(self) -> Floats:
        rows, columns = self.frequency.finer(_FINER), self.share.finer(_FINER)
        margin = probabilities(rows.log_masses(self.frequency.read(self.margin, rows.positions)))
        return margin[:, None] * np.exp(np.maximum(self.log_given(rows.positions, columns), -300))

    def sample(self, count: int, rng: np.random.Generator) -> list[Floats]:
        """Draws of log θ1 and of logit θ2, spread evenly within the cells of a fine grid."""
        masses = self._fine_masses()
        reached = masses.cumsum()
        cells = np.unravel_index(
            reached.searchsorted(rng.random(count) * reached[-1]), masses.shape
        )
        return [
            ruler.span.at(np.clip((cell + rng.random(count) - 0.5) / (size - 1), 0, 1))
            for ruler, cell, size in zip(
                (self.frequency, self.share), cells, masses.shape, strict=True
            )
        ]

    @cached_property
    def correlation(self) -> float:
        """That of the two normal scores, to about three digits."""
        masses, scores = self._fine_masses(), []
        for margin in (masses.sum(axis=1), masses.sum(axis=0)):
            score = special.ndtri(np.clip(margin.cumsum() - margin / 2, 1e-15, 1 - 1e-15))
            score -= margin @ score
            scores.append(score / np.sqrt(margin @ score**2))
        return float(scores[0] @ masses @ scores[1])

    def rounded(self) -> "JointTable":
        """The table as a file holds it: the large part has seven digits."""
        return replace(self, conditional=self.conditional.astype(np.float32).astype(float))

    def halved(self) -> "JointTable":
        """The table on every other node, which is good to about four digits."""
        rows, columns = (replace(r, count=r.count // 2 + 1) for r in (self.frequency, self.share))
        return JointTable(rows, columns, self.margin[::2], self.conditional[::2, ::2])


@cache
def _differences(count: int) -> Floats:
    """The matrix whose product with a line of a table is its signed `interpolation_error`."""
    return signed_interpolation_error(np.eye(count))


def as_arrays(parameters: Floats, tables: Sequence[JointTable]) -> dict[str, Any]:
    """Tables of any sizes, end to end, with the values of the parameters of each."""
    return {
        "parameters": parameters,
        "rulers": np.array([[t.frequency.numbers(), t.share.numbers()] for t in tables]),
        "margins": np.concatenate([t.margin for t in tables]),
        "conditionals": np.concatenate([t.conditional.ravel() for t in tables], dtype=np.float32),
    }


def from_arrays(arrays: Mapping[str, Any]) -> list[JointTable]:
    rulers = [[*map(Ruler.from_numbers, pair)] for pair in arrays["rulers"]]
    margins = np.split(arrays["margins"], np.cumsum([x.count for x, _ in rulers])[:-1])
    sizes = np.cumsum([x.count * y.count for x, y in rulers])
    conditionals = np.split(arrays["conditionals"].astype(float), sizes[:-1])
    return [
        JointTable(x, y, margin.reshape(x.count), conditional.reshape(x.count, y.count))
        for (x, y), margin, conditional in zip(rulers, margins, conditionals, strict=True)
    ]
