"""A book's claims by size class, checked, and rounded so that no single claim is kept."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Mask
from bayesrate.errors import InputError
from bayesrate.exact.tail.likelihood import maximum_likelihood
from bayesrate.experience.parts import Parts, as_parts
from bayesrate.experience.portfolio import Portfolio
from bayesrate.premiums.severity.pareto import Excesses, GeneralisedPareto
from bayesrate.premiums.table import ProbabilityTable

LEAST_IN_TAIL = 10
# Neighbouring amounts on the lattice differ by this part of themselves.
_STEP = 0.005
# An amount that so many claims share is a tariff, and tells nothing of any one of them.
_SHARED = 5
# So many claims at the very largest amount are taken to have been capped.
_CAPPED = 3


class Claims(NamedTuple):
    """Distinct rising amounts, with the claims at each: weighted, and as they were listed."""

    amounts: Floats
    weights: Floats
    listed: Floats

    def where(self, chosen: Mask) -> "Claims":
        return Claims(*(column[chosen] for column in self))

    @property
    def is_capped(self) -> bool:
        return len(self.amounts) > 1 and self.listed[-1] >= _CAPPED


def claims_of(book: Portfolio | Parts[Portfolio], purpose: str) -> Claims:
    if not (listed := np.hstack(as_parts(book).gather(_weighted_amounts))).size:
        raise InputError(
            f"{purpose} needs the amounts of single claims, and this book has none. "
            "Give a claims table (--claims), or each policy's total (--amount, or "
            "with_amounts=True in Python)."
        )
    (amounts, index), weight = np.unique(listed[0], return_inverse=True), listed[1]
    claims = Claims(amounts, *(np.bincount(index, each).astype(float) for each in (weight, None)))
    return claims.where(claims.weights > 0)


def _weighted_amounts(book: Portfolio) -> Floats:
    """Each claim's amount, and below it the weight of its policy."""
    if book.amounts is None:
        return np.zeros((2, 0))
    weight = book.weight[book.policy[book.amounts["row"].to_numpy(int)]]
    return np.array([book.amounts["amount"].to_numpy(float), weight])


def by_class(claims: Claims, thresholds: Sequence[float]) -> list[Claims]:
    kind, edges = (
        np.searchsorted(thresholds, claims.amounts, side="right"),
        [0, *thresholds, np.inf],
    )
    for k in np.flatnonzero(np.bincount(kind, minlength=len(edges) - 1) == 0):
        raise InputError(
            f"No claim of known size lies from {edges[k]:g} to {edges[k + 1]:g}, so that class has "
            f"no amounts to learn. Move the threshold: the claims run from {claims.amounts[0]:g} "
            f"to {claims.amounts[-1]:g}."
        )
    return [claims.where(kind == k) for k in range(len(edges) - 1)]


def rounded(claims: Claims) -> ProbabilityTable:
    """The empirical law on a lattice, moved slightly to keep its mean and its mean square."""
    amounts, chances = claims.amounts, claims.weights / claims.weights.sum()
    moved = (claims.listed < _SHARED) & (amounts > 0)
    true, mass = amounts[moved], chances[moved]
    values = np.exp(np.round(np.log(true) / _STEP) * _STEP)
    # Two moments would give away two claims, so a thin class keeps only its mean.
    orders = np.arange(1, 3 if len(np.unique(values)) >= LEAST_IN_TAIL else 2)[:, None]
    for _ in range(3 if len(true) else 0):
        directions = (values / values.max()) ** (orders - 1)
        moments, wanted = values**orders @ mass, true**orders @ mass
        slopes = (orders * values**orders * mass / moments[:, None]) @ directions.T
        shift = np.linalg.lstsq(slopes, wanted / moments - 1, rcond=1e-3)[0] @ directions
        values = values * (1 + np.clip(shift, -_STEP, _STEP))
    values = values * (true @ mass / (values @ mass) if len(true) else 1)
    return ProbabilityTable.merged(
        np.append(values, amounts[~moved]), np.append(mass, chances[~moved])
    )


def excesses_over(claims: Claims, start: float) -> Excesses:
    is_capped = (claims.amounts == claims.amounts[-1]) & claims.is_capped
    return Excesses(start, claims.amounts - start, claims.weights, is_capped)


def checked_tail(claims: Claims, start: float) -> tuple[Excesses, list[str]]:
    """The excesses of the top class, and warnings about what a continuous tail cannot describe."""
    excesses, total = excesses_over(claims, start), claims.listed.sum()
    free = claims.where(~excesses.is_capped)
    if (count := free.listed.sum()) < LEAST_IN_TAIL:
        raise InputError(
            f"Only {count:g} claims{' below the cap' if claims.is_capped else ''} are {start:g} or "
            f"more, and a Pareto tail needs at least {LEAST_IN_TAIL}. Lower the threshold, or use "
            "--severity empirical."
        )
    notes, commonest = [], free.listed.argmax()
    tied, amount = free.listed[commonest], free.amounts[commonest]
    if tied >= _SHARED and tied > 0.05 * total:
        note = (
            f"{tied:,.0f} of the {total:,.0f} claims in the tail are tied at {amount:g}, which a "
            f"Pareto law cannot describe. Raise the threshold above {amount:g}, or use "
            "--severity empirical."
        )
        if tied > 0.2 * total:
            raise InputError(note)
        notes.append(note)
    else:
        notes += _misfit(claims, excesses)
    if claims.is_capped:
        notes.append(
            f"{claims.listed[-1]:,.0f} claims are tied at the largest amount, "
            f"{claims.amounts[-1]:,.10g}, so they seem to have been capped. The tail takes each as "
            "that much or more, and describes amounts before the cap. For the same cover, give "
            f"--claim-limit {claims.amounts[-1]:.10g}."
        )
    return excesses, notes


def _misfit(claims: Claims, excesses: Excesses) -> list[str]:
    """A warning if the best Pareto law is further from the claims than chance explains.

    Kolmogorov's limit at 1% is for a law that was not fitted, so it errs on the quiet side.
    """
    found, total = maximum_likelihood(excesses.grouped()), claims.listed.sum()
    fitted = -np.expm1(GeneralisedPareto(found.shape, found.scale).log_sf(excesses.values))
    chances = claims.weights / claims.weights.sum()
    below = chances.cumsum() - chances
    gaps = np.maximum(fitted - below, below + chances * ~excesses.is_capped - fitted)
    if gaps.max() < max(1.63 / math.sqrt(total), 0.02):
        return []
    tied = claims.listed[(claims.listed >= _SHARED) & ~excesses.is_capped].sum() / total
    ties = f", and {tied:.0%} of them are tied at common amounts" if tied > 0.05 else ""
    return [
        f"A Pareto law fits the claims from {excesses.start:g} on badly: its distribution function "
        f"is off by {gaps.max():.2f} at {claims.amounts[gaps.argmax()]:g}{ties}. Do not rely on "
        "the tail. Raise the threshold: the report's plots help to choose it."
    ]
