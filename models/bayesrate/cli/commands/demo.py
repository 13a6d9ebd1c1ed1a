"""`bayesrate demo`: the whole chain on the French motor portfolio, on one screen."""

import tempfile
from pathlib import Path
from typing import Annotated

from bayesrate.cli import options as o
from bayesrate.cli.commands.fit import describe
from bayesrate.cli.output import JsonFlag, print_json, print_table
from bayesrate.cli.verdicts import Verdicts

_CREDIT = "French motor portfolio of Zhang (2022), from CASdatasets (Dutang and Charpentier)"
_PRINCIPLES = ["net", "sd:0.1", "tvar:0.9"]
_HISTORIES = {
    "new policy": (0, 0, 0),
    "5 years, no claim": (5, 0, 0),
    "5 years, 1 small claim": (5, 1, 0),
    "5 years, 1 large claim": (5, 1, 1),
    "5 years, 3 claims, 1 large": (5, 3, 1),
}


def demo(
    seed: Annotated[int, o.option("--seed N", "The same seed gives the same draws.")] = 1,
    out: Annotated[
        Path | None, o.option("--out FILE.html", "The report: by default in a temporary folder.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit, check and price 413,169 real motor policies, offline, and write a report.

    Example: bayesrate demo
    """
    from bayesrate.datasets import french_counts
    from bayesrate.entry import fit
    from bayesrate.experience.record import Experience
    from bayesrate.report.page import write_report
    from bayesrate.tables.atomic import check_output_as

    out = check_output_as(
        ".html", out or Path(tempfile.mkdtemp(prefix="bayesrate-")) / "report.html"
    )
    fitted = fit(french_counts(), seed=seed).made_by(f"bayesrate demo --seed {seed}")
    verdicts, premiums = Verdicts.of(fitted), {}
    for history, record in _HISTORIES.items():
        risk = fitted.risk(Experience(*record))
        prices = {spec: risk.premium(spec) for spec in _PRINCIPLES}
        premiums[history] = {"credibility": risk.credibility} | prices
    write_report(fitted, out)
    weights = o.choose_weights(None, fitted.sizes)[1]
    if as_json:
        more = {"credit": _CREDIT, "weights": weights, "premiums": premiums, "report": str(out)}
        print_json(describe(fitted, verdicts) | more)
    else:
        gamma, beta = fitted.prior.frequency, fitted.prior.large_share
        print(f"{_CREDIT}.")
        print(
            "{policies:,} policies, each taken as one year, had {claims:,} claims; "
            "{large_claims:,} were large (€5,000 or more).\n".format(**fitted.data)
        )
        print(
            f"Fitted prior: frequency ~ Gamma({gamma.shape:.3g}, rate {gamma.rate:.3g}), "
            f"large share ~ Beta({beta.a:.3g}, {beta.b:.3g}).\n"
        )
        verdicts.print_rows(lambda quantity: quantity.endswith((" mean", "new policy")))
        rows = [
            (history, round(row["credibility"], 2), *(round(row[spec]) for spec in _PRINCIPLES))
            for history, row in premiums.items()
        ]
        title = (
            "Next year's premium in €: a large claim costs {large:,.0f}, a small one {small:,.0f}"
        )
        print_table(title.format(**weights), ["history", "credibility", *_PRINCIPLES], rows)
        print(f"Report: {out}")
    verdicts.conclude(as_json)
