"""Simulation-based calibration of right models, and of wrong ones."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesrate as br
from validation.study import Study

RECORD = br.Experience(exposure=50)
# Close to the French portfolio's population law. Both densities are infinite at 0.
FRENCH = br.Prior(br.Gamma(0.62, rate=15.83), br.Beta(0.25, 5.8))
CORRELATED = br.Prior(br.LogNormal(-2.5, 1), br.LogitNormal(-2, 1.2), correlation=0.6)
# Shared among the right models: chance fails one of them once in a hundred runs of this study.
RATE = 0.01 / 7
# Narrower than the defaults, which now and then give a policy hundreds of claims.
MOTOR = {"frequency_mean": br.LogNormal(-1, 0.5), "frequency_shape": br.LogNormal(0.3, 0.5)}
RATED = br.Population(formula="urban", hyperpriors=MOTOR | {"frequency_effect": br.Normal(0, 0.5)})
JOINED = br.Population(
    "lognormal",
    "logitnormal",
    correlated=True,
    hyperpriors={"frequency_mean": br.LogNormal(-0.5, 0.3), "frequency_sigma": br.Gamma(12, 20)},
)


def _weibull() -> Any:
    import pymc as pm

    return pm.Weibull("claim_rate", alpha=1.5, beta=0.2)


def _weibull_family(shape: Any, scale: Any) -> Any:
    import pymc as pm

    return pm.Weibull.dist(shape, scale)


OWN = br.Population(
    br.Family(_weibull_family, {"shape": br.LogNormal(0, 0.3), "scale": br.LogNormal(-1, 0.4)}),
    None,
)


def _book() -> br.Portfolio:
    cells = {"exposure": [0.25, 0.5, 1.0], "claims": 0, "large": 0, "policies": [200, 300, 500]}
    table = pd.DataFrame(cells).assign(urban=[0, 1, 0])
    return br.read_portfolio(table, weight="policies", factors=["urban"])


def _in_months(record: br.Experience) -> Any:
    return br.build_model(br.Experience(12 * record.exposure, record.claims, record.large), FRENCH)


def _alpha_for_a(record: br.Experience) -> Any:
    share = br.Beta(FRENCH.frequency.shape, FRENCH.large_share.b)
    return br.build_model(record, br.Prior(FRENCH.frequency, share))


def _four_times(record: br.Experience) -> Any:
    return br.build_model(record + record + record + record, FRENCH)


def _without_data(_: br.Experience) -> Any:
    return br.build_model(br.Experience(), FRENCH)


def run(study: Study) -> None:
    calibrate = partial(br.calibrate, false_alarm_rate=RATE, **study.spread)
    # Name, arguments, and the replicates of the full and of the quick form.
    right = [
        ("One risk, gamma and beta", (RECORD, FRENCH), (150, 10)),
        ("One risk, correlated lognormal and logit-normal", (RECORD, CORRELATED), (80, 0)),
        ("One risk, a Weibull in PyMC", (RECORD, br.Prior(_weibull, br.Beta(2, 5))), (30, 0)),
        ("1,000 policies, hierarchical", (_book(), br.Population()), (100, 10)),
        ("1,000 policies, a rating factor", (_book(), RATED), (50, 0)),
        ("1,000 policies, a correlation", (_book(), JOINED), (30, 0)),
        ("1,000 policies, a user's Weibull family", (_book(), OWN), (30, 0)),
    ]
    wrong = [
        ("Exposure in months", _in_months, (10, 10)),
        ("α in place of a", _alpha_for_a, (40, 0)),
        ("The record counted four times", _four_times, (50, 0)),
        ("The record ignored", _without_data, (30, 0)),
    ]

    study.section(
        "Right models",
        f"One risk has an exposure of {RECORD.exposure:g}, under {FRENCH}; or under {CORRELATED}; "
        "or under Weibull(1.5, 0.2) and beta:2,5. The first portfolio has the default hyperpriors, "
        "and the others narrower ones.",
    )
    results = {}
    for seed, (name, arguments, sizes) in enumerate(right):
        if count := study.size(*sizes):
            result = results[name] = calibrate(*arguments, replicates=count, seed=seed)
            study.claim(
                f"{name}: calibrated",
                result.passed,
                f"{count} replicates, least p-value {result.table['p_value'].min():.2g}, "
                f"{np.count_nonzero(result.divergences)} fits with divergences",
            )
    _show(study, "right", results)

    study.section("Wrong models", "Each is a mistake made in the first model above.")
    results = {}
    for seed, (name, model, sizes) in enumerate(wrong, len(right)):
        if count := study.size(*sizes):
            result = results[name] = calibrate(
                RECORD, FRENCH, model=model, replicates=count, seed=seed
            )
            faults = result.table.loc[result.failing, "posterior"]
            found = ", ".join(f"{quantity} {fault}" for quantity, fault in faults.items())
            study.claim(f"{name}: detected", not result.passed, f"{count} replicates: {found}")
    _show(study, "wrong", results)


def _show(study: Study, name: str, results: dict[str, br.Calibration]) -> None:
    tables = {model: r.table.assign(replicates=r.replicates) for model, r in results.items()}
    study.table(name, pd.concat(tables, names=["model"]), "The ranks of each quantity", digits=2)
    caption = "The ECDF of the ranks less the uniform one. A right model stays in the grey band."
    rows = -(-len(results) // 2)
    with study.figure(name, caption, (9, 3.3 * rows)) as figure:
        for position, (model, result) in enumerate(results.items(), 1):
            axes, levels = figure.add_subplot(rows, 2, position), result.levels
            axes.fill_between(levels, result.lower - levels, result.upper - levels, color="0.88")
            axes.plot(levels, (result.ecdf - levels).T, label=result.quantities, linewidth=1.1)
            axes.set(xlabel="rank, as a fraction", ylabel="ECDF − uniform", xlim=(0, 1))
            axes.set_title(model, fontsize="medium")
            low, high = axes.get_ylim()
            axes.set_ylim(low - 0.25 * (high - low), high)
            axes.legend(loc="lower center", ncols=2, fontsize="x-small", frameon=False)
