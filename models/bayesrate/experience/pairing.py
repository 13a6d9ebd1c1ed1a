"""What lets two fits with different rating factors be compared policy by policy, without ids."""

import hashlib
from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.portfolio import Portfolio

# A larger book is not listed, so that its saved fit stays small.
MAX_LISTED_POLICIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Pairing:
    """Each policy's pattern and weight, sorted by its record and then in the order read.

    The sorting hides which row had which claims. Two fits list the same policies in the same
    order when their `digest`, a hash of the records as they were read, is the same.
    """

    digest: str
    pattern: Ints
    weight: Floats

    @classmethod
    def of(cls, book: Portfolio, pattern: Ints) -> "Pairing | None":
        if len(book) > MAX_LISTED_POLICIES:
            return None
        record = book.collapsed[1]
        digest = hashlib.sha256(np.array([record, book.weight], dtype="<f8").tobytes())
        order = np.argsort(record.astype(np.min_scalar_type(record.max())), kind="stable")
        narrow = pattern[order].astype(np.min_scalar_type(pattern.max()))
        return cls(digest.hexdigest(), narrow, book.weight[order])
