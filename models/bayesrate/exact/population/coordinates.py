"""Orthonormal coordinates for a formula's coefficients, and which of them the claims determine.

Nothing here depends on how the formula's columns are written, only on the space that they span.
A likelihood has no maximum when some rows can be sent to an end of the line at no cost to the
others, as those of a level without claims can (Albert and Anderson, 1984). Such rows are
*separated*. They are set aside, and the others are fitted as if they were the whole book.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesrate.arrays import Floats
from bayesrate.exact.population.row_sums import Predictor
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.moments import Moments
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.law import Support

# A row's part in some directions counts as none below this fraction of its length.
_NONE = 1e-6
# Separated rows end this far from the others on the line: a factor of 1e-11.
_APART = 25.0
# No real tariff puts its average policy this far on the line from its average claim.
_STRAY = 5.0
_DENSE_ROWS = 20_000


class _Rows(NamedTuple):
    """One side's rows: spells for a frequency, and patterns for a share.

    Attributes
    ----------
    factors
        The constant and the ordinary columns.
    exposure, claims
        For a share, the claims are those of known size.
    pull
        1 or -1 for a row whose likelihood only rises or only falls with its predictor, else 0.
    is_seen
        Whether the row enters the likelihood at all.
    """

    factors: DesignMatrix
    exposure: Floats
    claims: Floats
    pull: Floats
    is_seen: np.ndarray

    @classmethod
    def of(cls, patterns: Patterns, side: str, fixed: int) -> "_Rows":
        spells, weight = patterns.spells, patterns.weight
        if side == "share":
            factors, exposure = spells.share_factors, patterns.exposure
            claims = patterns.large + patterns.small
            pull, is_seen = np.subtract(*np.sign(patterns.leaning)), claims > 0
        else:
            weight, factors = weight[spells.spell_pattern], spells.spell_factors
            exposure, claims = spells.spell_exposure, spells.spell_claims
            pull, is_seen = np.sign(claims) - 1.0, (exposure > 0) | (claims > 0)
        factors = factors.only(slice(fixed)).with_constant()
        return cls(factors, weight * exposure, weight * claims, pull, is_seen)

    @property
    def held(self) -> DesignMatrix:
        """The rows whose likelihood has a peak of its own."""
        return self.factors[np.flatnonzero(self.is_seen & (self.pull == 0))]


class _Loose(NamedTuple):
    """The rows that move in some directions, in the orthonormal coordinates."""

    rows: Floats
    exposure: Floats
    pull: Floats
    is_seen: np.ndarray


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The coordinates of one side's ordinary effects, the constant first.

    Attributes
    ----------
    to_effects
        The matrix that turns them into the level and the effects.
    is_one_sided
        No claims at all, or none of one size: even the level has no maximum.
    open_directions, way
        The directions that the claims leave open, and a way out in those for the separated rows.
    loose
        The rows that move in the open directions.
    by_exposure, by_claims
        The weighted sums of the other rows. The first entry is the sum of the weights.
    """

    support: Support
    to_effects: Floats
    is_one_sided: bool
    open_directions: Floats
    way: Floats
    loose: _Loose
    by_exposure: Floats
    by_claims: Floats

    @classmethod
    def of(cls, side: str, design: Design | None, parts: Parts[Patterns]) -> "Coordinates":
        scale = np.array(design.scale[: design.fixed] if design else [])
        moments, pulls, grams = zip(*parts.gather(_survey, side, len(scale)), strict=True)
        _, mean, spread = Moments.pooled(moments)
        size, directions = np.linalg.eigh(spread[1:, 1:] / np.outer(scale, scale))
        # Averaging a share's factors over each history can leave a column with no spread at all.
        to_effects = block_diag(1.0, directions / np.sqrt(np.maximum(size, 1e-13)) / scale[:, None])
        to_effects[0, 1:] = -mean[1:] @ to_effects[1:, 1:]

        def split(open_: Floats, seen_only: bool) -> tuple[_Loose, Floats, Floats]:
            found = parts.gather(_split, side, to_effects, open_, seen_only)
            loose, exposure, claims = zip(*found, strict=True)
            return (
                _Loose(*map(np.concatenate, zip(*loose, strict=True))),
                np.sum(exposure, axis=0),
                np.sum(claims, axis=0),
            )

        axes, seen = np.eye(len(to_effects)), set().union(*pulls)
        open_, way = axes[:, 1:], 0 * axes[0]
        if not (is_one_sided := len(seen) < 2 and 0 not in seen):
            open_ = axes[:, :0]
            if not _is_clearly_regular(np.sum(grams, axis=0), to_effects):
                open_ = _null_space(np.vstack(parts.gather(_triangle, side, to_effects)))
            if open_.size:
                open_, way = _separation(split(open_, True)[0], open_)
        support = Support.UNIT if side == "share" else Support.POSITIVE
        return cls(support, to_effects, is_one_sided, open_, way, *split(open_, False))

    @cached_property
    def basis(self) -> Floats:
        """The directions in which the other rows have a peak of likelihood, the constant first."""
        axes, open_ = np.eye(len(self.to_effects)), self.open_directions
        return block_diag(1.0, _null_space(open_[1:].T)) if open_.size else axes

    def predictor(self, fixed: Floats, has_level: bool) -> Predictor:
        """The predictor along `basis`, from these coefficients of the constant and all columns."""
        along = (self.to_effects @ self.basis)[:, 0 if has_level else 1 :]
        along = np.pad(along, [(0, len(fixed) - len(along)), (0, 0)])
        return Predictor(along, fixed, self.are_open if self.way.any() else None)

    def is_open(self, rows: Floats) -> np.ndarray:
        """Whether the claims leave each of these rows, in the coordinates, without an estimate."""
        return _reach(rows, self.open_directions)

    def are_open(self, factors: DesignMatrix) -> np.ndarray:
        """The same for rows of the centred design."""
        return _moving(self._with_constant(factors), self.to_effects, self.open_directions)

    def moves_out(self, factors: DesignMatrix) -> Floats:
        """How far `way_out` moves each row of the centred design."""
        return self._with_constant(factors) @ (self.to_effects @ self.way_out)

    def _with_constant(self, factors: DesignMatrix) -> DesignMatrix:
        return factors.only(slice(len(self.to_effects) - 1)).with_constant()

    @cached_property
    def way_out(self) -> Floats:
        """A direction that moves each separated row at least a unit, and few others at all."""
        way, open_, loose = self.way, self.open_directions, self.loose
        if not way.any():
            return way
        blind = open_ @ _null_space(loose.rows[loose.is_seen] @ open_)
        unseen = _reach(loose.rows, blind)
        rows, exposure = loose.rows[unseen], loose.exposure[unseen]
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
        point, open_ = self.basis @ along_basis, self.open_directions
        (rows, exposure, pull, is_seen), average = self.loose, np.eye(len(point))[0]
        if known := self.by_exposure[0]:
            average = self.by_exposure / known
            if self.by_claims[0]:
                typical = self.by_claims / self.by_claims[0]
                average = typical if abs((typical - average) @ point) > _STRAY else average
        level = float(average @ point)
        if len(rows):
            point = point - open_ @ _regress(rows @ open_, rows @ point - level, exposure)
        if self.way.any():
            moves, short = rows @ self.way_out, _APART - pull * (rows @ point - level)
            point = point + self.way_out * np.max(short[is_seen] / abs(moves[is_seen]))
            usual = self.support.constrain(level)
            values = np.append(np.where(abs(moves) > 0.5, moves > 0, usual), usual)
            mean = np.average(values, weights=np.append(exposure, known))
            level = float(self.support.unconstrain(mean))
        return point, average, level


def _survey(patterns: Patterns, side: str, fixed: int) -> tuple[Moments, set[int], Floats]:
    """The rows' moments by exposure, the pulls among them, and the Gram matrix of the held ones."""
    rows = _Rows.of(patterns, side, fixed)
    held, pulls = rows.held, {k for k in (-1, 0, 1) if (rows.is_seen & (rows.pull == k)).any()}
    return Moments.of(rows.factors, rows.exposure), pulls, held.gram(np.ones(len(held)))


def _is_clearly_regular(gram: Floats, to_effects: Floats) -> bool:
    """A Gram matrix has half the digits of its rows. That is enough to clear most books."""
    rounding = 1e-12 * np.linalg.norm(abs(to_effects).T @ abs(gram) @ abs(to_effects))
    return bool(np.linalg.eigvalsh(to_effects.T @ gram @ to_effects)[0] > rounding)


def _triangle(patterns: Patterns, side: str, to_effects: Floats) -> Floats:
    """A few rows with the same singular values and vectors as all the held ones."""
    held, found = _Rows.of(patterns, side, len(to_effects) - 1).held, 0 * to_effects
    for start in range(0, len(held), _DENSE_ROWS):
        more = held[start : start + _DENSE_ROWS] @ to_effects
        found = np.asarray(np.linalg.qr(np.vstack([found, more]), mode="r"))
    return found


def _split(
    patterns: Patterns, side: str, to_effects: Floats, open_: Floats, seen_only: bool
) -> tuple[_Loose, Floats, Floats]:
    """The rows that move in these directions, and the others' sums by exposure and by claims."""
    factors, exposure, claims, pull, is_seen = _Rows.of(patterns, side, len(to_effects) - 1)
    moving = _moving(factors, to_effects, open_)
    at = np.flatnonzero(moving & is_seen if seen_only else moving)
    loose = _Loose(factors[at] @ to_effects, exposure[at], pull[at], is_seen[at])
    exposure[moving] = claims[moving] = 0
    return loose, exposure @ factors @ to_effects, claims @ factors @ to_effects


def _separation(loose: _Loose, open_: Floats) -> tuple[Floats, Floats]:
    """The directions that stay open, and a way out in them: 0 if no row is separated."""
    from scipy.optimize import nnls

    while open_.size and (moving := _reach(loose.rows, open_)).any():
        # The shortest move that takes every loose row a unit its own way, by Lawson and
        # Hanson's least-distance programming. Where there is none, some rows oppose each other.
        wishes = loose.pull[moving, None] * (loose.rows[moving] @ open_)
        system = np.vstack([wishes.T, np.ones(len(wishes))])
        shares, gap = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(system))
        if gap > 1e-7:
            return open_, open_ @ (shares @ wishes) / gap**2
        open_ = open_ @ _null_space(wishes[shares > 1e-7 * shares.max()])
    return open_, np.zeros(len(open_))


def _moving(factors: DesignMatrix, to_effects: Floats, directions: Floats) -> np.ndarray:
    """`_reach` for rows of the design, of which only a few at a time are made dense."""
    found = np.zeros(len(factors), dtype=bool)
    for start in range(0, len(factors) if directions.size else 0, _DENSE_ROWS):
        some = factors[start : start + _DENSE_ROWS]
        # No row is shorter than its constant.
        likely = np.linalg.norm(some @ (to_effects @ directions), axis=1) > _NONE
        found[start : start + len(some)][likely] = _reach(some[likely] @ to_effects, directions)
    return found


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
