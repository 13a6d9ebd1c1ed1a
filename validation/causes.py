"""Do the checks name a planted fault, and leave a right model in peace?

Books are simulated with NumPy alone, fitted by maximum likelihood, and given to
`actual_vs_expected` with columns of noise beside their real ones.
"""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesrate as br
from bayesrate.checks.criticism.actual_expected.analysis import actual_vs_expected, examine
from bayesrate.checks.criticism.predictive import LEAST_P_VALUE
from validation.study import Study


@dataclass(frozen=True)
class Case:
    """A kind of book. With a `fault`, the first cause should be of that kind and table."""

    policies: int = 2000
    years: int = 3
    mean: float = 0.2
    noise_columns: int = 5
    frequency: str = "gamma"
    lapses: bool = False
    zone: float = 1.0
    fault: str = ""
    table: str = ""


def _zone(relativity: float) -> Case:
    return Case(4000, noise_columns=30, zone=relativity, fault="unused", table="zone")


RIGHT = {
    "no other column": Case(noise_columns=0),
    "5 columns of noise": Case(),
    "60 columns of noise": Case(noise_columns=60),
    "rare claims in a small book": Case(policies=1000, years=1, mean=0.03, noise_columns=20),
    "fleets": Case(policies=150, mean=30),
    "lognormal frequencies": Case(years=1, frequency="lognormal", noise_columns=20),
    "policies leave after claims": Case(years=4, lapses=True),
}
PLANTED = {
    "claims grow as exposure^0.6": Case(4000, fault="exposure", table="exposure"),
    "the last year is 25% low": Case(4000, fault="period", table="period"),
    "an unused zone has 70% more": _zone(1.7),
    "a U-shaped age is fitted as a line": Case(4000, fault="factor", table="age"),
    "a claim doubles next year's rate": Case(
        4000, years=6, fault="latest claims", table="claims in the previous period"
    ),
    "frequencies of two kinds": Case(4000, years=1, mean=3, fault="counts", table="rootogram"),
    "frequent claimants have large claims": Case(
        4000, years=1, mean=1, fault="sizes", table="rootogram"
    ),
}
# About four standard errors, which is the limit for a search of so many columns.
FAINT = {"an unused zone has 40% more": _zone(1.4)}


def simulate(case: Case, rng: np.random.Generator) -> br.Portfolio:
    size, score = case.policies, rng.normal(size=case.policies)
    risk = stats.gamma.ppf(special.ndtr(score), 1.5) / 1.5
    if case.frequency == "lognormal":
        risk = np.exp(1.2 * score - 0.72)
    if case.fault == "counts":
        risk = np.where(score > 0, 1.8, 0.2)
    own = {"id": np.arange(size), "fuel": rng.choice(["diesel", "petrol"], size)}
    own |= {"zone": rng.choice(list("ABCDE"), size), "age": rng.integers(20, 80, size)}
    for k in range(case.noise_columns):
        kinds = (
            rng.normal(size=size),
            rng.choice(list("abc"), size),
            rng.zipf(1.5, size).astype(str),
        )
        own[f"noise_{k}"] = kinds[k % 3]
    policies = pd.DataFrame(own)
    risk = risk * np.where(policies["zone"] == "B", case.zone, 1)
    if case.fault == "factor":
        risk = risk * np.exp(0.6 * ((policies["age"] - 50) / 30) ** 2)
    risk = case.mean * np.asarray(risk * np.where(policies["fuel"] == "diesel", 1.2, 0.8))
    stays, claims, years = np.ones(size, dtype=bool), np.zeros(size), []
    for year in range(case.years):
        exposure = rng.choice([0.1, 0.25, 0.5, 0.75, 1], size, p=[0.1, 0.1, 0.1, 0.1, 0.6])
        mean = risk * exposure ** (0.6 if case.fault == "exposure" else 1)
        mean *= 0.75 if case.fault == "period" and year == case.years - 1 else 1
        mean *= 1 + (claims > 0) * (case.fault == "latest claims")
        claims = rng.poisson(mean)
        rows = policies.assign(year=2020 + year, exposure=exposure, claims=claims)
        if case.fault == "sizes":
            rows["large"] = rng.binomial(claims, special.expit(1.5 * score - 2))
        years.append(rows[stays])
        stays &= ~(case.lapses & (claims > 0) & (rng.random(size) < 0.5))
    return br.read_portfolio(pd.concat(years), id="id", period="year", count="claims")


def first_cause(case: Case, _: int, rng: np.random.Generator) -> dict[str, float]:
    """Whether anything is found, whether it is the planted fault, and whether more is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesrateWarning)
        book = simulate(case, rng)
        formula = "fuel + age" if case.fault == "factor" else "fuel"
        fit = br.fit(book, method="ml", formula=formula, frequency=case.frequency)
        # The table of counts has a rate of false alarms of its own.
        is_of_counts = case.table == "rootogram"
        result = actual_vs_expected(fit, book) if is_of_counts else examine(fit, book, None)
    found = [(cause.kind, cause.table) for cause in result.causes]
    return {
        "flagged": float(bool(found)),
        "named": float(found[:1] == [(case.fault, case.table)]),
        "further": float(len(found) > 1),
    }


def run(study: Study) -> None:
    def counted(cases: dict[str, Case], books: int) -> pd.DataFrame:
        totals = {
            name: pd.DataFrame(study.replicate(partial(first_cause, case), books, seed)).sum()
            for seed, (name, case) in enumerate(cases.items())
        }
        return pd.DataFrame(totals).T.astype(int).assign(books=books).rename_axis("book")

    study.section("Right models", "The tables should fail at most 1% of these books.")
    right = counted(RIGHT, books := study.size(40, 2))[["books", "flagged"]]
    study.table("right", right, "Books with a false alarm")
    most, most_in_all = stats.binom.ppf(0.999, [books, books * len(right)], LEAST_P_VALUE)
    study.claim(
        "A right model is flagged no more often than 1% allows, however many columns are searched",
        right["flagged"].max() <= most and right["flagged"].sum() <= most_in_all,
        f"{right['flagged'].sum()} of {right['books'].sum()} books",
    )
    study.section("Planted faults", "`further` counts the books that were given a second cause.")
    planted = counted(PLANTED | FAINT, books := study.size(10, 1))[
        ["books", "flagged", "named", "further"]
    ]
    study.table("planted", planted, "Books whose first cause is the planted one")
    for name, named in planted["named"].drop(list(FAINT)).items():
        study.claim(
            f"The fault is named first in at least four books of five where {name}",
            named >= int(0.8 * books),
            f"{named} of {books}",
        )
