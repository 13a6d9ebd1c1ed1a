"""The paper's formulas, typed as printed and put through the formula checker."""

from functools import partial

import numpy as np
import pandas as pd

from bayesrate.checks.formula_checker.checker import FormulaCheck, check_formula
from bayesrate.exact.posterior.moments import cumulant
from bayesrate.experience.record import Experience
from bayesrate.premiums.weights import Weights
from bayesrate.priors.prior import Prior
from validation.study import Study
from validation.zhang.setting import WEIGHTS


def theorem_6(prior: Prior, record: Experience, weights: Weights, *, power: int = 1) -> float:
    alpha, beta, a, b = prior.parameters()
    m, n, x, z = record.exposure, record.claims, record.large, record.small
    w_l, w_s = weights.large**power, weights.small**power
    return (alpha + n) * ((w_l * a + w_s * b) + (w_l * x + w_s * z)) / ((beta + m) * (a + b + n))


def theorem_7(prior: Prior, record: Experience, weights: Weights, *, power: int = 1) -> float:
    alpha, beta, a, b = prior.parameters()
    m, n, x, z = record.exposure, record.claims, record.large, record.small
    w_l, w_s = weights.large**power, weights.small**power
    information = m * (a + b + n) + beta * n
    factor = information / (information + beta * (a + b))
    own = ((alpha + n) * (w_l * x + w_s * z) + n * (w_l * a + w_s * b)) / information
    return factor * own + (1 - factor) * alpha * (w_l * a + w_s * b) / (beta * (a + b))


def printed_share(prior: Prior, record: Experience) -> float:
    alpha, _, a, b = prior.parameters()
    return (alpha + record.large) / (a + b + record.claims)


def corrected_share(prior: Prior, record: Experience) -> float:
    _, _, a, b = prior.parameters()
    return (a + record.large) / (a + b + record.claims)


# Name, formula, the quantity that it should equal, and our verdict.
FORMULAS = [
    ("Theorem 6, mean", theorem_6, "mean", "agrees"),
    ("Theorem 6, variance", partial(theorem_6, power=2), "process_variance", "agrees"),
    ("Theorem 7, mean", theorem_7, "mean", "agrees"),
    ("Theorem 7, variance", partial(theorem_7, power=2), "process_variance", "agrees"),
    ("The estimate of θ2 as printed", printed_share, "large_share", "differs"),
    ("The estimate of θ2 with a for α", corrected_share, "large_share", "agrees"),
]


def _check(case: tuple[int, str, int], rng: np.random.Generator) -> dict[str, object]:
    index, method, cases = case
    _, formula, quantity, _ = FORMULAS[index]
    check = check_formula(formula, quantity, method=method, cases=cases, seed=rng.integers(2**31))
    return {"verdict": check.verdict, "cases": len(check.trials), "evidence": _evidence(check)}


def _evidence(check: FormulaCheck) -> str:
    if not (found := check.counterexample):
        return f"largest relative gap {check.largest_gap:.1g}"
    return (
        f"{found.formula:.4g} against {found.reference:.4g} under {found.prior}, after "
        f"{found.record.claims} claims in {found.record.exposure:g} period"
    )


def run(study: Study) -> None:
    study.section("Formulas", "Each is typed as printed and given to `check_formula`.")
    methods = study.size({"quadrature": 200, "mcmc": 20}, {"quadrature": 30})
    grid = [(k, method, cases) for k in range(len(FORMULAS)) for method, cases in methods.items()]
    table = pd.DataFrame(study.replicate(_check, grid, seed=2022))
    table.insert(0, "formula", [FORMULAS[k][0] for k, _, _ in grid])
    table.insert(1, "method", [method for _, method, _ in grid])
    study.table("formulas", table, "The checker's verdicts")
    for name, _, _, verdict in FORMULAS:
        rows = table[table["formula"] == name]
        study.claim(
            f"{name} {verdict}, by {' and by '.join(methods)}",
            (rows["verdict"] == verdict).all(),
            rows["evidence"].iloc[0],
        )
    _assumption_2(study)


def _assumption_2(study: Study) -> None:
    rng, theta, size = np.random.default_rng(2), (3, 0.1), 200_000
    claims = rng.poisson(theta[0], size)
    marked = rng.binomial(claims, theta[1])
    rows = []
    for reading, large in (("a small claim", claims - marked), ("a large claim", marked)):
        loss = WEIGHTS.large * large + WEIGHTS.small * (claims - large)
        for moment, order, terms in (("mean", 1, loss), ("variance", 2, (loss - loss.mean()) ** 2)):
            lemma = cumulant(order, *theta, WEIGHTS)
            z = (terms.mean() - lemma) / terms.std() * np.sqrt(size)
            rows.append((reading, moment, lemma, terms.mean(), round(z, 1)))
    table = pd.DataFrame(rows, columns=["θ2 is the chance of", "of V", "Lemma 5", "simulated", "z"])
    study.table("assumption_2", table, f"Lemma 5 at θ = {theta}, in {size:,} simulated periods")
    study.claim(
        "Lemma 5 holds when θ2 is the chance of a large claim, and not of a small one",
        table["z"][2:].abs().max() < 4 < table["z"][:2].abs().min(),
        "the mean is {:.2f}; simulated, {:.2f} and {:.2f}".format(
            table["Lemma 5"][0], *table["simulated"][[2, 0]]
        ),
    )
