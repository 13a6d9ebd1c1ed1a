"""`bayesrate fit`: learn the prior of a portfolio."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli import options as o
from bayesrate.cli.families import named_family, named_hyperpriors, share_family
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.cli.verdicts import Verdicts
from bayesrate.priors.families import families, law_names
from bayesrate.priors.law import Support

if TYPE_CHECKING:
    from bayesrate.fitting.fit import BookFit

CLASS_HEADER = ["class", "from", "below", "claims", "mean amount"]
PARAMETER_HEADER = ["parameter", "estimate", "sd", "2.5%", "97.5%"]


@with_table_options
def fit(
    policies: o.Policies,
    table: TableOptions,
    thresholds: o.Thresholds = None,
    method: Annotated[
        str, o.option("--method NAME", "mcmc, exact, importance, ml or moments.")
    ] = "mcmc",
    frequency: Annotated[
        str,
        o.option(
            "--frequency FAMILY",
            f"{', '.join(families(Support.POSITIVE))}, nonparametric, or MODULE:NAME for "
            "your own Family; gamma+gamma or zero+gamma mix.",
        ),
    ] = "gamma",
    share: Annotated[
        str,
        o.option(
            "--share FAMILY",
            f"{law_names(Support.UNIT)}, or MODULE:NAME; none to fit counts alone.",
        ),
    ] = "beta",
    severity: o.Severity = None,
    correlated: Annotated[
        bool, typer.Option("--correlated", help="Learn how frequency and large share go together.")
    ] = False,
    formula: Annotated[
        o.Text, o.option("--formula F", "Factors of frequency: 'Gas + bs(Age, df=5) + (1|Region)'.")
    ] = None,
    share_formula: Annotated[o.Text, o.option("--share-formula F", "Factors of the share.")] = None,
    exposure_power: Annotated[
        bool, typer.Option("--exposure-power", help="Learn p: exposure m expects θ·m^p claims.")
    ] = False,
    calendar: Annotated[
        bool, typer.Option("--calendar", help="Give each period a shared level: a random walk.")
    ] = False,
    drop_last_period: Annotated[
        bool,
        typer.Option("--drop-last-period", help="With --calendar: it is not fully reported."),
    ] = False,
    trend: Annotated[
        float | None, o.option("--trend G", "With --calendar: growth per period, such as -0.02.")
    ] = None,
    next_level: Annotated[
        float | None,
        o.option("--next-level L", "With --calendar: next period's level over the last fitted."),
    ] = None,
    hyperprior: Annotated[
        list[str] | None,
        o.option("--hyperprior NAME=P", "Replace one, as in frequency_shape=gamma:2,1. Repeats."),
    ] = None,
    latent: Annotated[
        bool, typer.Option("--latent", help="Sample one θ per policy. For small portfolios.")
    ] = False,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    sampler: o.Sampler = None,
    target_accept: o.TargetAccept = None,
    out: Annotated[Path | None, o.option("--out FIT.nc", "Save the fit here.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a portfolio, diagnose the sampler, and cross-check it against the exact posterior.

    Example: bayesrate fit policies.csv --claims claims.csv --threshold 5000 --seed 1 --out fit.nc
    """
    from bayesrate import entry
    from bayesrate.experience.formulas.terms import formula_columns
    from bayesrate.priors.population import Population
    from bayesrate.tables.atomic import check_output_as

    table, edges = table.split_at(thresholds)
    population = Population(
        named_family("--frequency", frequency),
        share_family(share),
        correlated,
        formula,
        share_formula,
        named_hyperpriors(hyperprior or []),
        edges,
        exposure_power=exposure_power,
        calendar=calendar,
        drop_last_period=drop_last_period,
        trend=trend,
        next_level=next_level,
    )
    if out:
        check_output_as(".nc", out, [policies, table.claims])
    factors, with_amounts = formula_columns(formula, share_formula), severity not in (None, "fixed")
    if population.has_time and not factors:  # Out of core, a policy's rows would be summed.
        table.require_memory("--calendar" if calendar else "--exposure-power")
    book = table.read(policies, factors=factors, with_amounts=with_amounts)
    settings = o.given(
        severity=severity,
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        sampler=sampler,
        target_accept=target_accept,
    )
    result = entry.fit(book, population, method=method, latent=latent, **settings)
    if out:
        result.made_by(invocation.command).save(out)
    verdicts = Verdicts.of(result)
    if as_json:
        print_json(describe(result, verdicts))
    else:
        print_fit(result)
        if out:
            print(f"Saved the fit as {out}.")
    verdicts.conclude(as_json)


def describe(result: "BookFit", verdicts: Verdicts) -> dict[str, Any]:
    description: dict[str, Any] = {
        "data": result.data,
        "columns": result.source.columns,
        "threshold": result.source.threshold,
        "method": result.method,
        "model": str(result.population),
        "severity": result.sizes.severity,
        "parameters": result.summary().to_dict("index"),
        "prior": _prior(result),
    }
    if result.sizes.is_numbered:
        description["thresholds"] = result.sizes.thresholds
        description["classes"] = result.classes.reset_index().to_dict("records")
    if result.pro_rata is not None:
        description["pro_rata"] = result.pro_rata
    if result.log_likelihood:
        description["log_likelihood"] = result.log_likelihood
    if result.run:
        description |= {
            "seed": result.run.settings.seed,
            "likelihood_error": result.likelihood_error,
        }
    return description | verdicts.to_dict() | {"warnings": invocation.warnings}


def _prior(result: "BookFit") -> dict[str, Any]:
    """Numbered classes add their Dirichlet law, if any. Their top class counts as large."""
    from bayesrate.priors.dirichlet import ClassPrior
    from bayesrate.priors.prior import Prior

    prior, shares = result.prior, None
    if isinstance(prior, ClassPrior):
        shares, prior = prior.shares.spec, prior.as_prior()
    assert isinstance(prior, Prior)
    return {
        "frequency": prior.frequency.spec,
        "large_share": prior.large_share.spec if result.sizes.classes > 1 else None,
        "correlation": prior.correlation,
    } | ({"shares": shares} if result.sizes.is_numbered else {})


def print_fit(result: "BookFit") -> None:
    from bayesrate.fitting.pro_rata import pro_rata_lines

    print(f"Data: {result.patterns.describe()}.")
    seed = f", seed {result.run.settings.seed}" if result.run else ""
    amounts = f"; severity {result.sizes.severity}" if result.sizes.learned else ""
    print(f"Model: {result.population}{amounts} (method {result.method}{seed}).\n")
    if result.sizes.is_numbered:
        print_table("", CLASS_HEADER, result.classes.itertuples())
    print_table("", PARAMETER_HEADER, result.summary().itertuples())
    if parts := result.log_likelihood:
        print("Log-likelihood:", ", ".join(f"{name} {value:,.4f}" for name, value in parts.items()))
    for line in pro_rata_lines(result.pro_rata):
        print(line)
