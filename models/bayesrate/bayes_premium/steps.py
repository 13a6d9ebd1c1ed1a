"""The worked steps of a Bayes premium."""

import math

import numpy as np
import pandas as pd

from bayesrate.arrays import Numbers
from bayesrate.bayes_premium.conjugate import Structure
from bayesrate.classical.linear.hierarchy import blend
from bayesrate.display import Step, step

# A sum over more risk classes than these is not written out.
_WRITTEN = 6


def _sum(title: str, formula: str, term: str, columns: list[Numbers], answer: float) -> Step:
    if not columns or len(columns[0]) > _WRITTEN:
        return step(title, formula, answer=answer)
    values = np.transpose(np.broadcast_arrays(*columns)).ravel()
    return step(title, formula, " + ".join([term] * len(columns[0])), *values, answer=answer)


def structure_steps(found: Structure, classes: pd.DataFrame | None) -> list[Step]:
    def columns(name: str, *more: float) -> list[Numbers]:
        return [] if classes is None else [classes["prior"], classes[name], *more]

    product, square = r"# \times #", r"# \times (# - #)^2"
    return [
        _sum("The collective premium", r"m = E\,\mu(\theta)", product, columns("mean"), found.mean),
        _sum(
            "The expected process variance",
            r"v = E\,\sigma^2(\theta)",
            product,
            columns("variance"),
            found.epv,
        ),
        _sum(
            "The variance of the hypothetical means",
            r"a = \text{Var}\,\mu(\theta)",
            square,
            columns("mean", found.mean),
            found.vhm,
        ),
    ]


def premium_steps(
    total: float,
    volume: float,
    horizon: float,
    bayes: float,
    classes: pd.DataFrame | None,
    is_of_index: bool,
    linear: float,
    *,
    factor: float,
    individual: float,
    collective: float,
    k: float,
) -> list[Step]:
    steps = []
    if volume and math.isfinite(linear):
        formula = r"Z = \frac{w}{w + k}" if is_of_index else r"Z = \frac{n}{n + v / a}"
        what = "The linear estimate" if is_of_index else "The Bühlmann premium"
        steps += [
            step(
                "The risk's own estimate",
                r"\bar X",
                r"\frac{#}{#}",
                total,
                volume,
                answer=individual,
            ),
            step("The factor", formula, r"\frac{#}{# + #}", volume, volume, k, answer=factor),
            blend(what, factor, individual, collective, linear),
        ]
    if is_of_index:
        return [*steps, step("The posterior index", r"E[\theta \mid x]", answer=bayes)]
    columns: list[Numbers] = []
    if classes is not None and len(classes) <= _WRITTEN:
        columns = [classes["posterior"], classes["mean"]]
        evidence = classes["prior"] @ classes["likelihood"]
        for theta, row in classes.iterrows() if 0 < evidence < math.inf else ():
            formula = r"\frac{\pi(\theta) f(x \mid \theta)}{f(x)}"
            values = row["prior"], row["likelihood"], evidence
            title = f"The posterior of class {theta:g}"
            steps.append(
                step(title, formula, r"\frac{# \times #}{#}", *values, answer=row["posterior"])
            )
    steps.append(
        _sum("The Bayes premium", r"E[\mu(\theta) \mid x]", r"# \times #", columns, bayes / horizon)
    )
    if horizon != 1:
        formula, terms = r"h \, E[\mu(\theta) \mid x]", (horizon, bayes / horizon)
        steps.append(step("For the coming exposure", formula, r"# \times #", *terms, answer=bayes))
    return steps
