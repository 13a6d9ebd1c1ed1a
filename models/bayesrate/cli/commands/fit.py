"""`bayesrate fit`: learn the prior of a portfolio."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli import options as o
from bayesrate.cli.model_options import ModelOptions, with_model_options
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.cli.verdicts import Verdicts

if TYPE_CHECKING:
    from bayesrate.fitting.fit import BookFit

CLASS_HEADER = ["class", "from", "below", "claims", "mean amount"]
PARAMETER_HEADER = ["parameter", "estimate", "sd", "2.5%", "97.5%"]


@with_table_options
@with_model_options
def fit(
    policies: o.Policies,
    table: TableOptions,
    model: ModelOptions,
    severity: o.Severity = None,
    latent: Annotated[
        bool, typer.Option("--latent", help="Sample one θ per policy. For small portfolios.")
    ] = False,
    out: Annotated[Path | None, o.option("--out FIT.nc", "Save the fit here.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a portfolio, diagnose the sampler, and cross-check it against the exact posterior.

    Example: bayesrate fit policies.csv --claims claims.csv --threshold 5000 --seed 1 --out fit.nc
    """
    from bayesrate import entry
    from bayesrate.tables.atomic import check_output_as

    table, edges = table.split_at(model.thresholds)
    population = model.population(edges)
    if out:
        check_output_as(".nc", out, [policies, table.claims])
    factors, with_amounts = model.factors(), severity not in (None, "fixed")
    settings = model.settings() | o.given(severity=severity)
    with table.opened(policies, factors=factors, with_amounts=with_amounts) as book:
        result = entry.fit(book, population, latent=latent, **settings)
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
