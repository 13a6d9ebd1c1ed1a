"""A user's density at some values of its parameters, as a table of numbers.

Nothing is assumed of its shape. It is searched for, and then tabulated on more and more nodes,
until it integrates to one and interpolates well. Moments, quantiles and tails come from the table,
and so do all prices. That is why a saved fit needs no code.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.priors.grids.interpolation import interpolate, interpolation_error
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Support
from bayesrate.priors.own.search import REACH, RowDensity, as_span, find_span, tail_rates

FEWEST_NODES = 257
_MOST_NODES, _MOST_CELLS = 8193, 2_200_000
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Tables:
    """Arrays with a row for each set of parameter values.

    Attributes
    ----------
    parameters
        By (row, parameter).
    span
        By (row, field): the centre, scale and ends of the nodes.
    is_bound
        By (row, end): whether the law's support stops there.
    log_density
        By (row, node): that of log θ or logit θ.
    tail_rate
        As `Law.tail_rate`.
    known_decay
        As `decay`, for a margin whose tails are known from its joint law.
    """

    parameters: Floats
    span: Floats
    is_bound: np.ndarray
    log_density: Floats
    tail_rate: Floats
    known_decay: Floats | None = None

    @classmethod
    def of(
        cls, parameters: Floats, density: RowDensity, hint: Floats, support: Support
    ) -> "Tables":
        """`hint` is a position in each row at which the density may be positive."""
        span, is_bound = find_span(density, hint, REACH[support])
        rate, count = tail_rates(density, span, is_bound, support), FEWEST_NODES
        while True:
            positions = as_span(span, is_bound.any()).rule(count)[0]
            tables = cls(parameters, span, is_bound, density(positions), rate)
            count = 2 * count - 1
            is_full = count > _MOST_NODES or count * len(span) > _MOST_CELLS
            if is_full or not (tables.error > _TOLERANCE).any():
                return tables

    def arrays(self) -> dict[str, Any]:
        """The fields as numbers, which a file can hold."""
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: 1.0 * values for name, values in found.items() if values is not None}

    def arrays_of(self, row: int) -> dict[str, Any]:
        """The same for one row alone."""
        own = {name: rows[[row]] for name, rows in self.arrays().items()}
        # The nodes are crowded to the ends in every row, or in none.
        if self.is_cut and not own["is_bound"].any():
            own["is_bound"] = np.ones((1, 2))
        return own

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Tables":
        found: dict[str, Any] = {
            name: np.asarray(values, dtype=float) for name, values in arrays.items()
        }
        return cls(**found | {"is_bound": found["is_bound"] > 0})

    @property
    def nodes(self) -> int:
        return self.log_density.shape[1]

    @cached_property
    def is_cut(self) -> bool:
        return bool(self.is_bound.any())

    def span_at(self, row: Ints) -> Span:
        centre, scale, low, high = np.moveaxis(self.span[row], -1, 0)
        return Span(centre, scale, low, high, self.is_cut)

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        return as_span(self.span, self.is_cut).rule(self.nodes)

    @cached_property
    def decay(self) -> Floats:
        """By (row, end): how fast the log density falls beyond the table."""
        if self.known_decay is not None:
            return np.where(self.is_bound, np.inf, np.maximum(self.known_decay, 1e-12))
        span, rows = as_span(self.span, self.is_cut), np.arange(len(self.span))[:, None]
        ends = self.span[:, 2:]
        step = np.minimum(np.diff(ends) / 1000, 0.1) * [1, -1]
        inner = interpolate(self.log_density, rows, span.fraction(ends + step) * (self.nodes - 1))
        with np.errstate(invalid="ignore"):
            slope = (inner - self.log_density[:, [0, -1]]) / np.abs(step)
        return np.where(self.is_bound | ~np.isfinite(slope), np.inf, np.maximum(slope, 1e-12))

    def _beyond(self, power: int) -> Floats:
        """By (row, end): the log of the integral of e^(power × position) beyond the table."""
        decay = self.decay + np.array([power, -power])
        with np.errstate(all="ignore"):
            logs = self.log_density[:, [0, -1]] + power * self.span[:, 2:] - np.log(decay)
        # A slope is known to about nine digits, and a moment on the very edge is infinite.
        return np.where(decay > (1e-7 if power else 0), logs, np.inf)

    @cached_property
    def _log_masses(self) -> Floats:
        """By (row, piece): the mass before the first node, between each two, and after the last."""
        span, rows = as_span(self.span, self.is_cut), np.arange(len(self.span))[:, None]
        between = np.full((len(rows), self.nodes - 1), -np.inf)
        for point, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
            place = np.arange(self.nodes - 1) + (point + 1) / 2
            height = interpolate(self.log_density, rows, place)
            height += span.log_slope(place / (self.nodes - 1)) + np.log(weight / 2 / len(place))
            between = np.logaddexp(between, height)
        before, after = self._beyond(0).T
        return np.column_stack([before, between, after])

    def _integral(self, logs: Numbers, beyond: Floats) -> Floats:
        """The trapezoid rule for the density times e^logs, with Euler and Maclaurin's end terms."""
        with np.errstate(all="ignore"):
            terms = np.exp(self.log_density + self._rule[1] + logs)
            ends = terms[:, :3] + terms[:, :-4:-1]
            inside = terms.sum(axis=1) - ends @ [5 / 8, -1 / 6, 1 / 24]
            return inside + np.exp(beyond).sum(axis=1)

    @cached_property
    def total(self) -> Floats:
        """The integral of each row's density, which should be one."""
        return self._integral(0.0, self._beyond(0))

    @cached_property
    def error(self) -> Floats:
        """By row: about the relative error of an integral over the table. NaN if it is no law."""
        with np.errstate(all="ignore"):
            log_mass = self.log_density + self._rule[1]
            depth = np.abs(log_mass - log_mass.max(axis=1, keepdims=True))
            # A fleet can lie deep in a tail, so errors there count too, though for less.
            local = interpolation_error(self.log_density) * (
                np.exp(-depth) if self.is_cut else (1 + depth / 3) ** -4
            )
        worst = np.where(np.isfinite(local), local, 0).max(axis=1)
        return np.where(self.total > 0, np.maximum(np.abs(self.total - 1), worst), np.nan)

    def moments(self, support: Support) -> tuple[Floats, Floats]:
        """The mean and the variance of θ, by row."""
        return self._of_share if support is Support.UNIT else self._of_frequency

    @cached_property
    def _of_share(self) -> tuple[Floats, Floats]:
        beyond = self._beyond(0) + np.array([-np.inf, 0])
        return self._moments(special.log_expit(self._rule[0]), beyond, beyond)

    @cached_property
    def _of_frequency(self) -> tuple[Floats, Floats]:
        return self._moments(self._rule[0], self._beyond(1), self._beyond(2))

    def _moments(self, log_values: Floats, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            mean = self._integral(log_values, first) / self.total
            square = self._integral(2 * log_values, second) / self.total
            return mean, np.where(np.isinf(square), np.inf, np.maximum(square - mean**2, 0))

    def density_at(self, row: Ints, position: Numbers) -> Floats:
        span = self.span_at(row)
        inside = np.clip(position, span.low, span.high)
        place = np.clip(span.fraction(inside), 0, 1) * (self.nodes - 1)
        decay = np.where(position < inside, self.decay[row, 0], self.decay[row, 1])
        with np.errstate(invalid="ignore"):
            fall = np.where(position == inside, 0, decay * np.abs(position - inside))
        return interpolate(self.log_density, row, place) - fall

    @cached_property
    def _scores(self) -> Floats:
        """By (row, node): Φ⁻¹(F(θ))."""
        with np.errstate(invalid="ignore"):
            masses = self._log_masses - special.logsumexp(self._log_masses, axis=1, keepdims=True)
            below = np.logaddexp.accumulate(masses, axis=1)[:, :-1]
            above = np.logaddexp.accumulate(masses[:, ::-1], axis=1)[:, -2::-1]
        scores = special.ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)
        return np.maximum.accumulate(np.clip(np.nan_to_num(scores), -100, 100), axis=1)

    def _score_between(self, row: Ints, place: Floats) -> Floats:
        left = np.minimum(place.astype(np.int64), self.nodes - 2)
        smooth = interpolate(self._scores, row, place)
        return np.clip(smooth, self._scores[row, left], self._scores[row, left + 1])

    def score_at(self, row: Ints, position: Numbers) -> Floats:
        span = self.span_at(row)
        inside = np.clip(position, span.low, span.high)
        score = self._score_between(row, np.clip(span.fraction(inside), 0, 1) * (self.nodes - 1))
        side = np.sign(position - inside)
        decay = np.where(side < 0, self.decay[row, 0], self.decay[row, 1])
        with np.errstate(invalid="ignore"):
            tail = special.log_ndtr(-side * score) - decay * np.abs(position - inside)
            return np.clip(np.where(side == 0, score, -side * special.ndtri_exp(tail)), -1e4, 1e4)

    def position_at(self, row: Ints, score: Numbers) -> Floats:
        """The inverse of `score_at`."""
        row, score = np.broadcast_arrays(row, score)
        inside = np.clip(score, self._scores[row, 0], self._scores[row, -1])
        # With the rows set far apart, one search serves them all.
        stacked = (self._scores + 256.0 * np.arange(len(self.span))[:, None]).ravel()
        found = np.searchsorted(stacked, inside + 256.0 * row) - row * self.nodes
        left = np.clip(found - 1, 0, self.nodes - 2)
        rise = np.maximum(self._scores[row, left + 1] - self._scores[row, left], 1e-300)
        place = left + np.clip((inside - self._scores[row, left]) / rise, 0, 1)
        for _ in range(3):
            step = (inside - self._score_between(row, place)) / rise
            place = np.clip(place + step, left, left + 1)
        side = np.sign(score - inside)
        decay = np.where(side < 0, self.decay[row, 0], self.decay[row, 1])
        with np.errstate(invalid="ignore"):
            fall = special.log_ndtr(-side * inside) - special.log_ndtr(-side * score)
            beyond = np.where(np.isinf(decay) | (side == 0), 0, side * fall / decay)
        return self.span_at(row).at(place / (self.nodes - 1)) + beyond
