"""`bayesrate check`: every check of a saved fit."""

from bayesrate.cli import options as o
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table, warn
from bayesrate.cli.verdicts import Verdicts
from bayesrate.errors import InputError


def check(saved: o.SavedFit, as_json: JsonFlag = False) -> None:
    """Diagnose the sampler, cross-check it, and compare predicted claim counts with the data.

    The exit status is 1 if the diagnostics or the cross-check fail. A poor fit to the data is
    a finding about the model, not a fault of the computation, and gives a warning.

    Example: bayesrate check fit.nc
    """
    from bayesrate.checks.criticism.predictive import predictive_check
    from bayesrate.checks.cross_check.fits import with_cross_check

    fit = o.open_fit(saved)
    if fit.run is None:
        warn([f"The method '{fit.method}' draws nothing, so there is no sampler to check."])
    elif fit.cross_check is None:
        fit = with_cross_check(fit)
    verdicts, predictive = Verdicts.of(fit), None
    try:
        predictive = predictive_check(fit)
    except InputError as error:  # A user's model may forecast nothing.
        warn([f"No predictive check. {error}"])
    headline = repr(predictive).partition("\n")[0]
    if predictive is not None and not predictive.ok:
        warn([headline])
    if as_json:
        checks = {"diagnostics": None, "cross_check": None} | verdicts.to_dict()
        checks["predictive_check"] = None if predictive is None else predictive.to_dict()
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
            print(headline)
    verdicts.conclude(as_json)
