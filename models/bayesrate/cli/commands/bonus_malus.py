"""`bayesrate bonus-malus`: the premium after each history, relative to a new policy's."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli import options as o
from bayesrate.cli.commands.risk import read_prior
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def bonus_malus(
    saved: Annotated[
        Path | None, typer.Argument(metavar="[FIT.nc]", help="A saved fit, in place of priors.")
    ] = None,
    prior_frequency: o.PriorFrequency = None,
    prior_share: o.PriorShare = None,
    correlation: o.Correlation = 0.0,
    principle: Annotated[
        list[str] | None,
        o.option("--principle SPEC", "One principle, as for 'price': net by default."),
    ] = None,
    kind: o.KindName = "predictive",
    weights: o.WeightsSpec = None,
    severity_large: o.SeverityLarge = None,
    severity_small: o.SeveritySmall = None,
    claim_deductible: o.ClaimDeductible = None,
    claim_limit: o.ClaimLimit = None,
    years: Annotated[int, o.option("--years N", "The longest history.")] = 5,
    claims: Annotated[int, o.option("--claims N", "The most claims.")] = 3,
    out: Annotated[Path | None, o.option("--out FILE", "Also write .csv, .xlsx and so on.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Tabulate the premium by years, claims and their sizes. A new policy pays 100.

    Example: bayesrate bonus-malus --prior-frequency gamma:1.6,15.9 --prior-share beta:1,9
    --weights 5,1
    """
    from bayesrate.fitting import bonus_malus as tables
    from bayesrate.fitting.sizes import Sizes
    from bayesrate.tables.writing import check_table_output, write_table

    if bool(saved) == bool(prior_frequency or prior_share or correlation):
        raise InputError("Give either a saved fit, or --prior-frequency and --prior-share.")
    spec, *others = principle or ["net"]
    if others:
        raise InputError("A bonus-malus table is for one principle. Give --principle once.")
    if out:
        check_table_output(out, [saved])
    fit = o.open_fit(saved) if saved else None
    prior: Any = None if fit else read_prior(prior_frequency, prior_share, correlation)
    has_laws = severity_large or severity_small or claim_deductible or claim_limit
    # Without a share there is one class. Weights are still given, and reported, as a pair.
    sizes = fit.sizes if fit else Sizes((1.0,) * (1 if has_laws and not prior_share else 2))
    chosen, about_weights = o.choose_weights(
        weights,
        sizes,
        severity_large=severity_large,
        severity_small=severity_small,
        claim_deductible=claim_deductible,
        claim_limit=claim_limit,
    )
    options: dict[str, Any] = {"years": years, "claims": claims, "kind": kind}
    if fit:
        table = fit.bonus_malus(spec, chosen, **options)
    else:
        table = tables.bonus_malus(prior, spec, chosen, **options)
    rows = tables.bonus_malus_rows(table)
    if out:
        write_table(rows, out)
    if as_json:
        result = {"principle": spec, "kind": kind, "weights": about_weights}
        print_json(result | {"rows": rows.to_dict("records"), "warnings": invocation.warnings})
    else:
        print(o.weights_line(about_weights), end="\n\n")
        _print(
            rows,
            [*map(str, table["relativity"].dims[1:])],
            f"Relativities under {spec} ({kind}): a new policy is 100",
        )


def _print(rows: "pd.DataFrame", counts: list[str], title: str) -> None:
    wide = rows[rows["years"] > 0].pivot(index=counts, columns="years")
    header = [name.replace("claims_", "in class ") for name in counts]
    header += [f"year {year}" for year in wide["relativity"]]

    def show(title: str, cells: Any) -> None:
        print_table(
            title, header, [(*key, *(f"{v:,.1f}" for v in row)) for key, *row in cells.itertuples()]
        )

    show(title, wide["relativity"])
    top = "large, and not small" if counts[-1] == "large" else "of the top class, and not the first"
    if len(surcharge := wide["large_surcharge"].dropna().query(f"{counts[-1]} == 1")):
        show(f"Points added when one of the claims is {top}", surcharge)
