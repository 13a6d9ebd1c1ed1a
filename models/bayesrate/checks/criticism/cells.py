"""The cells of the table of (claims, large claims): single counts, or ranges of high ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints

SINGLE_COUNTS = 6
_MOST_RANGES, _POLICIES_PER_RANGE = 8, 10


@dataclass(frozen=True, eq=False)
class Cells:
    """The least claims and large claims of each cell, in order. Every record is in one cell."""

    claims: Ints
    large: Ints

    @classmethod
    def around(cls, claims: Ints, large: Ints, weight: Floats, end: int) -> "Cells":
        """Cells that suit these records. The last holds `end` claims or more."""
        singles = np.arange(claims.min(), min(SINGLE_COUNTS, end - 1) + 1)
        many = (claims >= SINGLE_COUNTS) & (claims < end)
        cuts = _cuts(claims[many], weight[many], _MOST_RANGES)
        edges = np.unique(np.concatenate([[0, end], singles, cuts]))
        columns = []
        for low, high in zip(edges, [*edges[1:], 0], strict=True):
            inside = (claims >= low) & (claims < high)
            if large.any() and high == low + 1 and low < SINGLE_COUNTS:
                columns.append(np.arange(high))
            else:
                columns.append(np.union1d([0], _cuts(large[inside], weight[inside], 4)))
        return cls(np.repeat(edges, list(map(len, columns))), np.concatenate(columns))

    def __len__(self) -> int:
        return len(self.claims)

    def find(self, claims: Any, large: Any) -> Ints:
        """The cell of each record."""
        row = self.claims[np.searchsorted(self.claims, claims, "right") - 1]
        width = self.large.max() + 1
        key = row * width + np.minimum(large, width - 1)
        return np.searchsorted(self.claims * width + self.large, key, "right") - 1

    def count(self, claims: Any, large: Any, weight: Any = None) -> Floats:
        return np.bincount(self.find(claims, large), weight, len(self)).astype(float)

    def frame(self) -> pd.DataFrame:
        """Each cell's least counts, and its ranges in words."""
        edges = np.unique(self.claims)
        most_claims = np.append(edges[1:] - 1, np.inf)[np.searchsorted(edges, self.claims)]
        is_last = np.append(np.diff(self.claims) > 0, True)
        most_large = np.where(is_last, np.inf, np.roll(self.large, -1) - 1)
        most_large = np.where(self.large == most_claims, self.large, most_large)
        large_labels = map(_label, self.large, most_large)
        return pd.DataFrame(
            {
                "claims": self.claims,
                "large": self.large,
                "claims_label": list(map(_label, self.claims, most_claims)),
                "large_label": list(large_labels),
            }
        )


def _cuts(values: Ints, weight: Floats, most: int) -> Ints:
    """Where to start new ranges, so that each holds about as many policies."""
    if (count := int(min(most, weight.sum() // _POLICIES_PER_RANGE))) < 2:
        return np.zeros(0, dtype=np.int64)
    order = np.argsort(values)
    at = np.searchsorted(np.cumsum(weight[order]), weight.sum() * np.arange(1, count) / count)
    cuts = values[order][at] + 1
    return cuts[cuts <= values.max()]


def _label(low: int, high: float) -> str:
    if np.isinf(high):
        return f"{low}+" if low else "any"
    return str(low) if low == high else f"{low}-{high:.0f}"
