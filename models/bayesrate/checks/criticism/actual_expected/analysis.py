"""`actual_vs_expected`: where a fitted model misses its book's claims, and why."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.checks.criticism.actual_expected import groupings
from bayesrate.checks.criticism.actual_expected.causes import (
    Cause,
    cause_of_counts,
    cause_of_gaps,
    failing_in_turn,
)
from bayesrate.checks.criticism.actual_expected.expectation import Expectation
from bayesrate.checks.criticism.actual_expected.gaps import Gaps
from bayesrate.checks.criticism.predictive import LEAST_P_VALUE, PredictiveCheck, predictive_check
from bayesrate.display import Displayed
from bayesrate.errors import InputError
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.fit import Fit
from bayesrate.priors.rated import reported_rows

WITHOUT_BOOK = (
    "Give the book as well, to compare by period, by earlier claims and by each of its columns."
)


@dataclass(frozen=True, eq=False, repr=False)
class ActualVsExpected(Displayed):
    """A book's claims beside those that its fit expects, in every grouping that could be made.

    Attributes
    ----------
    tables
        By name, such as "exposure", "period" or a column's: a row per group, with its `exposure`,
        `actual` and `expected` claims, the model's 95% band from `lower` to `upper`, the `ratio`
        of actual to expected, and the gap as a normal score `z`.
    tests
        A row per table: its `kind`, and its `p_value`, which allows for the number of tables.
    causes
        The likely faults, worst first. Each has a `finding` with its size, `advice`, and the
        `option` to try.
    rootogram
        By number of claims: the `observed` and `expected` policies, with a 95% band. It is None
        where the book is too large for a predictive check.
    notes
        What was left out, and why.

    Examples
    --------
    >>> import bayesrate as br
    >>> result = actual_vs_expected(br.fit(br.datasets.sample_portfolio(), method="ml"))
    >>> result.ok, list(result.tables)
    (True, ['exposure'])
    """

    tables: Mapping[str, pd.DataFrame]
    tests: pd.DataFrame
    causes: tuple[Cause, ...]
    rootogram: pd.DataFrame | None
    notes: tuple[str, ...]

    @property
    def p_value(self) -> float:
        """The least p-value of the tables. They fail below 0.01."""
        return float(np.min(self.tests["p_value"].to_numpy(), initial=1.0))

    @property
    def failing(self) -> list[str]:
        """The names of the tables whose gaps chance does not explain."""
        return list(self.tests.index[self.tests["p_value"] < LEAST_P_VALUE])

    @property
    def ok(self) -> bool:
        """True when no table fails, and neither does the predictive check."""
        return not self.causes

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """The result as plain numbers and text, as `bayesrate check --json` prints it."""
        tables = [
            {"name": name, **test, "rows": self.tables[str(name)].reset_index().to_dict("records")}
            for name, test in self.tests.to_dict("index").items()
        ]
        return {
            "ok": self.ok,
            "p_value": self.p_value,
            "causes": list(map(asdict, self.causes)),
            "tables": tables,
            "rootogram": None if self.rootogram is None else self.rootogram.to_dict("records"),
            "notes": list(self.notes),
        }

    def _headline(self) -> str:
        failed, count = len(self.failing), len(self.tests)
        tables = f"{count} table{'s' * (count != 1)}"
        text = f"Actual and expected claims agree in {tables} (p = {self.p_value:.2g})."
        if failed:
            text = f"Actual and expected claims DIFFER in {failed} of {tables}."
        elif not count:
            text = "All rows are alike, so there are no groups to compare."
        return "\n".join([text, *(f"Likely cause: {cause}" for cause in self.causes), *self.notes])

    def _table(self) -> pd.DataFrame:
        return self.tests


def actual_vs_expected(
    fit: Fit, book: Portfolio | None = None, *, seed: int = 0
) -> ActualVsExpected:
    """Compare actual with expected claims group by group, and name the likely causes of gaps.

    A row's expected claims follow from its exposure, its factors and its policy's earlier rows.
    A right model fails these tables at most once in 100, however many columns the book has.

    Parameters
    ----------
    fit
        The fit of a portfolio, from `fit` or `load`.
    book
        The portfolio that was fitted. It adds tables by period, by earlier claims, and by each
        column, whether the formula uses it or not. A fit alone has exposures and relativities.
    seed
        Of the predictive check, which gives the rootogram.

    Returns
    -------
    ActualVsExpected

    Examples
    --------
    >>> import bayesrate as br
    >>> fuel = np.repeat(["diesel", "petrol"], 1000)
    >>> claims = np.random.default_rng(0).negative_binomial(2, np.where(fuel == "diesel", 0.7, 0.8))
    >>> book = br.read_portfolio({"fuel": fuel, "exposure": np.ones(2000), "claims": claims})
    >>> actual_vs_expected(br.fit(book, method="ml"), book).causes[0].option
    "--formula 'fuel'"
    """
    if not hasattr(fit, "learned"):
        raise InputError(
            f"Actual against expected needs the result of fit or load, not a {type(fit).__name__}."
        )
    book = fitted_part(fit, book)
    try:
        return examine(fit, book, predictive_check(fit, seed=seed))
    except InputError as error:  # The tables need no simulation.
        found = examine(fit, book, None)
        return replace(found, notes=(*found.notes, f"There is no rootogram. {error}"))


def fitted_part(fit: Fit, book: Portfolio | None) -> Portfolio | None:
    """The rows of the book that the fit saw. Any other book is refused."""
    if book is None:
        return None
    if fit.learned is None:
        raise InputError(_NO_POPULATION + " Leave the book out.")
    if not isinstance(book, Portfolio):
        raise InputError(
            f"The book must be a Portfolio, not a {type(book).__name__}. Use read_portfolio."
        )
    book = reported_rows(book, fit.tariff.timed.calendar if fit.tariff.timed else None)
    ours, theirs = fit.patterns.summary(), book.totals.summary()
    if not all(
        np.isclose(ours[k], theirs[k], rtol=1e-7) for k in ("policies", "exposure", "claims")
    ):
        totals = "{policies:,} policies, exposure {exposure:,.2f} and {claims:,} claims"
        raise InputError(
            f"This is not the book that was fitted: it has {totals.format(**theirs)}, and the fit "
            f"has {totals.format(**ours)}. Read it with the options of the fit. To try a model "
            "on later periods, use backtest."
        )
    return book


_NO_POPULATION = (
    "Actual against expected needs a portfolio's fitted population, which one risk lacks, and so "
    "does a model that is priced as you wrote it."
)


def can_examine(fit: Fit, book: Portfolio | None) -> bool:
    """Whether there is a fitted population, and rows to hold against it."""
    return fit.learned is not None and (book is not None or not isinstance(fit.patterns, Tally))


def examine(fit: Fit, book: Portfolio | None, counts: PredictiveCheck | None) -> ActualVsExpected:
    """`actual_vs_expected`, given the book's `fitted_part` and any predictive check."""
    if (learned := fit.learned) is None:
        raise InputError(_NO_POPULATION)
    population, notes = learned.population, []
    if book is None:
        rows, more = Expectation.of_patterns(learned, fit.patterns), []
        notes.append(WITHOUT_BOOK)
    else:
        rows, more = (
            Expectation.of_book(learned, book),
            [*groupings.of_book(book, population.formula)],
        )
    found: dict[str, Gaps] = {}
    for grouping in [*groupings.of_fit(rows, bool(population.formula)), *more]:
        if grouping.column and grouping.name in groupings.OWN_NAMES:
            grouping = replace(grouping, name=f"{grouping.name} (column)")
        if len(gaps := Gaps(grouping, rows)) < 2:
            if grouping.column:
                notes.append(f"'{grouping.column}' is left out: it has no two groups to compare.")
        elif grouping.kind == "unused" and gaps.records_claims:
            notes.append(f"'{grouping.column}' is left out: it seems to record the claims.")
        else:
            found[grouping.name] = gaps
    is_summed = book is None and "period" in fit.source.columns
    causes = [
        cause_of_gaps(*pair, population, is_summed) for pair in failing_in_turn([*found.values()])
    ]
    if counts is not None and not counts.ok and not causes:
        causes.append(cause_of_counts(counts, population))
    tests = pd.DataFrame(
        {
            "kind": [gaps.grouping.kind for gaps in found.values()],
            "p_value": np.minimum(len(found) * np.exp([g.log_p for g in found.values()]), 1),
        },
        pd.Index(list(found), name="table"),
    )
    tables = {name: gaps.table for name, gaps in found.items()}
    rootogram = None if counts is None else counts.counts
    return ActualVsExpected(tables, tests, tuple(causes), rootogram, tuple(notes))
