"""`DependentPrior`: a user's joint law at given values of its parameters, as a `Prior`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.priors.derived.shifted import shifted
from bayesrate.priors.joint.density import JointDensity, distinct_rows
from bayesrate.priors.joint.table import JointTable, as_arrays
from bayesrate.priors.law import Support, is_batch
from bayesrate.priors.own.densities import OwnDensity
from bayesrate.priors.own.law import OwnLaw
from bayesrate.priors.own.tables import Tables
from bayesrate.priors.prior import Prior
from bayesrate.priors.splits import shares_of


class DependentPrior(Prior):
    """`frequency` and `large_share` are the margins, and `joint` says how they go together.

    The `offsets` of rating factors add to log θ1 and logit θ2. They leave the dependence as it is.
    """

    joint: JointDensity
    margins: Sequence[OwnDensity]
    values: tuple[Numbers, ...]
    offsets: tuple[Numbers, ...]

    def __init__(
        self,
        joint: JointDensity,
        margins: Sequence[OwnDensity],
        values: Sequence[Numbers],
        offsets: Sequence[Numbers] = (0.0, 0.0),
    ) -> None:
        frequency, share = (
            shifted(OwnLaw(density, tuple(values)), offset)
            for density, offset in zip(margins, offsets, strict=True)
        )
        vars(self).update(frequency=frequency, large_share=share, lower_splits=())
        vars(self).update(joint=joint, margins=margins, values=(*values,), offsets=(*offsets,))

    @property
    def is_correlated(self) -> bool:
        return True

    @property
    def correlation(self) -> Numbers:  # type: ignore[override]
        """That of the normal scores. It sums the dependence up, and does not define it."""
        rows, index = distinct_rows(self.values)
        return np.array([self.joint.table(row).correlation for row in rows])[index]

    def parameters(self) -> list[Numbers]:
        return [*self.values, *filter(_is_given, self.offsets)]

    def map(self, change: Callable[[Numbers], Numbers]) -> "DependentPrior":
        values = [*map(change, self.values)]
        offsets = [change(each) if _is_given(each) else each for each in self.offsets]
        return DependentPrior(self.joint, self.margins, values, offsets)

    def by_table(self, shape: tuple[int, ...]) -> Iterator[tuple[JointTable, Ints]]:
        """Each distinct law's table, with its entries among those of an array of this shape."""
        rows, index = distinct_rows(self.values)
        flat = np.broadcast_to(index, shape).ravel()
        entries = np.split(np.argsort(flat, kind="stable"), np.cumsum(np.bincount(flat))[:-1])
        return zip(map(self.joint.table, rows), entries, strict=False)

    def sample_classes(self, size: Any, seed: Any = None) -> tuple[Floats, Floats]:
        rng, shape = np.random.default_rng(seed), np.broadcast_shapes(size, *self._shapes)
        positions = np.empty((2, int(np.prod(shape))))
        for table, entries in self.by_table(shape):
            positions[:, entries] = table.sample(len(entries), rng)
        first, second = map(np.add, positions.reshape(2, *shape), self.offsets)
        return Support.POSITIVE.constrain(first), shares_of(second[..., None])

    @property
    def _shapes(self) -> list[tuple[int, ...]]:
        return [*map(np.shape, self.parameters())]

    def written(self) -> dict[str, Any]:
        """One law as text that JSON can hold, with tables in place of its code."""
        row = np.array([self.values], dtype=float)
        parts = [as_arrays(row, [self.joint.table(tuple(row[0].tolist()))])]
        for density in self.margins:
            tables, index = density.tables_for(self.values)
            parts.append(tables.arrays_of(int(index)))
        return {
            "name": self.joint.name,
            "parameters": self.joint.parameter_names,
            "offsets": [*map(float, self.offsets)],
            "tables": [
                {k: v.astype(float).astype(str).tolist() for k, v in p.items()} for p in parts
            ],
        }

    @classmethod
    def read(cls, written: Mapping[str, Any]) -> "DependentPrior":
        """The inverse of `written`."""
        name, names = written["name"], tuple(written["parameters"])
        own, *sides = (
            {k: np.array(v, dtype=float) for k, v in p.items()} for p in written["tables"]
        )
        margins = [
            OwnDensity(name, names, support, saved=(Tables.from_arrays(arrays),))
            for support, arrays in zip((Support.POSITIVE, Support.UNIT), sides, strict=True)
        ]
        joint = JointDensity.from_arrays(name, names, own)
        return cls(joint, margins, own["parameters"][0].tolist(), written["offsets"])

    def __str__(self) -> str:
        text = f"joint law {OwnLaw(self.margins[0], self.values)!r}"
        pairs = zip(("frequency", "odds"), self.offsets, strict=True)
        return text + "".join(f", {k} × {np.exp(v):.6g}" for k, v in pairs if not is_batch(v) and v)

    __repr__ = __str__


def _is_given(offset: Numbers) -> bool:
    return is_batch(offset) or offset != 0
