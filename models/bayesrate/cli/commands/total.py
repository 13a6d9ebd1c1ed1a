"""`bayesrate total`: the law of a whole book's loss, and each policy's part of its premium."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bayesrate.cli import options as o
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table, warn
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.errors import InputError, between

if TYPE_CHECKING:
    import pandas as pd

    from bayesrate.experience.portfolio import Portfolio
    from bayesrate.fitting.totals.total import Total
    from bayesrate.premiums.loss import Principle

_LEVELS = (0.95, 0.99, 0.995)
_PARTS = {
    "process": "chance, given every θ",
    "policies": "each policy's own θ",
    "shared": "the shared hyperparameters",
}


@with_table_options
def total(
    saved: o.SavedFit,
    policies: o.Policies,
    table: TableOptions,
    level: Annotated[
        list[float] | None,
        o.option("--level P", "For value at risk and TVaR: 0.95, 0.99 and 0.995. May be repeated."),
    ] = None,
    principle: o.PrincipleSpecs = None,
    weights: o.WeightsSpec = None,
    severity_large: o.SeverityLarge = None,
    severity_small: o.SeveritySmall = None,
    claim_deductible: o.ClaimDeductible = None,
    claim_limit: o.ClaimLimit = None,
    horizon: o.Horizon = 1.0,
    safety: o.Safety = 0.0,
    expenses: o.Expenses = 0.0,
    out: Annotated[
        Path | None, o.option("--out FILE", "Write each policy's part of the premiums here.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Next period's total loss of a book: its variance, value at risk, TVaR and premiums.

    Example: bayesrate total fit.nc policies.csv --claims claims.csv --level 0.995
    --principle tvar:0.99 --out parts.csv
    """
    from bayesrate.experience.out_of_core.book import PartitionedPortfolio, brought_together
    from bayesrate.fitting.totals.total import Total
    from bayesrate.premiums.principles import TVaR, ValueAtRisk
    from bayesrate.tables.writing import check_table_output, write_table

    levels = [between("--level", each, 0, 1) for each in level or _LEVELS]
    principles = o.choose_principles(principle, safety, expenses)
    if out:
        check_table_output(out, [saved, policies, table.claims])
        table.require_memory("--out")
    if (fit := o.open_fit(saved)).population is None:
        raise InputError(
            f"A total needs a portfolio's fit, and {saved} is of one risk. "
            "Make one with 'bayesrate fit POLICIES --out FIT.nc'."
        )
    chosen, about_weights = o.choose_weights(
        weights,
        fit.sizes,
        severity_large=severity_large,
        severity_small=severity_small,
        claim_deductible=claim_deductible,
        claim_limit=claim_limit,
    )
    terms = fit.terms(chosen, horizon)  # Wrong terms are refused before the book is read.
    with table.opened(policies, factors=fit.tariff.columns, fitted=fit.source) as book:
        if isinstance(book, PartitionedPortfolio):
            by_row, with_amounts = bool(fit.tariff.timed), fit.sizes.is_numbered
            book = brought_together(book, by_row=by_row, with_amounts=with_amounts)
    loss = Total(fit, book, terms)
    premiums = {name: loss.premium(each) for name, each in principles.items()}
    if out:
        write_table(book.with_keys(_parts(loss, book, principles)), out)
    else:
        warn(f"The {k} premium is infinite: {v.reason}." for k, v in premiums.items() if v.reason)
    if fit.method in ("ml", "moments"):
        warn([f"The method {fit.method} leaves out the doubt that policies share. Fit by mcmc."])
    if reason := loss.why_infinite(1) or loss.why_infinite(2):
        warn(
            [f"The total's {'mean' if loss.why_infinite(1) else 'variance'} is infinite: {reason}."]
        )
    result: dict[str, Any] = {
        "data": book.summary(),
        "horizon": horizon,
        "weights": about_weights,
        "loadings": {"safety": safety, "expenses": expenses},
        "method": loss.method,
        "mean": loss.mean(),
        "sd": loss.std(),
        "variance": loss.variance_split._asdict() | {"total": loss.variance()},
        "levels": [
            {"level": p, "value_at_risk": float(loss.quantile(p)), "tvar": loss.premium(TVaR(p))}
            for p in levels
        ],
        "premiums": {k: {"total": v, "loading": v - loss.mean()} for k, v in premiums.items()},
        "out": out and str(out),
        "warnings": invocation.warnings,
    }
    if terms.severities.constants is None:
        for row in result["levels"]:
            asked = ValueAtRisk(row["level"]), TVaR(row["level"])
            row["lattice_error"] = max(map(loss.lattice_error, asked))
        for name, row in result["premiums"].items():
            row["lattice_error"] = loss.lattice_error(principles[name])
    print_json(result) if as_json else _print(result)


def _parts(loss: "Total", book: "Portfolio", principles: dict[str, "Principle"]) -> "pd.DataFrame":
    """A row per policy, and a column per principle that adds up to its premium."""
    shared = {name: loss.allocate(each) for name, each in principles.items()}
    frame = next(iter(shared.values()))[["weight", "mean", "risk_share"]].to_dataframe()
    premiums = {name: parts["premium"].to_numpy() for name, parts in shared.items()}
    return frame.set_axis(book.ids.rename("id")).assign(**premiums)


def _print(result: dict[str, Any]) -> None:
    print(o.weights_line(result["weights"]))
    title = f"Total loss of {result['data']['policies']:,} policies, horizon {result['horizon']:g}"
    print_table(title, ["mean", "sd", "law by"], [[result[k] for k in ("mean", "sd", "method")]])
    variance = result["variance"]
    print_table(
        "",
        ["variance from", "sd alone", "% of variance"],
        [
            (words, variance[k] ** 0.5, round(100 * variance[k] / variance["total"], 2))
            for k, words in _PARTS.items()
        ],
    )
    error = ["lattice error"] if "lattice_error" in result["levels"][0] else []
    levels = [[*row.values()] for row in result["levels"]]
    print_table("", ["level", "value at risk", "TVaR", *error], levels)
    rows = [(name, *row.values()) for name, row in result["premiums"].items()]
    gross = "Gross of safety {safety:g} and expenses {expenses:g}".format(**result["loadings"])
    title = gross if any(result["loadings"].values()) else ""
    print_table(title, ["principle", "premium", "loading", *error], rows)
    if result["out"]:
        print(f"Wrote each policy's part to {result['out']}.")
