"""What the model and its rivals expect of one period's rows, from the earlier periods alone."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.checks.criticism.rows import rated_policies, rated_rows, rows_as_policies
from bayesrate.classical.linear.hierarchy import hierarchical
from bayesrate.classical.linear.levels import Method
from bayesrate.classical.linear.panel import Panel
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.population.likelihood import as_record
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import log_sum
from bayesrate.experience.formulas.spellings import under_names
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.pricing_priors.families import LearnedPrior
from bayesrate.priors.policies import upcoming

MODEL, FLAT, TARIFF = "model", "flat rate", "tariff alone"
LINEAR, LINEAR_ON_TARIFF = "Bühlmann-Straub", "Bühlmann-Straub on the tariff"
# The chance of each smaller count is found, for the table of calibration.
LISTED_COUNTS = 4
_CELLS, _MOST_NEW_LEVELS = 400_000, 200


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Forecasts `rows` of `book` with a `fit` of the rows that are `earlier`.

    Of the rows to be forecast, only exposures and factors are read, and their claims when they
    are scored.
    """

    fit: PortfolioFit
    book: Portfolio
    earlier: Ints
    rows: Ints

    @property
    def _learned(self) -> LearnedPrior:
        assert self.fit.learned
        return self.fit.learned

    @cached_property
    def histories(self) -> Portfolio:
        """For each row, a policy with its earlier record and then the row, without exposure."""
        book, policy = self.book, self.book.policy[self.rows]
        earlier = self.earlier[np.argsort(book.policy[self.earlier], kind="stable")]
        first, stop = (np.searchsorted(book.policy[earlier], policy, s) for s in ("left", "right"))
        owner = np.repeat(np.arange(len(policy)), stop - first)
        past = earlier[np.arange(len(owner)) + (stop - np.cumsum(stop - first))[owner]]
        rows = np.concatenate([past, self.rows])
        is_past = np.arange(len(rows)) < len(past)
        alone = rows_as_policies(book, rows, book.exposure[rows] * is_past)
        assert book.period is not None
        amounts = book.amounts
        if amounts is not None:  # A fit of several classes splits the claims again.
            amounts = amounts.merge(pd.DataFrame({"row": past, "new": np.arange(len(past))}))
            amounts = amounts.drop(columns="row").rename(columns={"new": "row"})
        histories = replace(
            alone,
            ids=pd.RangeIndex(len(policy)),
            weight=book.weight[policy],
            policy=np.concatenate([owner, np.arange(len(policy))]),
            claims=book.claims[rows] * is_past,
            large=book.large[rows] * is_past,
            small=book.small[rows] * is_past,
            period=np.minimum(book.period[rows], book.period[self.earlier].max()),
            amounts=amounts,
        )
        return self.fit.sizes.split(histories)

    @cached_property
    def _terms(self) -> tuple[Floats, Ints]:
        """By (distinct exposure, draw): its worth in whole periods. Also each row's position."""
        exposures, index = np.unique(self.book.exposure[self.rows], return_inverse=True)
        assert self.book.period is not None
        example = self.earlier[np.argmin(self.book.period[self.earlier])]
        rows = np.full(len(exposures) + 1, example)
        alike = rows_as_policies(self.book, rows, np.append(exposures, 1.0))
        rated = rated_policies(self.fit.tariff, self._learned.hyper_draws.values, alike)
        return rated[:-1] / rated[-1], index

    @property
    def horizons(self) -> Floats:
        """By row: how many whole periods expect as many claims. Without a power, its exposure."""
        terms, index = self._terms
        mass = self._learned.hyper_draws.mass
        return (np.broadcast_to(terms, (len(terms), len(mass))) @ mass)[index]

    @cached_property
    def model(self) -> pd.DataFrame:
        """By row: its mean with and without its record, and the log chances of its counts."""
        patterns, pattern = self._learned.patterns_of(self.histories)
        (terms, term), claims = self._terms, self.book.claims[self.rows]
        member, case = group_rows([pattern, term, claims])
        size, parts = max(1, _CELLS // len(self._learned.hyper_draws.mass)), []
        for start in range(0, len(member), size):
            chosen = member[start : start + size]
            distinct, index = np.unique(pattern[chosen], return_inverse=True)
            some = patterns.rows(distinct[0], distinct[-1] + 1).take(distinct - distinct[0])
            parts.append(self._predicted(some, index, terms[term[chosen]], claims[chosen]))
        return pd.concat(parts).iloc[case].reset_index(drop=True)

    def _predicted(
        self, patterns: Patterns, index: Ints, term: Floats, claims: Ints
    ) -> pd.DataFrame:
        """A count's chance is the evidence of the record with it, over that without it."""
        learned, draws = self._learned, self._learned.hyper_draws
        mass = np.vstack([posterior.mass for posterior in learned.condition(patterns)])[index]
        prior, exposure = upcoming(learned.population, draws.values, patterns)
        prior = prior.map(lambda v: v[index] if np.ndim(v) == 2 and len(v) > 1 else v)
        record = as_record(patterns, exposure).map(lambda column: column[index])
        before = integrate(prior, record, 1)

        def log_chance(count: Ints) -> Floats:
            new = record._replace(exposure=term, claims=count[:, None])
            both = record._replace(
                exposure=record.exposure + term, claims=record.claims + new.claims
            )
            gain = integrate(prior, both, 0).log_evidence - before.log_evidence
            return log_sum(np.log(mass) + gain + new.log_constant(0))

        columns = {
            MODEL: (mass * term * before.raw[..., 1, 0]).sum(axis=1),
            TARIFF: (term * prior.frequency.mean()) @ draws.mass,
            "log_score": log_chance(claims),
        }
        chances = {str(n): np.exp(log_chance(0 * claims + n)) for n in range(LISTED_COUNTS)}
        return pd.DataFrame(columns | chances)

    def rivals(self) -> dict[str, Floats]:
        """By simpler method: each row's expected claims."""
        book, earlier, exposure = self.book, self.earlier, self.book.exposure[self.rows]
        weight, tariff = book.weight[book.policy[earlier]], self.model[TARIFF].to_numpy()
        flat = weight @ book.claims[earlier] / (weight @ book.exposure[earlier])
        means = {
            FLAT: flat * exposure,
            TARIFF: tariff,
            LINEAR: self._linear(book.exposure[earlier]) * exposure,
        }
        if self.fit.population.formula:
            rated = rated_rows(self._learned, rows_as_policies(book, earlier))
            level = self.fit.prior.frequency.mean()
            means[LINEAR_ON_TARIFF] = self._linear(rated * level) * tariff
        return means

    def _linear(self, volume: Floats) -> Floats:
        """Per row to be forecast: the credibility estimate of its claims per unit of `volume`."""
        book, earlier = self.book, self.earlier
        assert book.period is not None
        member, cell = group_rows([book.policy[earlier], book.period[earlier]])
        weights, claims = (
            np.bincount(cell, c).astype(float) for c in (volume, book.claims[earlier])
        )
        ratios = claims / np.where(weights > 0, weights, 1)
        panel = Panel.of(pd.RangeIndex(len(book)), book.policy[earlier[member]], ratios, weights)
        # One period shows no variance within a risk.
        method = Method(within=None if panel.periods.max() > 1 else "poisson")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesrateWarning)
            premiums = hierarchical(replace(panel, copies=book.weight), method).premiums
        return premiums.to_numpy()[book.policy[self.rows]]


def can_be_rated(fit: PortfolioFit, book: Portfolio, earlier: Ints, rows: Ints) -> np.ndarray:
    """False for the rows with a level that is neither in the earlier periods nor pooled."""
    factors, rated = under_names(book.factors, fit.tariff.columns), np.ones(len(rows), dtype=bool)
    for name in fit.tariff.columns:
        column = factors[name].iloc[rows]
        new = column[~column.isin(factors[name].iloc[earlier]) & column.notna()].unique()
        if column.dtype.kind != "O" and len(new) > _MOST_NEW_LEVELS:
            continue
        for level in new:
            trial = rows_as_policies(book, earlier[:1])
            trial = replace(trial, factors=factors.iloc[earlier[:1]].assign(**{name: [level]}))
            try:
                rated_policies(fit.tariff, fit.hyper_draws.values, trial)
            except InputError:
                rated &= (column != level).to_numpy()
    return rated
