"""`bayesrate check`: every check of a saved fit."""

from typing import TYPE_CHECKING

from bayesrate.cli import options as o
from bayesrate.cli.fitted_book import FittedBook, read_fitted_book
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table, warn
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.cli.verdicts import Verdicts
from bayesrate.errors import InputError

if TYPE_CHECKING:
    from bayesrate.checks.criticism.actual_expected.analysis import ActualVsExpected


@with_table_options
def check(
    saved: o.SavedFit, table: TableOptions, policies: FittedBook = None, as_json: JsonFlag = False
) -> None:
    """Diagnose the sampler, cross-check it, and compare predicted claim counts with the data.

    The exit status is 1 if the diagnostics or the cross-check fail. A poor fit to the data is
    a finding about the model, not a fault of the computation, and gives a warning that names its
    likely cause and the option to try. Give the policies too, to search all their columns.

    Example: bayesrate check fit.nc policies.csv --claims claims.csv
    """
    from bayesrate.checks.criticism.actual_expected.analysis import can_examine, examine
    from bayesrate.checks.criticism.predictive import predictive_check
    from bayesrate.checks.cross_check.fits import with_cross_check

    fit = o.open_fit(saved)
    book = read_fitted_book(fit, policies, table)
    if fit.run is None and fit.method != "importance":
        warn([f"The method '{fit.method}' draws nothing, so there is no sampler to check."])
    elif fit.run and fit.cross_check is None:
        fit = with_cross_check(fit)
    verdicts, predictive = Verdicts.of(fit), None
    try:
        predictive = predictive_check(fit)
    except InputError as error:  # A user's model may forecast nothing.
        warn([f"No predictive check. {error}"])
    headline = repr(predictive).partition("\n")[0]
    if predictive is not None and not predictive.ok:
        warn([headline])
    groups = examine(fit, book, predictive) if can_examine(fit, book) else None
    if groups is not None:
        warn(f"Likely cause: {cause}" for cause in groups.causes[:1])
    if as_json:
        checks = {"diagnostics": None, "cross_check": None} | verdicts.to_dict()
        checks["predictive_check"] = None if predictive is None else predictive.to_dict()
        checks["actual_vs_expected"] = None if groups is None else groups.to_dict()
        print_json(checks | {"warnings": invocation.warnings})
    else:
        if verdicts.diagnostics is not None:
            rows = verdicts.diagnostics.table.head(40).round(
                {"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}
            )
            print_table("Sampler", ["quantity", "R-hat", "bulk ESS", "tail ESS"], rows.itertuples())
        verdicts.print_rows()
        if predictive is not None:
            cells = predictive._table().reset_index()
            print_table("Observed and predicted", list(cells), cells.itertuples(index=False))
        if groups is not None:
            _print_groups(groups)
        if predictive is not None:
            print(headline)
        if groups is not None:
            print(groups._headline())
    verdicts.conclude(as_json)


def _print_groups(groups: "ActualVsExpected") -> None:
    if groups.rootogram is not None:
        rows = [
            (
                c.claims_label,
                c.observed,
                f"{c.expected:,.1f}",
                f"{c.lower:,} to {c.upper:,}",
                f"{c.observed**0.5 - c.expected**0.5:+z.2f}",
            )
            for c in groups.rootogram.itertuples()
        ]
        header = ["claims", "policies", "expected", "95% band", "√ policies − √ expected"]
        print_table("Rootogram", header, rows)
    for name, table in groups.tables.items():
        p_value = groups.tests.loc[name, "p_value"]
        verdict = "FAILED" if name in groups.failing else f"p = {p_value:.2g}"
        print_table(
            f"Claims by {name}: {verdict}",
            ["group", "actual", "expected", "95% band", "actual/expected", "z"],
            [
                (
                    g.Index,
                    g.actual,
                    f"{g.expected:,.1f}",
                    f"{g.lower:,} to {g.upper:,}",
                    f"{g.ratio:.2f}",
                    f"{g.z:z.1f}",
                )
                for g in table.itertuples()
            ],
        )
