"""`bayesrate revise`: a premium revised after each year's claims (Fu et al. 2004)."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrate.cli.options import Draws, Seed, TargetAccept, Text, given, option
from bayesrate.cli.output import JsonFlag, print_json, print_table
from bayesrate.cli.table_options import FormatOptions, with_format_options
from bayesrate.cli.verdicts import Verdicts

_SHOWN = (
    "frequency",
    "frequency_sd",
    "mean_claim",
    "mean_claim_sd",
    "net_premium",
    "gross_premium",
)


@with_format_options
def revise(
    file: Annotated[Path, typer.Argument(help="A table of year, policies, claims, mean_claim.")],
    prior_frequency: Annotated[
        str,
        option(
            "--prior-frequency P",
            "Claims per policy and year: gamma:SHAPE,RATE, another family, or "
            "elicit:0.148,0.25,0.95 for 95% sure that it is within 25% of 0.148.",
        ),
    ],
    prior_size: Annotated[
        str, option("--prior-size P", "The mean claim: normal:MEAN,SD, another family, or elicit.")
    ],
    claim_sd: Annotated[float, option("--claim-sd S", "The standard deviation of one claim.")],
    table: FormatOptions,
    safety: Annotated[float, option("--safety X", "As a share of the net premium.")] = 0.0,
    expenses: Annotated[float, option("--expenses X", "As a share of the net premium.")] = 0.0,
    loss: Annotated[
        str,
        option(
            "--loss SPEC",
            "squared, absolute, or linex:A,B with A for the frequency and B for the mean claim. "
            "A negative parameter raises the estimate.",
        ),
    ] = "squared",
    method: Annotated[str, option("--method exact|mcmc", "MCMC is cross-checked.")] = "exact",
    seed: Seed = None,
    draws: Draws = None,
    target_accept: TargetAccept = None,
    year: Annotated[Text, option("--year COL", "If the column has another name.")] = None,
    policies: Annotated[Text, option("--policies COL", "Policies, or policy-years.")] = None,
    claims: Annotated[Text, option("--claims COL", "The number of claims.")] = None,
    mean_claim: Annotated[Text, option("--mean-claim COL", "Their mean amount.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Revise frequency, mean claim and premium after each year's experience.

    Example: bayesrate revise years.csv --prior-frequency gamma:64,432.43
    --prior-size normal:4000,1000 --claim-sd 20000 --safety 0.1
    """
    from bayesrate.classical.revision import RevisionModel
    from bayesrate.classical.revision import revise as revised
    from bayesrate.classical.years import read_years
    from bayesrate.mcmc.settings import Sampling
    from bayesrate.priors.elicitation import elicit_gamma, elicit_normal, parse_or_elicit
    from bayesrate.tables.format import one_of

    one_of("--method", method, "exact", "mcmc")
    frequency = parse_or_elicit(prior_frequency, elicit_gamma)
    model = RevisionModel(frequency, parse_or_elicit(prior_size, elicit_normal), claim_sd)
    columns = {"year": year, "policies": policies, "claims": claims, "mean_claim": mean_claim}
    years = read_years(file, columns, **asdict(table))
    sampling = Sampling(**given(draws=draws, seed=seed, target_accept=target_accept))
    revision = revised(
        years,
        model,
        safety=safety,
        expenses=expenses,
        loss=loss,
        sampling=sampling if method == "mcmc" else None,
    )
    result = revision.to_dict() | {"columns": years.columns, "safety": safety, "expenses": expenses}
    checks = Verdicts()
    if revision.run:
        from bayesrate.checks.cross_check.revision import cross_check_revision

        checks = Verdicts.of_run(revision.run, cross_check_revision(revision))
        result["seed"] = revision.run.settings.seed
    if as_json:
        print_json(result | checks.to_dict())
    else:
        _print(result)
    checks.conclude(as_json)


def _print(result: dict[str, Any]) -> None:
    chosen = ", ".join(f"{role} = {name}" for role, name in result["columns"].items())
    priors, losses = result["priors"], " and ".join(dict.fromkeys(result["loss"].values()))
    print(
        f"Columns: {chosen}\nPriors: frequency {priors['frequency']}, mean claim {priors['size']}\n"
    )
    rows = [result["prior"] | {"year": "prior"}, *result["years"]]
    print_table(
        f"Premium per policy after each year ({result['method']}, {losses} loss)",
        ["year", "frequency", "sd", "mean claim", "sd", "net premium", "gross premium"],
        [(str(row["year"]), *(row[name] for name in _SHOWN)) for row in rows],
    )
