"""Fu et al. (2004): the worked example of a flood premium revised over two years."""

import math

import numpy as np
import pandas as pd

from bayesrate.checks.cross_check.revision import cross_check_revision
from bayesrate.classical.revision import Revision, RevisionModel, revise
from bayesrate.mcmc.diagnostics import diagnose
from bayesrate.mcmc.settings import Sampling
from bayesrate.priors.elicitation import elicit_gamma
from bayesrate.priors.families import Normal
from validation.study import Study, agrees, printed_table

YEARS = {"policies": [2427, 6982], "claims": [320, 951], "mean_claim": [4500, 4550]}
# The paper rounds z = 1.96 to 2, which is this confidence.
FREQUENCY = elicit_gamma(0.148, 0.25, math.erf(math.sqrt(2)), method="normal")
MODEL = RevisionModel(FREQUENCY, Normal(4000, 1000), claim_sd=20_000)


def run(study: Study) -> None:
    revision = revise(YEARS, MODEL)
    _figures(study, revision)
    _deviations(study, revision)
    _elicitation(study)
    _loss_functions(study, revision)
    if not study.quick:
        _sampled(study)
    _plot(study, revision)


def _figures(study: Study, revision: Revision) -> None:
    study.section("The printed figures")
    prior, (first, second) = revision.prior, (revision.years.loc[year] for year in (1, 2))
    table = printed_table(
        [
            ("shape α", "64", FREQUENCY.shape),
            ("rate β", "432.5", FREQUENCY.rate),
            ("frequency after year 1", "0.134", first["frequency"]),
            ("frequency after year 2", "0.136", second["frequency"]),
            ("fall in frequency", "0.012", prior["frequency"] - second["frequency"]),
            ("mean claim after year 1", "4222", first["mean_claim"]),
            ("mean claim after year 2", "4410.2", second["mean_claim"]),
            ("first premium", "592", prior["net_premium"]),
            ("premium after year 2", "600", second["net_premium"]),
        ]
    )
    study.table("example", table, "With a claim deviation of 20,000 and a prior one of 1,000", 6)
    differing = table[table["verdict"] == "differs"]
    gap = (differing["printed"].astype(float) / differing["recomputed"] - 1).abs().max()
    study.claim(
        "Every figure is reproduced but 432.5, 4410.2 and 600, and those within 0.4%",
        list(differing["printed"]) == ["432.5", "4410.2", "600"] and gap < 0.004,
        ", ".join(f"{value:.2f}" for value in differing["recomputed"]),
    )
    study.claim("600 is the product of the rounded 0.136 and 4410.2", agrees("600", 0.136 * 4410.2))
    carried = RevisionModel(FREQUENCY, Normal(4222, round(first["mean_claim_sd"])), 20_000)
    again = carried.posterior(6982, 951, 4550)[1].mean()
    study.claim(
        "Carrying year 1 forward, rounded as printed, does not give 4410.2",
        abs(again - second["mean_claim"]) < 0.3 and abs(again - 4410.2) > 1,
        f"it gives {again:.1f}",
    )


def _deviations(study: Study, revision: Revision) -> None:
    study.section("The two deviations")
    as_printed = revise(YEARS, RevisionModel(FREQUENCY, Normal(4000, 20_000), claim_sd=1000))
    table = pd.DataFrame(
        {
            "printed": [4222, 4410.2],
            "claim 1,000, prior 20,000 (as stated)": as_printed.years["mean_claim"],
            "claim 20,000, prior 1,000": revision.years["mean_claim"],
        }
    )
    study.table("deviations", table, "The revised mean claim", 6)
    stated, exchanged = table.iloc[0, 1:]
    study.claim(
        "The paper's 4222 needs its two deviations exchanged",
        agrees("4222", exchanged) and not agrees("4222", stated),
        f"as stated they give {stated:.1f}",
    )


def _elicitation(study: Study) -> None:
    study.section("The elicited prior", "95% sure that the frequency is within 25% of 0.148.")
    priors = {
        "normal, z = 2 (the paper's)": FREQUENCY,
        "normal, z = 1.96": elicit_gamma(0.148, 0.25, method="normal"),
        "exact": elicit_gamma(0.148, 0.25),
    }
    rows = [
        (
            name,
            law.shape,
            float(law.cdf(1.25 * 0.148) - law.cdf(0.75 * 0.148)),
            revise(YEARS, RevisionModel(law, MODEL.size, 20_000)).years.loc[2, "net_premium"],
        )
        for name, law in priors.items()
    ]
    table = pd.DataFrame(rows, columns=["method", "shape", "chance within 25%", "premium"])
    study.table("elicitation", table, "Three readings of the statement, and the final premium")
    moved = np.ptp(table["premium"]) / table["premium"].min()
    study.claim(
        "The exact prior meets the statement, and the choice moves the premium by under 0.1%",
        abs(table["chance within 25%"].iloc[-1] - 0.95) < 1e-9 and moved < 0.001,
        f"by {moved:.3%}",
    )


def _loss_functions(study: Study, revision: Revision) -> None:
    study.section("Other loss functions")
    levels = (np.arange(20_000) + 0.5) / 20_000
    posteriors = revision.posteriors[-1]
    frequency, size = (posterior.quantile(levels[:, None]) for posterior in posteriors)
    penalties = {
        "squared": lambda error, a: error**2,
        "absolute": lambda error, a: abs(error),
        "linex:-100,-0.001": lambda error, a: np.exp(a * error) - a * error,
    }
    rows, gaps = {}, []
    for spec, penalty in penalties.items():
        rows[spec] = row = revise(YEARS, MODEL, loss=spec).years.loc[2]
        for name, values, a in (("frequency", frequency, -100), ("mean_claim", size, -0.001)):
            tried = values.mean() + values.std() * np.linspace(-0.5, 0.5, 201)
            best = tried[penalty(tried - values, a).mean(axis=0).argmin()]
            gaps.append(abs(best - row[name]) / values.std())
    table = pd.DataFrame(rows).T[["frequency", "mean_claim", "net_premium"]].rename_axis("loss")
    study.table("losses", table, "The estimates after year 2", 6)
    study.claim(
        "Each estimate is where a direct search finds the least expected loss",
        max(gaps) < 0.005,
        f"within {max(gaps):.4f} posterior deviations",
    )


def _sampled(study: Study) -> None:
    study.section("The same in PyMC")
    drawn = revise(YEARS, MODEL, sampling=Sampling(seed=2004, progress=False))
    check = cross_check_revision(drawn)
    study.table("cross_check", check.table.drop(columns="ess"), "4,000 draws against closed forms")
    study.claim(
        "PyMC agrees with the closed forms",
        check.passed and diagnose(drawn.run).ok,
        f"largest gap {check.max_abs_z:.1f} standard errors",
    )


def _plot(study: Study, revision: Revision) -> None:
    stages = [MODEL.posterior(0, 0, 0), *revision.posteriors]
    with study.figure("revision", "The prior, and the posterior after each year") as figure:
        for k, axes in enumerate(figure.subplots(1, 2)):
            values = np.linspace(*stages[0][k].quantile(np.array([0.001, 0.999])), 300)
            for pair, label in zip(stages, ("prior", "year 1", "year 2"), strict=True):
                axes.plot(values, pair[k].law.pdf(values), label=label)
            axes.set(xlabel=("Claims per policy", "Mean claim")[k], yticks=[])
        axes.legend(frameon=False)
