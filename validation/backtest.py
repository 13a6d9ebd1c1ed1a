"""A backtest on nine years of French motor policies.

Each year from 2002 to 2007 is predicted by a fit of the years before it.
"""

import numpy as np

import bayesrate as br
from bayesrate.report.plots import backtest_totals, lift
from validation.study import Study

FIRST_YEAR = 2002
FORMULA = "Usage + VehType + VehPower"
RIVALS = ["flat rate", "tariff alone", "Bühlmann-Straub"]


def run(study: Study) -> None:
    if not study.has_data("The backtest"):
        return
    panel = br.datasets.french_panel()
    first = study.size(FIRST_YEAR, 2007)
    rated = br.backtest(panel, first=first, formula=FORMULA, method="ml")
    plain = br.backtest(panel, first=first, method="exact")
    study.text(
        f"Each year from {first} to 2007 is predicted by a fit of the years before it: "
        f"{rated.periods['rows'].sum():,} policy-years with {rated.periods['claims'].sum():,} "
        f"claims. The tariff is `{FORMULA}`, by maximum likelihood. The data are "
        "fremotor2freq9907b, from Dutang and Charpentier's *CASdatasets*."
    )
    _scores(study, rated, plain)
    _calibration(study, rated)
    timed = br.backtest(panel, first=first, calendar=True, method="importance", seed=1)
    _totals(study, plain, timed)


def _totals(study: Study, plain: br.Backtest, timed: br.Backtest) -> None:
    study.section("Totals", "Of the known policies that were in force for the whole year.")
    study.table("totals", plain.totals, "The gamma model, with 95% intervals")
    study.claim(
        "Without calendar levels, the total of 2007 is far outside its interval",
        plain.totals.loc["2007", "z"] < -5,
        f"by {-plain.totals.loc['2007', 'z']:.0f} deviations; the interval covers in "
        f"{plain.totals['covered'].sum()} of {len(plain.totals)} years",
    )
    totals = timed.totals.eval("width = (upper - lower) / claims")
    study.table("totals_with_calendar", totals, "The same with calendar levels")
    study.text(
        f"With calendar levels the interval covers in {totals['covered'].sum()} of {len(totals)} "
        f"years. In the last three its width is at most {totals['width'].tail(3).max():.0%} of the "
        "total."
    )
    with study.figure("totals", "Totals without and with calendar levels", (10, 3.5)) as figure:
        for result, axes in zip((plain, timed), figure.subplots(1, 2), strict=True):
            backtest_totals(result, ax=axes)


def _scores(study: Study, rated: br.Backtest, plain: br.Backtest) -> None:
    study.section("Scores", "The manual's page on model criticism defines them.")
    table = rated.scores
    study.table("scores", table, "With the tariff", 4)
    study.table("scores_without_tariff", plain.scores, "Without it", 4)
    by_log, by_deviance = (table[f"{s}_diff"] / table[f"{s}_se"] for s in ("log_score", "deviance"))
    for rival in RIVALS:
        study.claim(
            f"Experience with a tariff beats the {rival} forecast on log score and on deviance",
            by_log[rival] < -3 and by_deviance[rival] > 3,
            f"by {-by_log[rival]:.0f} and {by_deviance[rival]:.0f} standard errors",
        )
    ratios = [
        result.scores.loc[linear, "deviance"] / result.scores.loc["model", "deviance"]
        for result, linear in ((plain, "Bühlmann-Straub"), (rated, "Bühlmann-Straub on the tariff"))
    ]
    study.claim(
        "Given the same factors, Bühlmann-Straub's deviance is within 1% of the gamma model's, "
        "whose premium is linear too",
        np.allclose(ratios, 1, atol=0.01),
        f"ratios {ratios[0]:.4f} without the tariff and {ratios[1]:.4f} with it",
    )


def _calibration(study: Study, rated: br.Backtest) -> None:
    study.section("Calibration")
    methods = rated.scores.index
    years = rated.periods[methods].rdiv(rated.periods["claims"], axis=0)
    study.table("years", years, "Actual over expected claims", 3)
    last = years.loc["2007"]
    study.claim(
        "Every method expects at least 5% too many claims in 2007: none has a trend",
        (last < 0.95).all(),
        f"actual over expected is {last.min():.2f} to {last.max():.2f}",
    )
    study.table("counts", rated.counts, "Policy-years, under the model with the tariff")
    tenths = rated.lift[["tariff alone", "Bühlmann-Straub", "model"]]
    tenths = tenths.rdiv(rated.lift["claims"], axis=0)
    study.table("tenths", tenths, "Actual over expected claims, by tenth of the model's rate", 3)
    study.claim(
        "Across those tenths, the model's actual over expected varies least",
        (tenths.max() / tenths.min()).idxmin() == "model",
        ", ".join(f"{k} {tenths[k].min():.2f} to {tenths[k].max():.2f}" for k in tenths),
    )
    with study.figure("tenths", "Actual and expected claim rates") as figure:
        lift(rated, ax=figure.subplots())
