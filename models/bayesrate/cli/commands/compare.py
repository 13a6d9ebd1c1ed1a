"""`bayesrate compare`: which of several saved fits predicts the portfolio best."""

from pathlib import Path
from typing import Annotated

import typer

from bayesrate.cli.output import JsonFlag, print_json, print_table


def compare(
    fits: Annotated[
        list[Path],
        typer.Argument(metavar="FIT.nc FIT.nc ...", help="Two or more fits of one portfolio."),
    ],
    as_json: JsonFlag = False,
) -> None:
    """Rank fits of the same data and threshold by PSIS-LOO, leaving out one policy at a time.

    A higher elpd is better, and elpd_diff is each model's less the best one's. The exit status
    is 1 if the draws of any fit failed their diagnostics.

    Example: bayesrate compare gamma.nc lognormal.nc
    """
    from bayesrate.checks.criticism import comparison

    result = comparison.compare(fits)
    if as_json:
        print_json(result.to_dict())
    else:
        table = result.table
        shown = table[["elpd", "elpd_diff", "se_diff", "p_loo", "max_pareto_k", "method"]].round(2)
        if not table["paired"].all():
            shown["se_diff is"] = table["paired"].map({True: "exact", False: "an upper bound"})
        print_table("", ["name", *shown], shown.itertuples())
        print(repr(result).partition("\n")[0])
    if not result.table["converged"].all():
        raise typer.Exit(1)
