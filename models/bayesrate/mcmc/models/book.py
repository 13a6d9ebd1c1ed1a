"""A portfolio's patterns as the data of a model, and how each of them is integrated."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.formulas.cells import Cells
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.patterns import Patterns
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.integrated import Quadrature, Rule, Sharing
from bayesrate.mcmc.models.predictor import linear_predictor
from bayesrate.mcmc.models.rated_sizes import Surface
from bayesrate.mcmc.models.tabulated import MOST_CLAIMS, Table
from bayesrate.priors.law import Support

_OWN_NODES, _OWN_NODES_OF_GRID, _SHARED_NODES = 32, 22, 44
_TABLE_NODES, _EXPOSURES = 66, 16
# Both by whether the likelihood has a closed form. The second is the range of the table.
_ROWS_FOR_TABLE = {True: 5000, False: 500}
_LOG_EXPECTED_IN_TABLE = {True: (-15, 12), False: (-15, 5)}
# From this fineness on, each row is integrated on its own, unless the rows are too many for that.
_ONE_BY_ONE, _MOST_ONE_BY_ONE = 4, 20_000
_TINY_EXPOSURE, _LEAST_EXPECTED = 1e-100, 1e-5


class Book:
    """The patterns inside a model, from which each observed variable takes the rows it needs."""

    def __init__(
        self,
        patterns: Patterns,
        values: dict[str, Tensor],
        fineness: float,
        fixed: dict[Support, Any],
        by_cell: bool,
    ) -> None:
        self.patterns, self.values, self.fineness, self.fixed = patterns, values, fineness, fixed
        rating = patterns.rating
        self._rated = "frequency_effects" in values
        self._log_totals = None
        has_spells = self._rated and rating and len(rating.spell_pattern) > len(patterns)
        self.cells = Cells.of(patterns) if has_spells and by_cell else None
        if self.cells:
            self._log_totals = self._totals_by_cell(self.cells)
        elif has_spells and rating:
            owner = pm.Data("spell_pattern", rating.spell_pattern)
            by_spell = self._log_expected("spell", rating.spell_exposure, rating.spell_factors)
            totals = pt.log(pt.zeros(owner[-1] + 1)[owner].inc(pt.exp(by_spell)))
            claims = pm.Data(
                "spell_claims", patterns.weight[rating.spell_pattern] * rating.spell_claims
            )
            # Given a policy's total, its claims fall on its spells multinomially.
            pm.Potential("spells", (claims * (by_spell - totals[owner])).sum())
            self._log_totals = totals

    def _totals_by_cell(self, cells: Cells) -> Tensor:
        """By history: the log of its rated exposure. It also adds where the claims fell."""
        offsets = linear_predictor("cell", cells.factors, self.values["frequency_effects"]).total()
        rates, exposure = pt.exp(offsets), cells.exposure.tocoo()
        if np.prod(exposure.shape) <= 4 * exposure.nnz:
            totals = rates @ pm.Data("cell_exposure", np.ascontiguousarray(exposure.toarray().T))
        else:
            owner, cell = (
                pm.Data(f"spell_{name}", index.astype(np.int64))
                for name, index in (("history", exposure.row), ("cell", exposure.col))
            )
            by_spell = rates[cell] * pm.Data("spell_exposure", exposure.data)
            totals = pt.zeros(exposure.shape[0])[owner].inc(by_spell)
        totals = pt.log(totals + _TINY_EXPOSURE)
        claims = pm.Data("history_claims", cells.weight * self.patterns.claims[cells.member])
        in_cells = (pm.Data("cell_claims", cells.claims) * offsets).sum()
        pm.Potential("spells", in_cells - (claims * totals).sum())
        return totals

    def _log_expected(self, name: str, exposure: Floats, factors: DesignMatrix | None) -> Tensor:
        log_exposure = pm.Data(f"{name}_log_exposure", np.log(np.maximum(exposure, _TINY_EXPOSURE)))
        if factors is None:
            return log_exposure
        lookups = linear_predictor(name, factors, self.values["frequency_effects"])
        return lookups._replace(offset=log_exposure).vector()

    def log_exposure(self, name: str, rows: Ints) -> Tensor:
        """The log of exposure × the tariff's relativity."""
        if self._log_totals is not None:
            rows = self.cells.history[rows] if self.cells else rows
            return self._log_totals[pm.Data(f"{name}_rows", rows)]
        rating = self.patterns.rating
        factors = rating.spell_factors[rows] if self._rated and rating else None
        return self._log_expected(name, self.patterns.exposure[rows], factors)

    def share_offset(self, rows: Ints, name: str = "share") -> Tensor:
        if "share_effects" not in self.values or not self.patterns.rating:
            return 0.0
        factors = self.patterns.rating.share_factors[rows]
        return linear_predictor(name, factors, self.values["share_effects"]).total()

    @property
    def scalars(self) -> dict[str, Tensor]:
        """The population's parameters, without the effects."""
        return {name: value for name, value in self.values.items() if not name.endswith("_effects")}

    @cached_property
    def _frequency(self) -> float:
        """The whole book's claims per unit of exposure."""
        totals = self.patterns.summary()
        return totals["claims"] / max(totals["exposure"], 1e-9)

    def _are_ordinary(self, rows: Ints) -> Any:
        """Which rows say so little beside the prior that one rule serves them all."""
        patterns = self.patterns
        expected = patterns.exposure[rows] * self._frequency
        ordinary = (patterns.claims[rows] <= MOST_CLAIMS) & (expected <= MOST_CLAIMS)
        # A small book leaves the prior's width too uncertain for any one rule.
        is_large = patterns.weight @ patterns.claims >= 300 and ordinary.sum() >= 4
        return ordinary & is_large

    def own_rule(self, name: str, is_grid: bool = False) -> Rule:
        """For rows that are integrated one by one. On a grid it serves both axes."""
        nodes = _OWN_NODES_OF_GRID if is_grid else _OWN_NODES
        return Rule.create(f"{name}_rule", nodes * self.fineness, self.fixed)

    def _interpolated(self, rows: Ints, is_closed: bool) -> Any:
        """Which of the rows to interpolate, or None if they are too few to repay it."""
        if (ordinary := self._are_ordinary(rows)).sum() < _ROWS_FOR_TABLE[is_closed]:
            return None
        if self.fineness >= _ONE_BY_ONE and (is_closed or len(rows) <= _MOST_ONE_BY_ONE):
            return None
        return ordinary

    def _apart(self, rows: Ints) -> Ints:
        """The rows that are not interpolated, whatever their counts. There is always one."""
        expected = self.patterns.exposure[rows] * self._frequency
        # Under a heavy tail, the chance of claims does not fall like a power below the table.
        is_freak = (expected < _LEAST_EXPECTED) & (self.patterns.claims[rows] > 0)
        return np.union1d(np.flatnonzero((expected > MOST_CLAIMS) | is_freak), expected.argmax())

    def table(self, name: str, rows: Ints, counts: list[Ints], is_closed: bool) -> Table | None:
        """The table for these rows and their counts, where the frequency has rating factors."""
        if not self._rated or (chosen := self._interpolated(rows, is_closed)) is None:
            return None
        ends = np.array(_LOG_EXPECTED_IN_TABLE[is_closed]) - np.log(self._frequency)
        counts = [count[chosen] for count in counts]
        return Table.create(name, counts, self._apart(rows), ends, self.fineness)

    def surface(self, name: str, rows: Ints, counts: list[Ints], axes: int) -> Surface | None:
        """The same for the sizes of claims, where the share has rating factors."""
        if (
            "share_effects" not in self.values
            or (chosen := self._interpolated(rows, False)) is None
        ):
            return None
        counts = [count[chosen] for count in counts]
        return Surface.create(name, counts, self._apart(rows), axes, self.fineness)

    def entry_rule(self, name: str) -> Rule:
        """The one rule for all the entries of a table."""
        return Rule.create(f"{name}_shared_rule", _TABLE_NODES * self.fineness, self.fixed)

    def table_rules(self, name: str, table: Table) -> tuple[Quadrature, Quadrature]:
        """The rules for a table's entries, and for the rows outside it."""
        counts, log_exposure = table.entries
        sharing = Sharing.create(name, np.exp(log_exposure), list(counts), len(log_exposure))
        own = self.own_rule(name, name != "claims")
        return Quadrature(self.entry_rule(name), None, sharing), Quadrature(None, own, None)

    def quadrature(self, name: str, rows: Ints, may_share: bool) -> tuple[Ints, Quadrature]:
        """The rows reordered so that those which share a rule come first, and the rules."""
        patterns = self.patterns
        ordinary = self._are_ordinary(rows) & (may_share and self.fineness < _ONE_BY_ONE)
        first, rest = rows[ordinary], rows[~ordinary]
        shared = own = sharing = None
        if len(first):
            shared = Rule.create(f"{name}_shared_rule", _SHARED_NODES * self.fineness, self.fixed)
            exposure = None if self._rated else patterns.exposure[first]
            counts = [column[first] for column in (patterns.claims, patterns.large, patterns.small)]
            cells = counts[:1] if name == "claims" else counts
            sharing = Sharing.create(name, exposure, cells, round(_EXPOSURES * self.fineness))
        if len(rest):
            own = self.own_rule(name, name != "claims")
        return np.concatenate([first, rest]), Quadrature(shared, own, sharing)

    def merged(self, rows: Ints, *columns: Any) -> tuple[Ints, Floats]:
        """One of each set of rows that agree in these columns, with their summed weight."""
        if not len(rows):
            # PyMC needs at least one entry. With weight 0 it adds nothing.
            return np.zeros(1, dtype=np.int64), np.zeros(1)
        member, group = group_rows([column[rows] for column in columns])
        return rows[member], np.bincount(group, self.patterns.weight[rows]).astype(float)
