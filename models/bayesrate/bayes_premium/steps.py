"""The worked steps of a Bayes premium."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.bayes_premium.answer import CredibilityPremium
from bayesrate.bayes_premium.conjugate import Named, Pareto
from bayesrate.classical.linear.hierarchy import blend
from bayesrate.display import Step, step

# A sum over more risk classes than these is not written out.
_WRITTEN = 6
_PRODUCT, _BAYES = r"# \times #", r"E[\mu(\theta) \mid x]"


@dataclass(frozen=True)
class Working:
    """An `answer` with its problem. The risk's own estimate is `total` over `volume`."""

    answer: CredibilityPremium
    likelihood: Any
    prior: Any
    total: float
    volume: float
    horizon: float

    @property
    def _pair(self) -> Named | None:
        return self.likelihood if self.answer.method == "formula" else None

    def steps(self) -> list[Step]:
        answer = self.answer
        update = [self._pair.worked(answer.posterior)] if self._pair else self._class_chances()
        if isinstance(self.likelihood, Pareto):
            first = step("The prior's index", r"m = E\,\theta", answer=answer.collective)
            linear = self._linear("The linear estimate", r"Z = \frac{w}{w + k}")
            last = step("The posterior index", r"E[\theta \mid x]", answer=answer.bayes)
            return [first, *linear, *update, last]
        linear = self._linear("The Bühlmann premium", r"Z = \frac{n}{n + v / a}")
        return [*self._structure(), *linear, *update, *self._bayes()]

    def _mean(
        self, title: str, formula: str, value: float, closed: str, term: str, *columns: Any
    ) -> Step:
        """A mean in its `closed` form, or as a sum of `term` over the classes' `columns`."""
        classes = self.answer.classes
        if closed and math.isfinite(value):
            return step(title, f"{formula} = {closed}", answer=value)
        if classes is None or len(classes) > _WRITTEN:
            return step(title, formula, answer=value)
        figures = [classes[column] if isinstance(column, str) else column for column in columns]
        values = np.transpose(np.broadcast_arrays(*figures)).ravel()
        return step(title, formula, " + ".join([term] * len(classes)), *values, answer=value)

    def _structure(self) -> list[Step]:
        answer, closed = self.answer, self._pair.written(self.prior) if self._pair else [""] * 3
        mean = "The collective premium", r"m = E\,\mu(\theta)", answer.collective
        epv = "The expected process variance", r"v = E\,\sigma^2(\theta)", answer.epv
        vhm = "The variance of the hypothetical means", r"a = \text{Var}\,\mu(\theta)", answer.vhm
        return [
            self._mean(*mean, closed[0], _PRODUCT, "prior", "mean"),
            self._mean(*epv, closed[1], _PRODUCT, "prior", "variance"),
            self._mean(*vhm, closed[2], r"# \times (# - #)^2", "prior", "mean", answer.collective),
        ]

    def _linear(self, title: str, formula: str) -> list[Step]:
        answer, volume = self.answer, self.volume
        if not (volume and math.isfinite(answer.buhlmann)):
            return []
        own, factor = answer.individual, answer.factor
        return [
            step(
                "The risk's own estimate", r"\bar X", r"\frac{#}{#}", self.total, volume, answer=own
            ),
            step(
                "The factor", formula, r"\frac{#}{# + #}", volume, volume, answer.k, answer=factor
            ),
            blend(title, factor, own, answer.collective, answer.buhlmann / self.horizon),
        ]

    def _class_chances(self) -> list[Step]:
        classes, steps = self.answer.classes, []
        if classes is None or len(classes) > _WRITTEN:
            return []
        evidence = classes["prior"] @ classes["likelihood"]
        parts = r"\frac{\pi(\theta) f(x \mid \theta)}{f(x)}", r"\frac{# \times #}{#}"
        for theta, row in classes.iterrows() if 0 < evidence < math.inf else ():
            title, values = f"The posterior of class {theta:g}", (row["prior"], row["likelihood"])
            steps.append(step(title, *parts, *values, evidence, answer=row["posterior"]))
        return steps

    def _bayes(self) -> list[Step]:
        bayes, horizon = self.answer.bayes, self.horizon
        closed = self._pair.written(self.answer.posterior, "'")[0] if self._pair else ""
        unit = self._mean(
            "The Bayes premium", _BAYES, bayes / horizon, closed, _PRODUCT, "posterior", "mean"
        )
        if horizon == 1:
            return [unit]
        title, formula = "For the coming exposure", rf"h \, {_BAYES}"
        return [unit, step(title, formula, _PRODUCT, horizon, bayes / horizon, answer=bayes)]
