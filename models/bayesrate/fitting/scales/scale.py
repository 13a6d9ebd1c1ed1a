"""`scale`: the shares of a scale's levels, Norberg's relativities and Loimaranta's efficiency."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Numbers
from bayesrate.display import Displayed, Step, step
from bayesrate.errors import InputError, caution, positive, whole
from bayesrate.exact.posterior.risk_posterior import warn_if_rough
from bayesrate.fitting.pricing_priors.code import given_prior
from bayesrate.fitting.risk import Priced
from bayesrate.fitting.scales.book import Book
from bayesrate.fitting.scales.rules import Penalty, Rules
from bayesrate.fitting.sizes import PerClaim, Sizes, WeightsLike
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.prior import JointPrior, Prior

_FINER = (1, 1.5, 2.25, 3.5, 5, 8, 12)


@dataclass(frozen=True, eq=False, repr=False)
class Scale(Displayed):
    """A bonus-malus scale with the policies that it serves. You get one from `scale`.

    A table has a row per level, from 0, the best: its `share` of the policies, and Norberg's
    `relativity`, with the book's mean at 100. A level that holds no policy has no relativity.

    Attributes
    ----------
    rules, book
        Where a year's claims take a policy, and the law of the policies' claim rates and costs.
    start, years
        The level of a new policy, and the years after which `table` is taken. None is the long run.

    Examples
    --------
    >>> import bayesrate as br
    >>> found = br.scale(br.Gamma(1, rate=9), levels=2, down=1, up="top", start=1)
    >>> found.after(1).round(2).to_dict("list")
    {'share': [0.9, 0.1], 'relativity': [90.0, 190.0]}
    """

    rules: Rules
    book: Book
    start: int | None = None
    years: int | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """The levels after `years`, or else in the long run."""
        return self.long_run if self.years is None else self.after(self.years)

    @cached_property
    def long_run(self) -> pd.DataFrame:
        """The levels under the stationary law."""
        return self._averaged(self.rules.stationary)

    def after(self, years: int) -> pd.DataFrame:
        """The levels of policies that entered at `start` so many `years` ago."""
        if (start := self.start) is None:
            raise InputError("The levels after some years need a starting level. Give --start.")
        years = whole("years", years)
        return self._averaged(lambda rates: self.rules.after_years(rates, start, years))

    @property
    def shares(self) -> pd.Series:
        """The column `share` of `table`."""
        return self.table["share"]

    @property
    def relativities(self) -> pd.Series:
        """The column `relativity` of `table`."""
        return self.table["relativity"]

    @property
    def frequency(self) -> float:
        """The book's mean claim frequency."""
        return float(self.book.weights @ self.book.means[0])

    def transition(self, frequency: float | None = None) -> pd.DataFrame:
        """The transition matrix of a policy with this `frequency`: by default, the book's mean."""
        levels = pd.RangeIndex(self.rules.levels)
        matrix = self.rules.transitions(self._rates(frequency))[0]
        return pd.DataFrame(matrix, levels.rename("from"), levels.rename("to"))

    def stationary(self, frequency: float | None = None) -> pd.Series:
        """The long-run law of the level of a policy with this `frequency`."""
        law = self.rules.stationary(self._rates(frequency))[0]
        return pd.Series(law, name="share").rename_axis("level")

    def efficiency(self, frequency: Numbers = None, relativities: Numbers = None) -> Numbers:
        """Loimaranta's (1972) d log(mean long-run premium) / d log(frequency), which is ideally 1.

        Parameters
        ----------
        frequency
            A claim frequency or several: by default, the book's mean. The sizes of the claims
            are mixed as in the book.
        relativities
            What each level pays, if not Norberg's long-run relativity.

        Returns
        -------
        float or array
            The efficiency at each frequency.
        """
        paid = self.long_run["relativity"].fillna(0).to_numpy()
        if relativities is not None:
            paid = np.array([positive("A relativity", each) for each in np.ravel(relativities)])
            if len(paid) != self.rules.levels:
                raise InputError(f"Give {self.rules.levels} relativities, one for each level.")
        rates, nudge = self._rates(frequency), 1e-4
        higher, lower = (self.rules.stationary(rates * np.exp(k)) @ paid for k in (nudge, -nudge))
        return (np.log(higher / lower) / (2 * nudge)).reshape(np.shape(frequency))[()]

    def _rates(self, frequency: Numbers) -> Floats:
        given = np.ravel(self.frequency if frequency is None else frequency)
        claims = (self.book.weights * self.book.means[0]) @ self.book.means[1]
        return np.outer([positive("A frequency", each) for each in given], claims / claims.sum())

    def _averaged(self, law_of: Callable[[Floats], Floats]) -> pd.DataFrame:
        """E π(θ) and E[μ(θ) π(θ)], on ever closer nodes until they settle."""
        size, last = 2_000_000 // self.rules.levels**2, None
        for finer in _FINER:
            sums = np.zeros((2, self.rules.levels))
            for rates, mass, cost in self.book.points(self.rules.penalties, finer):
                for part in (slice(k, k + size) for k in range(0, len(mass), size)):
                    sums += np.array([mass[part], cost[part]]) @ law_of(rates[part])
            change = np.inf if last is None else np.max(np.abs(sums - last) / (sums + 1e-12))
            if change < 1e-6:
                break
            last = sums
        warn_if_rough("The scale", change)
        share, cost = sums
        relativity = 100 * cost / np.where(share > 1e-100, share, np.nan)
        return pd.DataFrame({"share": share, "relativity": relativity}).rename_axis("level")

    def _headline(self) -> str:
        when = "in the long run"
        if self.years is not None:
            when = f"{self.years:,} year(s) after entering at level {self.start}"
        beyond = ", on top of the tariff" if self.book.patterns.rating else ""
        return f"A scale of {self.rules.levels} levels {when}{beyond}"

    def _steps(self) -> Sequence[Step]:
        level = int(self.shares.idxmax())
        (share, relativity), law = self.table.loc[level], rf"\pi_{{{level}}}(\theta)"
        formula = rf"100 \, \frac{{E[\mu(\theta) {law}] / E \mu(\theta)}}{{E {law}}}"
        numbers, values = r"100 \times \frac{#}{#}", (share * relativity / 100, share)
        slope = r"\frac{d \log \sum_l r_l \pi_l(\lambda)}{d \log \lambda}"
        at_mean = f"The efficiency at the mean frequency, {self.frequency:.4g}"
        return [
            step(f"The share of level {level}", f"E {law}", answer=share),
            step("Its relativity", formula, numbers, *values, answer=relativity),
            step(at_mean, slope, answer=self.efficiency()),
        ]

    def _table(self) -> pd.DataFrame:
        return self.table


def scale(
    prior: Any,
    levels: int | None = None,
    down: int = 1,
    up: Penalty | Sequence[Penalty] = 1,
    up_large: Penalty | None = None,
    *,
    start: int | None = None,
    years: int | None = None,
    weights: WeightsLike = None,
    rules: Numbers = None,
    **per_claim: Unpack[PerClaim],
) -> Scale:
    """A bonus-malus scale: how policies spread over its levels, and what each level should pay.

    Given θ, a policy's level is a Markov chain with the law π(θ). A level's share is E π(θ), and
    its relativity is E[μ(θ) π(θ)] / (E π(θ) E μ(θ)), where μ is the mean loss (Norberg 1976).

    Parameters
    ----------
    prior
        What is believed of a new policy: any prior, a law of the frequency alone, or a fit. With
        rating factors, the tariff classes are mixed by their exposure in the fitted book, and μ
        is relative to a policy's own class. So the scale does not charge for them again.
    levels
        Their number. Level 0 is the best.
    down
        The levels gained by a year without claims.
    up
        The levels lost for each claim, or ``"top"``. A list has one for each size class, smallest
        first.
    up_large
        The same for a large claim, or one of the top class.
    start, years
        The level of a new policy, and the years since then. Without `years`, the long run.
    weights, **per_claim
        What a claim costs: see `Risk`. A claim below a deductible still moves the policy.
    rules
        In place of `levels` and `down`: a row per level, with the next level after 0, 1, 2, …
        claims. The last column is for that many or more, and a claim counts `up` times.

    Returns
    -------
    Scale
        With its `table`, and the methods `after`, `transition` and `efficiency`.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(1.2, rate=10), br.Beta(1, 4))
    >>> found = br.scale(prior, levels=6, down=1, up=1, up_large=3, weights=(5, 1))
    >>> found.relativities.round().tolist()
    [78.0, 141.0, 190.0, 217.0, 286.0, 347.0]
    """
    book = _book(prior, weights, per_claim)
    ups = _penalties(up, up_large, len(book.amounts))
    if (levels is None) == (rules is None):
        raise InputError("Give either the number of levels, or a table of rules.")
    moves = Rules.of_table(rules, ups) if levels is None else Rules.of_steps(levels, down, ups)
    if start is not None and (start := whole("start", start)) >= moves.levels:
        raise InputError(f"start must be a level from 0 to {moves.levels - 1}, not {start}.")
    _check_long_run(moves, book)
    result = Scale(moves, book, start, years)
    assert len(result.table)  # Whatever is wrong with the input is said now.
    return result


def _book(source: Any, weights: WeightsLike, per_claim: PerClaim) -> Book:
    if not isinstance(source, Priced):
        is_whole = isinstance(source, Prior | JointPrior | ClassPrior)
        given = given_prior(source if is_whole else Prior(source))
        is_numbered = isinstance(source, ClassPrior) or given.classes > 2
        sizes = Sizes((1.0,) * given.classes, is_numbered=is_numbered)
        source = Priced(pricing_prior=given, patterns=sizes.pattern(None), sizes=sizes)
    terms, fitted = source.terms(weights, **per_claim), source.patterns
    if not np.isfinite(amounts := terms.severities.means).all():
        raise InputError(f"No level has a relativity: {terms.why_infinite}.")
    if not fitted.rating:
        return Book(source.pricing_prior, source.sizes.pattern(None), np.ones(1), amounts)
    exposure = fitted.weight * fitted.exposure + 1e-300
    return Book(source.pricing_prior, fitted.without_history(), exposure / exposure.sum(), amounts)


def _penalties(up: Any, up_large: Penalty | None, classes: int) -> list[Penalty]:
    ups = list(up) if np.ndim(up) else [up] * classes
    if len(ups) != classes:
        raise InputError(f"The model has {classes} size class(es), but up has {len(ups)} entries.")
    if up_large is not None and classes == 1:
        raise InputError(
            "The model has no claim sizes, so a large claim cannot have its own penalty. Give "
            "--prior-share, or fit with a claims table and a threshold."
        )
    return ups if up_large is None else [*ups[:-1], up_large]


def _check_long_run(rules: Rules, book: Book) -> None:
    if len(empty := np.flatnonzero(~rules.recurrent)):
        caution(
            f"In the long run these rules never reach level(s) {', '.join(map(str, empty))}. "
            "Each has the share 0 and no relativity."
        )
    # Without claims every level must lead to the same one, or a risk that never claims has no law.
    resting = np.arange(rules.levels)
    for _ in range(rules.levels):
        resting = rules.after[resting, 0]
    batches = book.points(rules.penalties, 1) if np.ptp(resting) else ()
    if any((points.rates.sum(axis=1) == 0).any() for points in batches):
        raise InputError(
            "These rules have no single stationary law: some risks never claim, and where they "
            "end depends on where they start. Let years without claims lead to one level."
        )
