"""The book that a saved fit was made from, which `check` and `report` may be given."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesrate.cli.table_options import TableOptions
from bayesrate.errors import InputError

if TYPE_CHECKING:
    from bayesrate.experience.portfolio import Portfolio
    from bayesrate.fitting.fit import Fit

FittedBook = Annotated[
    Path | None,
    typer.Argument(help="The table that was fitted, to compare claims by period and by column."),
]


def read_fitted_book(fit: "Fit", policies: Path | None, table: TableOptions) -> "Portfolio | None":
    """The rows that the fit saw, with every column."""
    from bayesrate.checks.criticism.actual_expected.analysis import fitted_part

    if policies is None:
        if table != TableOptions():
            raise InputError("An option says how to read a table. Name that table after the fit.")
        return None
    table.require_memory("Comparing claims by column")
    return fitted_part(fit, table.read(policies, factors=None, fitted=fit.source))
