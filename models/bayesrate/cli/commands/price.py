"""`bayesrate price`: a premium for every policy."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from bayesrate.cli import options as o
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table, warn
from bayesrate.cli.table_options import TableOptions, with_table_options


@with_table_options
def price(
    saved: o.SavedFit,
    policies: o.Policies,
    table: TableOptions,
    out: Annotated[Path, o.option("--out FILE", "Ends in .csv, .xlsx, .parquet or .nc.")],
    principle: o.PrincipleSpecs = None,
    kind: o.KindName = "predictive",
    weights: o.WeightsSpec = None,
    severity_large: o.SeverityLarge = None,
    severity_small: o.SeveritySmall = None,
    claim_deductible: o.ClaimDeductible = None,
    claim_limit: o.ClaimLimit = None,
    horizon: o.Horizon = 1.0,
    safety: o.Safety = 0.0,
    expenses: o.Expenses = 0.0,
    as_json: JsonFlag = False,
) -> None:
    """Price the next period of every policy, with the fit's threshold and column names.

    Example: bayesrate price fit.nc policies.csv --claims claims.csv --principle net
    --principle sd:0.5 --out premiums.csv
    """
    from bayesrate.cli.lattice_errors import lattice_errors
    from bayesrate.fitting.fit import is_book
    from bayesrate.fitting.pricing import price_table
    from bayesrate.fitting.pro_rata import pro_rata_lines
    from bayesrate.tables.writing import check_table_output

    principles = o.choose_principles(principle, safety, expenses)
    check_table_output(out, [saved, policies, table.claims])
    fit = o.open_fit(saved)
    chosen, about_weights = o.choose_weights(
        weights,
        fit.sizes,
        severity_large=severity_large,
        severity_small=severity_small,
        claim_deductible=claim_deductible,
        claim_limit=claim_limit,
    )
    terms = o.choose_terms(fit.sizes, chosen, horizon, kind, principles)
    data, sums = table.write_per_policy(
        policies,
        out,
        partial(price_table, fit.pricing_prior, fit.sizes, principles=principles, terms=terms),
        factors=fit.tariff.columns,
        fitted=fit.source,
    )
    del data["warnings"]
    # With a threshold, the reader has said so already.
    if fit.sizes.classes > 1 and fit.source.threshold is None and data["unknown_size_claims"]:
        warn(
            [f"The claims of {policies.name} are of unknown size. Give --large for sizes to count."]
        )
    totals = {
        name: {"total": sums[name], "mean": sums[name] / data["policies"]} for name in principles
    }
    for name, error in lattice_errors(fit, principles, terms).items():
        totals[name]["lattice_error"] = error
    result = {
        "data": data,
        "kind": kind,
        "horizon": horizon,
        "weights": about_weights,
        "loadings": {"safety": safety, "expenses": expenses},
        "premiums": totals,
        "out": str(out),
        "warnings": invocation.warnings,
    }
    collected = fit.pro_rata if is_book(fit) else None
    if as_json:
        print_json(result if collected is None else result | {"pro_rata": collected})
    else:
        print(o.weights_line(about_weights))
        print_premiums(result)
        for line in pro_rata_lines(collected):
            print(line)


def print_premiums(result: dict[str, Any]) -> None:
    title = f"Premiums, {result['kind']}, over a horizon of {result['horizon']:g}"
    title += o.gross_of(result["loadings"])
    rows = [(name, row["mean"], row["total"]) for name, row in result["premiums"].items()]
    print_table(title, ["principle", "mean", "sum"], rows)
    o.print_lattice_errors(result["premiums"], " for a new policy")
    if result["out"]:
        print(f"Wrote the premiums of {result['data']['policies']:,} policies to {result['out']}.")
