"""Orthonormal coordinates for a formula's coefficients, and which of them the claims determine.

Nothing here depends on how the formula's columns are written, only on the space that they span.
A likelihood has no maximum when some rows can be sent to an end of the line at no cost to the
others, as those of a level without claims can (Albert and Anderson, 1984). Such rows are
*separated*. They are set aside, and the others are fitted as if they were the whole book.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayesrate.arrays import Floats
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.law import Support

# A row's part in some directions counts as none below this fraction of its length.
_NONE = 1e-6
# Separated rows end this far from the others on the line: a factor of 1e-11.
_APART = 25.0
# No real tariff puts its average policy this far on the line from its average claim.
_STRAY = 5.0


@dataclass(frozen=True, eq=False)
class Coordinates:
    """One side's linear predictor. Its rows are spells for a frequency, and patterns for a share.

    Attributes
    ----------
    rows, to_effects
        The design in orthonormal columns, the constant first, and the matrix that turns their
        coefficients into the level and the effects.
    others
        The design's remaining columns: pooled levels and offsets.
    exposure, claims
        Of each row. For a share, the claims are those of known size.
    pull
        1 or -1 for a row whose likelihood only rises or only falls with its predictor, else 0.
    is_seen
        Whether the row enters the likelihood at all.
    """

    support: Support
    rows: Floats
    to_effects: Floats
    others: Floats
    exposure: Floats
    claims: Floats
    pull: Floats
    is_seen: np.ndarray

    @classmethod
    def of(cls, side: str, design: Design | None, patterns: Patterns) -> "Coordinates":
        """The coordinates of the ordinary effects."""
        rating, weight = patterns.rating, patterns.weight
        exposure, claims, factors = patterns.exposure, patterns.claims, np.zeros((len(weight), 0))
        if side == "share":
            factors = np.asarray(patterns.share_factors)
            claims = patterns.large + patterns.small
            pull, is_seen = np.subtract(*np.sign(patterns.leaning)), claims > 0
        else:
            if rating:
                weight, factors = weight[rating.spell_pattern], np.asarray(rating.spell_factors)
                exposure, claims = rating.spell_exposure, rating.spell_claims
            pull, is_seen = np.sign(claims) - 1, (exposure > 0) | (claims > 0)
        exposure, scale = (
            weight * exposure,
            np.array(design.scale[: design.fixed] if design else []),
        )
        (factors, others), mass = np.hsplit(factors, [len(scale)]), exposure / exposure.sum()
        mean = mass @ factors
        spread = (factors.T * mass) @ factors - np.outer(mean, mean)
        size, directions = np.linalg.eigh(spread / np.outer(scale, scale))
        # Averaging a share's factors over each history can leave a column with no spread at all.
        to_effects = block_diag(1.0, directions / np.sqrt(np.maximum(size, 1e-13)) / scale[:, None])
        to_effects[0, 1:] = -mean @ to_effects[1:, 1:]
        rows = _transformed(factors, to_effects)
        support = Support.UNIT if side == "share" else Support.POSITIVE
        return cls(
            support, rows, to_effects, others, exposure, weight * claims, 1.0 * pull, is_seen
        )

    def rows_of(self, factors: Floats) -> Floats:
        """Any rows of the centred design, in these coordinates."""
        return _transformed(factors[:, : len(self.to_effects) - 1], self.to_effects)

    @cached_property
    def is_one_sided(self) -> bool:
        """No claims at all, or none of one size: even the level has no maximum."""
        pulls = np.unique(self.pull[self.is_seen])
        return len(pulls) < 2 and 0 not in pulls

    @cached_property
    def _separation(self) -> tuple[np.ndarray, Floats, Floats]:
        """The separated rows, the directions that the others leave open, and a way out in those."""
        separated, axes = np.zeros(len(self.rows), dtype=bool), np.eye(self.rows.shape[1])
        if self.is_one_sided:
            return separated, axes[:, 1:], 0 * axes[0]
        open_ = _null_space(self.rows[self.is_seen & (self.pull == 0)])
        while open_.size and len(loose := np.flatnonzero(self.is_seen & _reach(self.rows, open_))):
            from scipy.optimize import nnls

            # The shortest move that takes every loose row a unit its own way, by Lawson and
            # Hanson's least-distance programming. Where there is none, some rows oppose each other.
            wishes = self.pull[loose, None] * (self.rows[loose] @ open_)
            system = np.vstack([wishes.T, np.ones(len(loose))])
            shares, gap = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(system))
            if gap > 1e-7:
                separated[loose] = True
                return separated, open_, open_ @ (shares @ wishes) / gap**2
            open_ = open_ @ _null_space(wishes[shares > 1e-7 * shares.max()])
        return separated, open_, 0 * axes[0]

    @property
    def separated(self) -> np.ndarray:
        return self._separation[0]

    @cached_property
    def basis(self) -> Floats:
        """The directions in which the other rows have a peak of likelihood, the constant first."""
        axes, open_ = np.eye(self.rows.shape[1]), self._separation[1]
        return block_diag(1.0, _null_space(open_[1:].T)) if open_.size else axes

    @cached_property
    def fitted_rows(self) -> Floats:
        """The design along `basis`."""
        if not self._separation[1].size:
            return self.rows
        return (self.rows @ self.basis) * ~self.separated[:, None]

    def is_open(self, rows: Floats) -> np.ndarray:
        """Whether the claims leave each of these rows without a finite estimate."""
        return _reach(rows, self._separation[1])

    @cached_property
    def way_out(self) -> Floats:
        """A direction that moves each separated row at least a unit, and few others at all."""
        way = self._separation[2]
        if not way.any():
            return way
        blind = _null_space(self.rows[self.is_seen])
        unseen = _reach(self.rows, blind)
        rows, exposure = self.rows[unseen], self.exposure[unseen]
        # Least absolute deviations leave a level with no claims of known size where it is.
        for _ in range(60 if unseen.any() else 0):
            moves = rows @ way
            way = way - blind @ _regress(rows @ blind, moves, exposure / (abs(moves) + 1e-9))
        return way

    def complete(self, along_basis: Floats) -> tuple[Floats, Floats, float]:
        """All coefficients; the row of the average policy that the claims determine; the level.

        Rows of which the claims say nothing get that average, and separated rows go to their end.
        The level counts those at their limit, and not at their arbitrary place on the line.
        """
        point, open_ = self.basis @ along_basis, self._separation[1]
        loose, average = self.is_open(self.rows), np.eye(len(point))[0]
        if (known := self.exposure * ~loose).any():
            average = known @ self.rows / known.sum()
            if (claims := self.claims * ~loose).any():
                typical = claims @ self.rows / claims.sum()
                average = typical if abs((typical - average) @ point) > _STRAY else average
        level = float(average @ point)
        if loose.any():
            rows = self.rows[loose]
            point = point - open_ @ _regress(
                rows @ open_, rows @ point - level, self.exposure[loose]
            )
        if self.separated.any():
            rows, moves = self.rows[self.separated], self.rows @ self.way_out
            short = _APART - self.pull[self.separated] * (rows @ point - level)
            point = point + self.way_out * np.max(short / abs(moves[self.separated]))
            values = np.where(abs(moves) > 0.5, moves > 0, self.support.constrain(level))
            mean = np.average(values, weights=self.exposure)
            level = float(self.support.unconstrain(mean))
        return point, average, level


def _transformed(factors: Floats, to_effects: Floats) -> Floats:
    rows = factors @ to_effects[1:]
    rows += to_effects[0]
    return rows


def _null_space(rows: Floats) -> Floats:
    """Orthonormal directions in which no row moves."""
    padded = np.vstack([rows, np.zeros((rows.shape[1],) * 2)])
    _, size, directions = np.linalg.svd(np.linalg.qr(padded, mode="r"))
    return directions[size <= 1e-8 * size.max(initial=0)].T


def _reach(rows: Floats, directions: Floats) -> np.ndarray:
    """Whether each row moves in these directions."""
    if not directions.size:
        return np.zeros(len(rows), dtype=bool)
    return np.linalg.norm(rows @ directions, axis=1) > _NONE * np.linalg.norm(rows, axis=1)


def _regress(columns: Floats, values: Floats, weight: Floats) -> Floats:
    root = np.sqrt(weight)
    return np.linalg.lstsq(columns * root[:, None], values * root, rcond=1e-7)[0].astype(float)
