"""Tables 1 and 2, and the moment estimates that follow from them."""

import numpy as np
import pandas as pd
from scipy import stats

from bayesrate import datasets
from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.exact.population.moment_estimates import beta_by_moments, gamma_by_moments
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.families import Gamma
from validation.study import Study, printed_table
from validation.zhang.setting import PRIOR

# Policies by their number of claims, and of large claims, with the printed percentages.
TABLE_1 = np.array([397_779, 14_633, 726, 28, 3])
TABLE_2 = np.array([412_627, 525, 15, 2, 0])
PERCENTAGES_1 = ["96.27513", "7.541615", "0.17571", "0.00678", "0.00073"]
PERCENTAGES_2 = ["99.8688", "0.1271", "0.0036", "0.0005"]
PRINTED_VARIANCE = 0.001548


def printed_patterns() -> Patterns:
    """A portfolio with both tables as its margins. The estimates depend on the margins alone."""
    k = np.arange(len(TABLE_1))
    claims, large = np.concatenate([k, k[1:]]), np.concatenate([0 * k, k[1:]])
    weight = np.concatenate([TABLE_1[:1], (TABLE_1 - TABLE_2)[1:], TABLE_2[1:]]).astype(float)
    return Patterns(np.ones(len(claims)), claims, np.c_[claims - large, large], weight)


def moments(policies: Ints | Floats) -> tuple[float, float]:
    k = np.arange(len(policies))
    mean = np.average(k, weights=policies)
    return float(mean), float(np.average((k - mean) ** 2, weights=policies))


def papers_beta(gamma: Gamma, mean: float, variance: float) -> tuple[float, float]:
    """The paper's own formulas for a and b, from the mean and variance of the large claims."""
    alpha, beta = gamma.parameters()
    c1 = (alpha - mean * beta) / (mean * beta)
    c2 = variance - alpha / (beta * (1 + c1)) - alpha / (beta * (1 + c1)) ** 2
    a = (alpha * c1 * (1 + alpha) - beta**2 * (1 + c1) ** 2 * c2) / (beta**2 * (1 + c1) ** 3 * c2)
    return a, a * c1


def run(study: Study) -> None:
    patterns = printed_patterns()
    gamma, beta = gamma_by_moments(patterns), beta_by_moments(patterns)

    study.section("Table 1 and the frequency prior")
    mean, variance = moments(TABLE_1)
    shares = 100 * TABLE_1 / TABLE_1.sum()
    first = printed_table(
        [(f"f_{k}", printed, shares[k]) for k, printed in enumerate(PERCENTAGES_1)]
        + [("mean", "0.03916", mean), ("variance", "0.04164", variance)]
        + [("α", "0.6199", gamma.shape), ("β", "15.83", gamma.rate)]
    )
    # f_2 is 0.175715: cut off, not rounded.
    cut = first["printed"] == [
        f"{np.floor(1e5 * value) / 1e5:.5f}" for value in first["recomputed"]
    ]
    first.loc[cut & (first["verdict"] == "differs"), "verdict"] = "agrees, cut off"
    study.table("table_1", first, "Recomputed from the printed counts", digits=7)
    study.claim(
        "Table 1 and the estimates of α and β follow from the counts, except f_1",
        _differing(first) == ["f_1"],
        f"f_1 = {shares[1]:.5f}, α = {gamma.shape:.6f}, β = {gamma.rate:.5f}",
    )

    study.section("Table 2 and the large-share prior")
    mean, variance = moments(TABLE_2)
    shares = 100 * TABLE_2 / TABLE_2.sum()
    second = printed_table(
        [(f"p_{k}", printed, shares[k]) for k, printed in enumerate(PERCENTAGES_2)]
        + [("mean", "0.001358", mean), ("variance", str(PRINTED_VARIANCE), variance)]
        + [("a", "0.02485", beta.a), ("b", "0.6919", beta.b)]
    )
    study.table("table_2", second, "Recomputed from the printed counts", digits=6)
    study.claim(
        "Table 2's variance, a and b do not follow from its counts, and the rest does",
        _differing(second) == ["variance", "a", "b"],
        f"variance {variance:.7f}, a = {beta.a:.6f}, b = {beta.b:.6f}",
    )
    study.claim(
        "The paper's formulas for a and b give the same estimates as bayesrate",
        np.allclose(papers_beta(gamma, mean, variance), beta.parameters(), rtol=1e-9),
    )
    a, b = papers_beta(gamma, mean, PRINTED_VARIANCE)
    study.claim("The printed variance gives a < 0", a < 0, f"a = {a:.6f}")
    slipped = np.array([a, b]) * (a + b + 1) / (a + b)
    study.claim(
        "With the printed variance, taking a + b + 1 for a + b gives the printed a and b to 0.1%",
        np.allclose(slipped, PRIOR.large_share.parameters(), rtol=1e-3),
        "a = {:.5f}, b = {:.4f}".format(*slipped),
    )
    _variance_formula(study)
    if study.has_data("Tables 1 and 2 from the French portfolio"):
        _from_the_data(study)


def _differing(table: pd.DataFrame) -> list[str]:
    return list(table.loc[table["verdict"] == "differs", "figure"])


def _variance_formula(study: Study) -> None:
    alpha, beta, a, b = PRIOR.parameters()
    k = np.arange(40)
    split = stats.betabinom.pmf(k, k[:, None], a, b)
    _, summed = moments(stats.nbinom.pmf(k, alpha, beta / (beta + 1)) @ split)

    def last_line(first: float) -> float:
        inner = first * (a + b + 1) + beta * (a + b) * (a + b + 1) + b * (alpha + 1)
        return alpha * a * inner / (beta**2 * (a + b) ** 2 * (a + b + 1))

    study.claim(
        "The last line of Var(X_1) needs a(a + b + 1) where our copy has α(a + b + 1)",
        np.isclose(last_line(a), summed, 1e-9, 0) and not np.isclose(last_line(alpha), summed),
        f"by summation {summed:.7f}; as printed {last_line(alpha):.7f}",
    )


def _from_the_data(study: Study) -> None:
    study.section("The public data", "freMTPLfreq and freMTPLsev, from *CASdatasets*.")
    book = datasets.french_motor(threshold=1000)
    assert book.amounts is not None

    def tally(counts: Ints) -> Ints:
        return np.bincount(counts, minlength=len(TABLE_1))

    # Table 2 holds 561 large claims, so only a threshold that leaves 561 could give it.
    wanted = TABLE_2 @ np.arange(len(TABLE_2))
    threshold = np.sort(book.amounts["amount"])[-wanted]
    rows = book.amounts.loc[book.amounts["amount"] >= threshold, "row"]
    table = pd.DataFrame(
        {
            "Table 1": TABLE_1,
            "claims": tally(book.totals.claims),
            "Table 2": TABLE_2,
            "claims from 1,000": tally(book.totals.large),
            f"claims from {threshold:,.0f}": tally(np.bincount(rows, minlength=len(book))),
        }
    ).rename_axis("k")
    study.table("public_data", table, "Policies with k claims")
    study.claim("The public data give Table 1 exactly", table["claims"].equals(table["Table 1"]))
    study.claim(
        "No threshold gives Table 2 from the public data",
        not np.array_equal(table.iloc[:, -1], TABLE_2),
        f"d = 1,000 leaves {book.totals.large.sum():,} large claims; d = {threshold:,.0f} leaves "
        f"the table's {wanted}, spread differently",
    )
    try:
        outcome = beta_by_moments(book.patterns).spec
    except InputError as error:
        outcome = str(error).partition(" Use ")[0]
    study.text(outcome)
    study.claim("At d = 1,000 no beta prior has the data's moments", "no solution" in outcome)
