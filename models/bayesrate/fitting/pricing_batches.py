"""Premiums for batches of patterns: from moments, from ever longer tables, and at last one by one.

A premium is NaN until one of those has settled it.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.fitting.protocols import Posterior
from bayesrate.fitting.terms import Terms
from bayesrate.premiums.gross import Gross
from bayesrate.premiums.loss import TAILS, Principle
from bayesrate.premiums.many_losses import many_formula
from bayesrate.premiums.principles import TVaR, ValueAtRisk

# What a table may leave out. The steps are short, because a lognormal's table grows quickly.
_BODIES, _TAILS = (1e-3, 1e-7), (TAILS[0], 1e-16, 1e-20, *TAILS[1:3])
Columns = dict[str, Floats]


@dataclass
class BatchPricer:
    """`reasons` gains why any premium is infinite. `advance` is told of patterns that are done."""

    principles: Mapping[str, Principle]
    terms: Terms
    reasons: dict[str, str] = field(default_factory=dict)
    advance: Callable[[int], object] = lambda patterns: None

    def __post_init__(self) -> None:
        formulas = {name: self.terms.formula(each) for name, each in self.principles.items()}
        self._by_moments = {name: formula for name, formula in formulas.items() if formula}
        self._by_law = {name: self.principles[name] for name in formulas if not formulas[name]}
        self._on_nodes = self._by_moments if self.terms.kind == "posterior_mean" else {}
        # A quantile seldom needs more than the body of the law, and TVaR only the mean besides.
        nets = (p.principle if isinstance(p, Gross) else p for p in self._by_law.values())
        needs_tail = not all(isinstance(each, ValueAtRisk | TVaR) for each in nets)
        needs_tail |= self.terms.severities.constants is None
        self._tails = _TAILS if needs_tail else (*_BODIES, *_TAILS)

    def __call__(self, posterior: Posterior) -> Columns:
        """By principle, a premium per pattern."""
        return self.finish(posterior, self.begin(posterior))

    def begin(self, posterior: Posterior) -> Columns:
        """The premiums that the moments or the shortest tables settle."""
        size = len(posterior.moments.frequency)
        premiums = {name: np.full(size, np.nan) for name in self.principles}
        for name, formula in self._by_moments.items():
            if name not in self._on_nodes:
                premiums[name][:] = self.terms.from_moments(formula, posterior.moments)
        self._from_tables(posterior, premiums, self._tails[:1])
        self._note_infinite(premiums)
        self.advance(size - len(self.unsettled(premiums)))
        return premiums

    def unsettled(self, premiums: Columns) -> Ints:
        return _unpriced(premiums, [*self._by_law, *self._on_nodes])

    def finish(self, posterior: Posterior, premiums: Columns) -> Columns:
        """Fill in what `begin` left."""
        left = len(self.unsettled(premiums))
        self._from_tables(posterior, premiums, self._tails[1:])
        alone = self.unsettled(premiums)
        self.advance(left - len(alone))
        needs_law = self._by_law and len(alone)
        losses = self.terms.losses(posterior, alone) if needs_law else repeat(None)
        for k, loss in zip(alone.tolist(), losses, strict=False):
            for name, formula in self._on_nodes.items():
                premiums[name][k] = self.terms.posterior_mean(formula, posterior.of_pattern(k))
            for name, principle in self._by_law.items():
                if loss and math.isnan(premiums[name][k]):
                    premiums[name][k] = premium = loss.premium(principle)
                    if premium.reason:
                        self.reasons[name] = premium.reason
            self.advance(1)
        self._note_infinite(premiums)
        return premiums

    def _from_tables(self, posterior: Posterior, premiums: Columns, tails: Sequence[float]) -> None:
        formulas = {name: many for name, p in self._by_law.items() if (many := many_formula(p))}
        rows = _unpriced(premiums, formulas)
        for tail in tails:
            if not len(rows):
                break
            tabulated = np.zeros(rows[-1] + 1, dtype=bool)
            for some, losses in self.terms.many_losses(posterior, rows, tail):
                tabulated[some] = True
                for name, formula in formulas.items():
                    if (is_open := np.isnan(known := premiums[name][some])).any():
                        premiums[name][some] = np.where(is_open, formula(losses), known)
            rows = np.intersect1d(np.flatnonzero(tabulated), _unpriced(premiums, formulas), True)
        for name in formulas.keys() - self.reasons.keys():
            # One infinite premium is worked out again alone, which tells the reason.
            premiums[name][np.flatnonzero(np.isinf(premiums[name]))[:1]] = np.nan

    def _note_infinite(self, premiums: Columns) -> None:
        for name in self._by_moments:
            if np.isinf(premiums[name]).any() and (reason := self.terms.why_infinite):
                self.reasons[name] = reason


def _unpriced(premiums: Columns, names: Iterable[str]) -> Ints:
    return np.flatnonzero(np.any([np.isnan(premiums[name]) for name in names], axis=0))
