"""`bayesrate estimate`: a premium from yearly totals, with its interval (Wen et al. 2015)."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli.options import Draws, Seed, TargetAccept, Text, given, option
from bayesrate.cli.output import JsonFlag, print_json, print_table, warn
from bayesrate.cli.table_options import FormatOptions, with_format_options
from bayesrate.cli.verdicts import Verdicts
from bayesrate.errors import InputError

if TYPE_CHECKING:
    from bayesrate.mcmc.settings import Sampling

_SHOWN_TOTALS = 24


@with_format_options
def estimate(
    file: Annotated[Path, typer.Argument(help="A table with a row per year, or per claim.")],
    table: FormatOptions,
    amount: Annotated[Text, option("--amount COL", "The totals, or the claims' amounts.")] = None,
    principle: Annotated[
        list[str] | None,
        option(
            "--principle SPEC",
            "net (the default), expected-value:X, variance:X, sd:X, modified-variance:X, or "
            "module:name for a VarianceRelated(g) of your own. Repeat it for several.",
        ),
    ] = None,
    level: Annotated[float, option("--level P", "Of the intervals.")] = 0.95,
    interval: Annotated[
        str, option("--interval KIND", "normal, bootstrap (studentised) or percentile.")
    ] = "normal",
    resamples: Annotated[int, option("--resamples N", "Of the bootstrap.")] = 9999,
    period: Annotated[Text, option("--period COL", "Total the rows by this date or year.")] = None,
    per: Annotated[Text, option("--per LENGTH", "year, half-year, quarter or month.")] = None,
    first: Annotated[int | None, option("--first YEAR", "The first year observed.")] = None,
    last: Annotated[int | None, option("--last YEAR", "The last year observed.")] = None,
    bayes: Annotated[Text, option("--bayes exact|mcmc", "Add the Bayesian answer.")] = None,
    prior_frequency: Annotated[
        Text, option("--prior-frequency P", "With --bayes: claims per period. Wide by default.")
    ] = None,
    prior_size: Annotated[
        Text, option("--prior-size P", "With --bayes: the mean claim. Wide by default.")
    ] = None,
    seed: Seed = None,
    draws: Draws = None,
    target_accept: TargetAccept = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate premiums from yearly totals, or from claims totalled by period.

    Example: bayesrate estimate claims.csv --amount Loss --period Date --principle sd:0.2
    """
    from bayesrate.classical.period_totals import read_totals
    from bayesrate.classical.totals import estimate_premium
    from bayesrate.mcmc.settings import Sampling
    from bayesrate.premiums.specs import named
    from bayesrate.tables.format import one_of

    one_of("--bayes", bayes, "exact", "mcmc")
    if not bayes and (prior_frequency or prior_size):
        raise InputError("The priors are for the Bayesian answer. Add --bayes exact.")
    principles = named(principle or ["net"])
    read = read_totals(file, amount, period, per=per, first=first, last=last, **asdict(table))
    warn(read.warnings)
    options: dict[str, Any] = {"level": level, "interval": interval, "resamples": resamples}
    found = estimate_premium(read.totals, principles, seed=seed or 0, **options)
    result = found.to_dict() | {"columns": read.columns, "per": read.per}
    result["warnings"] = [*read.warnings, *found.warnings]
    if period:
        result["totals"] = read.totals.to_dict()
    checks = Verdicts()
    if bayes:
        sampling = Sampling(**given(draws=draws, seed=seed, target_accept=target_accept))
        priors = {"prior_frequency": prior_frequency, "prior_size": prior_size}
        result["bayes"], checks = _bayes(
            read.totals, principles, level, priors, sampling if bayes == "mcmc" else None
        )
    if as_json:
        print_json(result | checks.to_dict())
    else:
        _print(result)
    checks.conclude(as_json)


def _bayes(
    totals: Any, principles: Any, level: float, specs: dict[str, Text], sampling: "Sampling | None"
) -> tuple[dict[str, Any], Verdicts]:
    from bayesrate.classical.totals_posterior import sample_totals_posterior, totals_posterior
    from bayesrate.priors.elicitation import elicit_gamma, parse_or_elicit

    priors = {name: parse_or_elicit(spec, elicit_gamma) for name, spec in specs.items() if spec}
    if sampling is None:
        posterior, checks = totals_posterior(totals, **priors), Verdicts()
    else:
        from bayesrate.checks.cross_check.revision import cross_check_totals

        posterior = sample_totals_posterior(totals, **priors, sampling=sampling)
        checks = Verdicts.of_run(posterior.run, cross_check_totals(posterior))
    result = {
        "method": "mcmc" if sampling else "exact",
        "seed": posterior.run and posterior.run.settings.seed,
        "priors": {"frequency": posterior.prior_frequency.spec, "size": posterior.prior_size.spec},
        "premiums": posterior.premiums(principles, level).to_dict("index"),
    }
    return result, checks


def _print(result: dict[str, Any]) -> None:
    columns, level = result["columns"], f"{100 * result['level']:g}%"
    source = f"{columns['amount']} by {result['per']}"
    if 0 < len(result.get("totals", ())) <= _SHOWN_TOTALS:
        print_table("Totals", [result["per"], columns["amount"]], result["totals"].items())
    print_table(
        f"Premiums from {result['n']:,} totals of {source}, "
        f"with {level} {result['interval']} intervals",
        ["principle", "estimate", "standard error", "lower", "upper"],
        [(name, *row.values()) for name, row in result["premiums"].items()],
    )
    if bayes := result.get("bayes"):
        print_table(
            f"Bayesian premiums (compound Poisson, exponential claims), with {level} intervals",
            ["principle", "median", "lower", "upper"],
            [(name, *row.values()) for name, row in bayes["premiums"].items()],
        )
