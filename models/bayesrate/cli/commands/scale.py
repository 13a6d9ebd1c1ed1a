"""`bayesrate scale`: a bonus-malus scale, with the share and the relativity of each level."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli import options as o
from bayesrate.cli.commands.risk import read_prior
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.errors import InputError

if TYPE_CHECKING:
    from bayesrate.fitting.scales.scale import Scale

_SHOWN_LEVELS = 12


def scale(
    saved: Annotated[
        Path | None, typer.Argument(metavar="[FIT.nc]", help="A saved fit, in place of priors.")
    ] = None,
    prior_frequency: o.PriorFrequency = None,
    prior_share: o.PriorShare = None,
    correlation: o.Correlation = 0.0,
    weights: o.WeightsSpec = None,
    claim_deductible: o.ClaimDeductible = None,
    claim_limit: o.ClaimLimit = None,
    levels: Annotated[int | None, o.option("--levels N", "Their number. 0 is the best.")] = None,
    down: Annotated[int, o.option("--down K", "Levels gained by a year without claims.")] = 1,
    up: Annotated[
        str, o.option("--up K|top", "Levels lost per claim; or one per size class, as 1,2,top.")
    ] = "1",
    up_large: Annotated[o.Text, o.option("--up-large K|top", "The same per large claim.")] = None,
    rules: Annotated[
        o.Text,
        o.option(
            "--rules ROWS",
            "In place of --levels: for each level, the next after 0, 1, … claims, as 0,2/0,2/1,2.",
        ),
    ] = None,
    start: Annotated[int | None, o.option("--start LEVEL", "The level of a new policy.")] = None,
    years: Annotated[
        int | None, o.option("--years N", "So long after --start, in place of the long run.")
    ] = None,
    out: Annotated[Path | None, o.option("--out FILE", "Also write .csv, .xlsx and so on.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the share and the relativity of each level of a bonus-malus scale.

    Example: bayesrate scale --prior-frequency gamma:1.2,10 --prior-share beta:1,4 --weights 5,1
    --levels 6 --down 1 --up 1 --up-large 3
    """
    from bayesrate.fitting.scales import scale as scales
    from bayesrate.tables.writing import check_table_output, write_table

    if bool(saved) == bool(prior_frequency or prior_share or correlation):
        raise InputError("Give either a saved fit, or --prior-frequency and any --prior-share.")
    if out:
        check_table_output(out, [saved])
    fit = o.open_fit(saved) if saved else None
    chosen, about_weights = o.choose_weights(
        weights,
        fit.sizes if fit else None,
        claim_deductible=claim_deductible,
        claim_limit=claim_limit,
    )
    ups = [_penalty("--up", part) for part in up.split(",")]
    found = scales.scale(
        fit or read_prior(prior_frequency, prior_share, correlation),
        levels,
        down,
        ups if len(ups) > 1 else ups[0],
        None if up_large is None else _penalty("--up-large", up_large),
        start=start,
        years=years,
        weights=chosen,
        rules=rules and [o.numbers("--rules", row) for row in rules.split("/")],
    )
    if out:
        write_table(found.table, out)
    result = _describe(found) | {"weights": about_weights}
    if as_json:
        print_json(result | {"warnings": invocation.warnings})
    else:
        _print(found, result)


def _penalty(name: str, text: str) -> int | str:
    if (text := text.strip().lower()) != "top" and not text.isdecimal():
        raise InputError(f"{name} takes a whole number of levels, 0 or more, or top, not '{text}'.")
    return text if text == "top" else int(text)


def _describe(found: "Scale") -> dict[str, Any]:
    frequencies = [found.frequency * times for times in (0.25, 0.5, 1, 2, 4)]
    efficiency = zip(frequencies, found.efficiency(frequencies), strict=True)
    shown_years = (1, 2, 5, 10, 20) if found.start is not None and found.years is None else ()
    return {
        "start": found.start,
        "years": found.years,
        "rows": found.table.reset_index().to_dict("records"),
        "long_run": found.long_run.reset_index().to_dict("records"),
        "after": {n: found.after(n).reset_index().to_dict("records") for n in shown_years},
        "frequency": found.frequency,
        "transition": found.transition().to_numpy(),
        "efficiency": [{"frequency": at, "efficiency": value} for at, value in efficiency],
    }


def _print(found: "Scale", result: dict[str, Any]) -> None:
    print(o.weights_line(result["weights"]), end="\n\n")
    title = f"{repr(found).splitlines()[0]}: the mean relativity is 100"
    print_table(title, ["level", "share", "relativity"], found.table.itertuples())
    levels = range(found.rules.levels)
    if after := result["after"]:
        rows = [(k, *(f"{year[k]['share']:.4f}" for year in after.values())) for k in levels]
        header = ["level", *(f"year {n}" for n in after)]
        print_table(f"Shares after entering at level {found.start}", header, rows)
    if len(levels) <= _SHOWN_LEVELS:
        rows = [(k, *(f"{p:.4f}" for p in row)) for k, row in enumerate(result["transition"])]
        title = f"Transitions at the mean frequency, {found.frequency:.4g}"
        print_table(title, ["from", *(f"to {k}" for k in levels)], rows)
    rows = [tuple(row.values()) for row in result["efficiency"]]
    print_table("Loimaranta's efficiency", ["frequency", "efficiency"], rows)
