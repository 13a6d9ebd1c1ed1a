"""Four population laws on the French motor portfolio, and what the choice does to premiums."""

import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

import bayesrate as br
from bayesrate.exact.population.many_draws import pointwise
from bayesrate.exact.population.newton import differentiate
from validation.study import Study

MODELS = {
    "gamma-beta": br.Population(),
    "inverse Gaussian": br.Population("invgauss"),
    "lognormal": br.Population("lognormal", "logitnormal"),
    "correlated": br.Population("lognormal", "logitnormal", correlated=True),
}
RECORDS = {
    "new policy": br.Experience(),
    "5 years, no claim": br.Experience(5, 0, 0),
    "1 year, 1 small": br.Experience(1, 1, 0),
    "1 year, 1 large": br.Experience(1, 1, 1),
    "1 year, 3 small": br.Experience(1, 3, 0),
    "1 year, 2 large": br.Experience(1, 2, 2),
}
ADJUSTMENTS = {
    "nothing": None,
    "fuel, driver's age and density": "Gas + Young + Urban",
    "exposure": "log(Exposure)",
}


def run(study: Study) -> None:
    if not study.has_data("The comparison of priors"):
        return
    book = br.datasets.french_motor(threshold=5000)
    study.text(
        f"{book.patterns.describe()}, at a threshold of 5,000. The data are freMTPLfreq and "
        "freMTPLsev, from Dutang and Charpentier's *CASdatasets*. The first two models have a "
        "beta share, and the last two a logit-normal one."
    )
    fits = _fits(study, book)
    _comparison(study, fits)
    _premiums(study, book, fits)
    _checks(study, book, fits)
    if not study.quick:
        _correlation(study, book, fits["correlated"])


def _fits(study: Study, book: br.Portfolio) -> dict[str, br.PortfolioFit]:
    study.section("The fits")
    fits, rows = {}, {}
    if study.quick:
        study.text("The quick run fits by quadrature, and leaves out the correlated model.")
        return {k: br.fit(book, p, method="exact") for k, p in MODELS.items() if not p.correlated}
    for name, population in MODELS.items():
        began = time.perf_counter()
        fits[name] = br.fit(book, population, seed=1, progress=False)
        verdict = fits[name].diagnostics.to_dict()
        rows[name] = {k: verdict[k] for k in ("ok", "max_r_hat", "min_ess_bulk", "divergences")}
        rows[name]["seconds"] = round(time.perf_counter() - began)
    runs = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    study.table("runs", runs, "Four chains of 1,000 draws; the seconds are of the whole fit", 4)
    study.claim(
        "Each model converges within two minutes",
        runs["ok"].all() and runs["seconds"].max() < 120,
        f"the slowest takes {runs['seconds'].max()} s",
    )
    parameters = pd.concat({name: fit.parameters for name, fit in fits.items()}, names=["model"])
    study.table("parameters", parameters, "Posterior means, deviations and 95% intervals", 3)
    return fits


def _comparison(study: Study, fits: dict[str, br.PortfolioFit]) -> None:
    study.section("Which predicts best")
    table = br.compare(fits).table
    shown = table[["elpd", "elpd_diff", "se_diff", "p_loo", "max_pareto_k"]].round(2)
    study.table("comparison", shown, "PSIS-LOO, leaving out one policy", 7)
    study.claim("No Pareto k is too high to trust", not table["unreliable"].any())
    apart = table.drop(index="correlated", errors="ignore")["elpd"]
    study.claim(
        "The three independent models are within 4 of each other in elpd",
        np.ptp(apart) < 4,
        f"{np.ptp(apart):.1f} from first to last",
    )
    if "correlated" in fits:
        rest = table.drop(index="correlated")
        study.claim(
            "The correlated model beats each of them by more than two standard errors",
            (rest["elpd_diff"] < -2 * rest["se_diff"]).all(),
            f"the nearest by {-rest['elpd_diff'].iloc[0]:.1f} ± {rest['se_diff'].iloc[0]:.1f}",
        )


def _premiums(study: Study, book: br.Portfolio, fits: dict[str, br.PortfolioFit]) -> None:
    study.section("What the choice does to premiums")
    premiums = br.sensitivity(book, fits, ["net", "sd:0.1"], records=RECORDS)
    for name, principle in (("net", "net"), ("loaded", "sd:0.1")):
        table = premiums.sel(principle=principle).to_pandas().T.rename_axis(columns=None)
        study.table(name, table.round(1), f"The {principle} premium for a year, in euros")
    net = premiums.sel(principle="net").to_pandas()
    apart = net.drop(index="correlated", errors="ignore")
    spread = apart.max() / apart.min() - 1
    study.claim(
        "Among independent models the family moves a new policy's net premium by under 1%, "
        "and that after three claims by over 10%",
        spread["new policy"] < 0.01 and spread["1 year, 3 small"] > 0.1,
        f"{spread['new policy']:.1%} and {spread['1 year, 3 small']:.0%}",
    )
    if "correlated" in fits:
        change = net.loc["correlated"] / net.loc["lognormal"] - 1
        study.claim(
            "Correlation deepens both the bonus and the malus",
            change["5 years, no claim"] < 0 < change["1 year, 1 large"],
            f"{change['5 years, no claim']:+.0%} after five clean years, "
            f"{change['1 year, 1 large']:+.0%} after a large claim",
        )


def _checks(study: Study, book: br.Portfolio, fits: dict[str, br.PortfolioFit]) -> None:
    study.section("What none of them fits")
    checks = {name: br.predictive_check(fit) for name, fit in fits.items()}
    first = checks["gamma-beta"].table
    table = first[["claims_label", "large_label", "observed"]].assign(
        **{name: check.table["expected"].round(1) for name, check in checks.items()}
    )
    study.table("cells", table[first["claims"] < 4], "Policies observed and expected", 7)
    two = table[first["claims"] == 2].sum(numeric_only=True)
    study.claim(
        "Every model fails the posterior predictive check, and expects too many second claims",
        not any(checks.values()) and (two[list(fits)] > 1.1 * two["observed"]).all(),
        f"{two['observed']:.0f} policies have two, against {two[list(fits)].min():.0f} to "
        f"{two[list(fits)].max():.0f}",
    )
    rows = pd.DataFrame({name: getattr(book, name) for name in ("exposure", "claims", "large")})
    bands = pd.cut(book.exposure, [0, 0.1, 0.25, 0.5, 0.75, 0.99, 2])
    sums = rows.groupby(bands, observed=True).sum().rename_axis("band")
    sums = sums.assign(frequency=sums.claims / sums.exposure, share=sums.large / sums.claims)
    study.table("exposure", sums.round(3), "By the policy's exposure in years", 6)
    study.claim(
        "Both the frequency and the large share fall steadily as exposure rises",
        (sums[["frequency", "share"]].diff().iloc[1:] < 0).all(axis=None),
        f"from {sums.frequency.iloc[0]:.3f} to {sums.frequency.iloc[-1]:.3f}, and from "
        f"{sums.share.iloc[0]:.1%} to {sums.share.iloc[-1]:.1%}",
    )


def _correlation(study: Study, book: br.Portfolio, fit: br.PortfolioFit) -> None:
    study.section(
        "The correlation",
        "Each row below puts the same factors on frequency and on large share. The frequency's "
        "parameters are fitted to the counts, and then the share's and the correlation by "
        "maximum likelihood. The gain is in log-likelihood over a correlation of 0. Young is "
        "under 26, and urban at least 1,000 people per km².",
    )
    mean, sd, lower, upper = fit.parameters.loc["correlation"]
    study.claim(
        "The correlation is near 0.67 ± 0.12, and not 0",
        abs(mean - 0.67) < 0.12 and 0.06 < sd < 0.18 and lower > 0,
        f"{mean:.2f} ± {sd:.2f}, with 95% between {lower:.2f} and {upper:.2f}",
    )
    factors = book.factors.assign(
        Young=1.0 * (book.factors["DriverAge"] < 26), Urban=1.0 * (book.factors["Density"] >= 1000)
    )
    rows = {name: _adjusted(replace(book, factors=factors), f) for name, f in ADJUSTMENTS.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("adjusted for")
    study.table("correlation", table, "The correlation that is left", 3)
    plain, rated, exposed = (row for _, row in table.iterrows())
    study.claim(
        "It survives rating factors",
        rated["gain"] > 0.5 * plain["gain"] and rated["correlation"] > 2 * rated["se"],
        f"{rated['correlation']:.2f} ± {rated['se']:.2f}",
    )
    study.claim(
        "With exposure as a factor it is weaker, and half the evidence goes, but it is still there",
        exposed["gain"] < 0.5 * plain["gain"] and exposed["correlation"] > 2 * exposed["se"],
        f"{exposed['correlation']:.2f} ± {exposed['se']:.2f}; "
        f"the gain falls from {plain['gain']:.1f} to {exposed['gain']:.1f}",
    )
    study.text(
        "These data cannot say why short policies have more and larger claims. If a claim tends "
        "to end a policy, the likelihood still holds, adjusting for exposure takes away a real "
        "effect, and the predictive check fails because it keeps each exposure fixed. If short "
        "policies are another kind of business, the correlation partly stands in for that."
    )


def _adjusted(book: br.Portfolio, formula: str | None) -> dict[str, float]:
    """Given the counts, only the policies with a claim say anything of the share."""
    population = replace(MODELS["correlated"], formula=formula, share_formula=formula)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesrateWarning)
        apart = br.fit(book, population, correlated=False, method="ml")
    patterns = apart.patterns.take(np.flatnonzero(apart.patterns.claims))
    free = [p for p in population.parameters() if not p.name.startswith("frequency")]
    known = {**apart.draws, "correlation": np.zeros(1)}

    def log_likelihood(point: np.ndarray) -> float:
        values = known | {p.name: p.support.constrain(point[[k]]) for k, p in enumerate(free)}
        values["share_effects"] = point[None, len(free) :]
        return float(patterns.weight @ pointwise(population, values, patterns)[:, 0])

    effects = known["share_effects"][0] if formula else []
    start = np.array([*(p.support.unconstrain(known[p.name][0]) for p in free), *effects])
    base = log_likelihood(start)
    best = optimize.minimize(
        lambda point: base - log_likelihood(point), start, options={"eps": 1e-5, "gtol": 0.02}
    )
    if not best.success:
        raise RuntimeError(f"No maximum with the factors {formula}: {best.message}")
    curvature = -differentiate(lambda move: log_likelihood(best.x + move), len(start), 0.02)[1]
    at = len(free) - 1
    correlation = free[at].support.constrain(best.x[at])
    error = (1 - correlation**2) / 2 * np.sqrt(np.linalg.inv(curvature)[at, at])
    return {"correlation": correlation, "se": error, "gain": -best.fun}
