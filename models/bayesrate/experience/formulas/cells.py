"""A book's claim counts by design cell, for books whose policies have many spells each."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.patterns import Patterns


@dataclass(frozen=True, eq=False)
class Cells:
    """All that the likelihood of the counts needs. A cell is a distinct row of the design.

    Given θ, where a policy's claims fell enters only through the book's claims in each cell. So
    patterns with the same exposure in each cell and the same total are one history.

    Attributes
    ----------
    factors, claims
        Per cell: its design row, and the whole book's claims.
    exposure
        By (history, cell).
    member, weight, history
        Per history: one of its patterns, and its policies. Per pattern: its history.
    """

    factors: DesignMatrix
    claims: Floats
    exposure: sparse.csr_array
    member: Ints
    weight: Floats
    history: Ints

    @classmethod
    def of(cls, patterns: Patterns) -> "Cells":
        rating = patterns.rating
        assert rating
        owner = rating.spell_pattern
        first, cell = group_rows(rating.spell_factors.keys())
        claims = np.bincount(cell, patterns.weight[owner] * rating.spell_claims).astype(float)
        kinds = group_rows([cell, rating.spell_exposure])[1]
        member, history = group_rows([same_sequences(owner, kinds), patterns.claims])
        exposure = sparse.csr_array((rating.spell_exposure, (owner, cell)))[member]
        weight = np.bincount(history, patterns.weight).astype(float)
        return cls(rating.spell_factors[first], claims, exposure, member, weight, history)


def same_sequences(owner: Ints, kind: Ints) -> Ints:
    """By owner: a number that is shared by those with the same kinds in order. Owners rise."""
    position = np.arange(len(owner)) - np.searchsorted(owner, owner)
    order, key, used = np.argsort(position), np.zeros(owner[-1] + 1, dtype=np.int64), 1
    for rows in np.split(order, np.cumsum(np.bincount(position))[:-1]):
        member, longer = group_rows([key[owner[rows]], kind[rows]])
        key[owner[rows]], used = used + longer, used + len(member)
    return key
