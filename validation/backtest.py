"""A backtest on nine years of French motor policies.

Every forecast is made once, from 1999 to 2004, and scored on each policy's years 2005 to 2007.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import bayesrate as br
from bayesrate.arrays import Floats
from validation.study import Study

LAST_FITTED_YEAR = 2004
FORMULA = "Usage + VehType + VehPower"
FULL = "Bayes with tariff"
RIVALS = ["flat rate", "tariff alone", "Bühlmann-Straub"]


@dataclass(frozen=True)
class Forecast:
    """Per policy: a frequency, and the shape of its gamma law if the method gives one."""

    frequency: Floats
    shape: Floats | None = None


def run(study: Study) -> None:
    if not study.has_data("The backtest"):
        return
    panel = br.datasets.french_panel()
    early = panel.period <= LAST_FITTED_YEAR
    later = pd.DataFrame(
        {name: getattr(panel, name)[~early] for name in ("policy", "period", "exposure", "claims")}
    )
    later["known"] = later["policy"].isin(panel.policy[early])
    forecasts = _forecasts(panel, early)
    study.text(
        f"The fits see {early.sum():,} policy-years up to {LAST_FITTED_YEAR}. They are scored on "
        f"{len(later):,} later ones with {later['claims'].sum():,} claims, of which "
        f"{later['known'].mean():.0%} belong to policies that they saw. The tariff is "
        f"`{FORMULA}`, by maximum likelihood. The data are fremotor2freq9907b, from Dutang and "
        "Charpentier's *CASdatasets*."
    )
    means = {k: f.frequency[later["policy"]] * later["exposure"] for k, f in forecasts.items()}
    _scores(study, later, forecasts, means)
    _calibration(study, later, forecasts, means)


def _forecasts(panel: br.Portfolio, early: np.ndarray) -> dict[str, Forecast]:
    def seeing(rows: np.ndarray) -> br.Portfolio:
        """Every policy, with the exposure and claims of these rows alone."""
        return replace(panel, exposure=panel.exposure * rows, claims=panel.claims * rows)

    def bayes(fit: br.PortfolioFit, book: br.Portfolio) -> Forecast:
        prices = fit.price(book)
        mean = prices["frequency"].to_numpy()
        return Forecast(mean, mean**2 / prices["parameter_variance"].to_numpy())

    def linear(base: Floats) -> Forecast:
        """Credibility on the ratio of claims to those expected at the frequency `base`."""
        weights, claims = np.zeros((2, len(panel), LAST_FITTED_YEAR + 1 - int(panel.period.min())))
        at = panel.policy[early], (panel.period[early] - panel.period.min()).astype(int)
        np.add.at(weights, at, (panel.exposure * base[panel.policy])[early])
        np.add.at(claims, at, panel.claims[early])
        ratios = claims / np.where(weights > 0, weights, 1)
        return Forecast(base * br.buhlmann(ratios, weights).premiums.to_numpy())

    past, history = br.select_rows(panel, early), seeing(early)
    rated = br.fit(past, formula=FORMULA, method="ml")
    tariff = bayes(rated, seeing(np.zeros_like(early))).frequency
    return {
        "flat rate": Forecast(np.full(len(panel), past.claims.sum() / past.exposure.sum())),
        "tariff alone": Forecast(tariff),
        "Bühlmann-Straub": linear(np.ones(len(panel))),
        "Bayes without tariff": bayes(br.fit(past, method="exact"), history),
        "Bühlmann-Straub on the tariff": linear(tariff),
        FULL: bayes(rated, history),
    }


def _law(later: pd.DataFrame, forecast: Forecast, mean: Floats):
    """Each later year's negative binomial. A bare frequency gets the shape that suits it best."""

    def law(shape: Floats):
        return stats.nbinom(shape, shape / (shape + mean))

    if forecast.shape is not None:
        return law(forecast.shape[later["policy"]])
    best = optimize.minimize_scalar(
        lambda log_shape: -law(np.exp(log_shape)).logpmf(later["claims"]).sum(),
        bounds=(-3, 5),
        options={"xatol": 1e-3},
    )
    return law(np.exp(best.x))


def _scores(
    study: Study, later: pd.DataFrame, forecasts: dict[str, Forecast], means: dict[str, Floats]
) -> None:
    study.section(
        "Scores",
        "The log score is the log probability of a year's claims, and the deviance is Poisson's, "
        "of the mean. A method that gives only a mean is scored with the negative binomial whose "
        "shape is best on the later years themselves, which favours it. The standard errors are "
        "of the difference from the last row, with a policy's years taken together.",
    )
    claims, rows = later["claims"].to_numpy(), {}
    scores = {
        "log_score": {k: _law(later, f, means[k]).logpmf(claims) for k, f in forecasts.items()},
        "deviance": {k: 2 * special.kl_div(claims, np.asarray(m)) for k, m in means.items()},
    }
    for name in forecasts:
        rows[name] = {}
        for score, values in scores.items():
            gaps = pd.Series(values[name] - values[FULL]).groupby(later["policy"]).sum()
            rows[name] |= {
                score: values[name].mean(),
                f"{score}_diff": gaps.sum() / len(later),
                f"{score}_se": gaps.std() * np.sqrt(len(gaps)) / len(later),
            }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
    study.table("scores", table, "Means per policy-year", 4)
    by_log, by_deviance = (table[f"{s}_diff"] / table[f"{s}_se"] for s in scores)
    for rival in RIVALS:
        study.claim(
            f"Experience with a tariff beats the {rival} forecast on log score and on deviance",
            by_log[rival] < -3 and by_deviance[rival] > 3,
            f"by {-by_log[rival]:.0f} and {by_deviance[rival]:.0f} standard errors",
        )
    ratios = [
        table.loc[linear, "deviance"] / table.loc[bayes, "deviance"]
        for linear, bayes in (
            ("Bühlmann-Straub", "Bayes without tariff"),
            ("Bühlmann-Straub on the tariff", FULL),
        )
    ]
    study.claim(
        "Given the same factors, Bühlmann-Straub's deviance is within 1% of the gamma model's, "
        "whose premium is linear too",
        np.allclose(ratios, 1, atol=0.01),
        f"ratios {ratios[0]:.4f} without the tariff and {ratios[1]:.4f} with it",
    )


def _calibration(
    study: Study, later: pd.DataFrame, forecasts: dict[str, Forecast], means: dict[str, Floats]
) -> None:
    study.section("Calibration")
    claims, law = later["claims"], _law(later, forecasts[FULL], means[FULL])
    by_year = pd.DataFrame(means).groupby(later["period"].astype(int)).sum()
    ratios = by_year.rdiv(claims.groupby(later["period"].astype(int)).sum(), axis=0).T
    study.table(
        "years", ratios.rename_axis("method", columns=None), "Actual over expected claims", 3
    )
    study.claim(
        "Every method expects at least 5% too many claims in 2007: none has a trend",
        (ratios[2007] < 0.95).all(),
        f"actual over expected is {ratios[2007].min():.2f} to {ratios[2007].max():.2f}",
    )
    expected = [law.pmf(n).sum() for n in range(4)] + [law.sf(3).sum()]
    counts = {"observed": np.bincount(np.minimum(claims, 4)), "expected": expected}
    index = pd.Index(["0", "1", "2", "3", "4+"], name="claims")
    study.table("counts", pd.DataFrame(counts, index), f"Policy-years, under {FULL}")

    tenths = {}
    for name in ("tariff alone", "Bühlmann-Straub", FULL):
        # Ranked by the full model, so that the rivals show what they miss.
        tenth = (
            pd.qcut((means[FULL] / later["exposure"]).rank(method="first"), 10, labels=False) + 1
        )
        tenths[name] = claims.groupby(tenth).sum() / means[name].groupby(tenth).sum()
    table = pd.DataFrame(tenths).rename_axis("tenth")
    study.table("tenths", table, f"Actual over expected claims, by tenth of the {FULL} rate", 3)
    spread = table.max() / table.min()
    study.claim(
        "Across those tenths, the full model's actual over expected varies least",
        spread.idxmin() == FULL,
        ", ".join(f"{name} {table[name].min():.2f} to {table[name].max():.2f}" for name in table),
    )
    with study.figure("tenths", "Actual over expected claims in 2005 to 2007") as figure:
        axes = figure.subplots()
        axes.axhline(1, color="grey", linewidth=0.8)
        for name, marker in zip(table, "s^o", strict=True):
            axes.plot(table.index, table[name], marker=marker, label=name)
        axes.set(xlabel="tenth of the full model's rate", ylabel="actual / expected")
        axes.set_xticks(table.index)
        axes.legend(frameon=False)
