"""`bayesrate report`: a saved fit as one HTML page."""

from pathlib import Path
from typing import Annotated

from bayesrate.cli import options as o
from bayesrate.cli.fitted_book import FittedBook, read_fitted_book
from bayesrate.cli.output import JsonFlag, invocation, print_json, warn
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.cli.verdicts import Verdicts


@with_table_options
def report(
    saved: o.SavedFit,
    out: Annotated[Path, o.option("--out FILE.html", "The page to write.")],
    table: TableOptions,
    policies: FittedBook = None,
    principle: o.PrincipleSpecs = None,
    weights: o.WeightsSpec = None,
    severity_large: o.SeverityLarge = None,
    severity_small: o.SeveritySmall = None,
    claim_deductible: o.ClaimDeductible = None,
    claim_limit: o.ClaimLimit = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a fit's verdict, checks and premiums as one page that opens offline.

    The page is always written. As for 'check', the exit status is 1 if the diagnostics or the
    cross-check fail, and a poor fit to the data gives a warning.

    Example: bayesrate report fit.nc --out report.html
    """
    from bayesrate.report.findings import Findings
    from bayesrate.report.page import USUAL_PRINCIPLES, write_page
    from bayesrate.tables.atomic import check_output_as

    check_output_as(".html", out, [saved, policies, table.claims])
    principles = o.choose_principles(principle or list(USUAL_PRINCIPLES))
    fit = o.open_fit(saved)
    costs, description = o.choose_weights(
        weights,
        fit.sizes,
        severity_large=severity_large,
        severity_small=severity_small,
        claim_deductible=claim_deductible,
        claim_limit=claim_limit,
    )
    findings = Findings.of(fit, read_fitted_book(fit, policies, table))
    write_page(fit, findings, out, principles, costs)
    if findings.predictive is not None and not findings.predictive.ok:
        warn([repr(findings.predictive).partition("\n")[0]])
    warn(findings.causes[:1])
    verdicts, verdict = Verdicts(findings.diagnostics, findings.cross_check), findings.verdict[0]
    if as_json:
        result = {"report": str(out), "status": findings.status, "verdict": verdict}
        print_json(
            result | verdicts.to_dict() | {"weights": description, "warnings": invocation.warnings}
        )
    else:
        print(f"{verdict}\n{o.weights_line(description)}\nReport: {out}")
    verdicts.conclude(as_json)
