"""`Problem`: observations, a likelihood and a prior, answered by formula or by quadrature."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.bayes_premium.answer import CredibilityPremium
from bayesrate.bayes_premium.belief import Belief, OfTheta, PriorParts
from bayesrate.bayes_premium.conjugate import Named, Pareto, Structure
from bayesrate.bayes_premium.distributions import OfSciPy
from bayesrate.bayes_premium.likelihood import Likelihood
from bayesrate.bayes_premium.predictive import Predictive
from bayesrate.bayes_premium.steps import Working
from bayesrate.errors import InputError
from bayesrate.exact.posterior.risk_posterior import warn_if_rough
from bayesrate.premiums.loss import Discrete

_TAIL_INDEX = (
    "For the likelihood 'pareto', bayes, buhlmann, individual and collective are estimates of the "
    "tail index θ, not premiums. The mean of the next amount is predictive.mean()."
)


@dataclass(frozen=True, eq=False)
class Problem:
    """`function` is a named likelihood or a user's own. Each observation is a total."""

    observations: Floats
    exposures: Floats
    function: Any
    prior: Any
    horizon: float

    @property
    def is_conjugate(self) -> bool:
        return isinstance(self.function, Named) and isinstance(self.prior, self.function.conjugate)

    @property
    def is_of_index(self) -> bool:
        return isinstance(self.function, Pareto)

    @cached_property
    def parts(self) -> PriorParts:
        return PriorParts.of(self.prior)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.function, self.parts.typical, self.parts.log_density is None)

    @property
    def total(self) -> float:
        """The sufficient statistic of a named likelihood."""
        if self.is_of_index:
            return float(np.log(self.observations / self.function.known).sum())
        return float(self.observations.sum())

    @cached_property
    def log_likelihood(self) -> OfTheta:
        if isinstance(self.function, Named) and not self.is_of_index and self.total:
            return self.likelihood.log_of(np.array([self.total]), self.exposures.sum(keepdims=True))
        return self.likelihood.log_of(self.observations, self.exposures)

    def estimand(self, theta: Floats) -> Floats:
        """What `bayes` is the posterior mean of."""
        return theta if self.is_of_index else self.horizon * self.likelihood.moments(theta)[0]

    def _wanted(self, theta: Floats) -> list[Floats]:
        mean, variance, _ = self.likelihood.moments(theta)
        has_mean, has_variance = self._has_moments
        logs = np.log(np.abs(mean))
        return [logs, 2 * logs] * has_mean + [np.log(variance)] * has_variance

    @cached_property
    def _has_moments(self) -> list[bool]:
        """Whether μ and σ² exist for every θ. It refuses a prior that does not suit."""
        whole = Belief(self.parts)
        *moments, validity = self.likelihood.moments(whole.theta)
        is_invalid = np.isnan(validity)
        if abs(whole.log_evidence) > 1e-5:
            raise InputError(
                f"The prior's density integrates to {math.exp(whole.log_evidence):.6g} here, and "
                "not to 1. It may be improper, or too narrow to resolve. Use another."
            )
        if (lost := whole.mass[is_invalid].sum()) > 1e-9:
            example = whole.theta[is_invalid][whole.mass[is_invalid].argmax()]
            raise InputError(
                f"The likelihood is not defined at θ = {example:.4g}, and the prior gives such "
                f"values the probability {lost:.3g}. Use a prior within the likelihood's range."
            )
        matters = ~is_invalid & (whole.log_mass > -300)
        return [bool(np.isfinite(moment[matters]).all()) for moment in moments]

    @cached_property
    def before(self) -> Belief:
        assert self._has_moments
        return Belief(self.parts, lambda theta: self.likelihood.moments(theta)[2], self._wanted)

    @cached_property
    def after(self) -> Belief:
        if not len(self.observations):
            return self.before
        rates = self.observations / self.exposures
        clues = np.append(np.quantile(rates, np.linspace(0, 1, 9)), (rates.min() + rates.max()) / 2)
        return Belief(self.parts, self.log_likelihood, self._wanted, clues)

    def _structure(self, belief: Belief) -> Structure:
        means, variances, _ = self.likelihood.moments(belief.theta)
        mean, epv, vhm = belief.expect(means), belief.expect(variances), belief.spread(means)
        warn_if_rough("A moment", belief.error)
        # A mean that is the same for every θ leaves only rounding in its variance.
        vhm = 0.0 if math.isfinite(mean) and vhm < 1e-26 * mean**2 else vhm
        return Structure(mean, epv, vhm, epv / vhm if vhm else math.inf)

    def solve(self, method: str) -> CredibilityPremium:
        exposure = float(self.exposures.sum())
        self.likelihood.check_scaling(np.append(self.exposures, self.horizon))
        if method == "formula":
            posterior = self.function.update(self.prior, self.total, exposure)
            first, last = map(self.function.structure, (self.prior, posterior))
        else:
            first, last = self._structure(self.before), self._structure(self.after)
            posterior = (
                self.after if self.after.panels else Discrete(self.after.theta, self.after.mass)
            )
        classes = None if self.parts.log_density else self._classes()
        moments = self.horizon * last.mean, self.horizon * last.epv + self.horizon**2 * last.vhm
        volume, total, collective, k = exposure, self.total, first.mean, first.k
        if self.is_of_index:
            # The estimate n / Σ log(x / x0) is weighed by its denominator. The factor is that of
            # the gamma prior with the same mean and variance.
            law = self.prior if method == "formula" else self.before
            volume, total, collective = total, volume, float(law.mean())
            k = collective / spread if (spread := float(law.variance())) > 1e-26 else math.inf
            bayes, notes = float(posterior.mean()), [_TAIL_INDEX]
        else:
            bayes, notes = moments[0], _notes(first, last)
        individual = total / volume if volume else math.nan
        factor = volume / (volume + k) if volume else 0.0
        linear = individual if factor == 1 else collective
        linear += factor * (individual - collective) if factor not in (0, 1) else 0
        buhlmann = self.horizon * linear if math.isfinite(collective) else collective
        answer = CredibilityPremium(
            bayes=bayes,
            buhlmann=buhlmann,
            factor=factor,
            individual=individual,
            collective=collective,
            k=k,
            epv=first.epv,
            vhm=first.vhm,
            posterior=posterior,
            predictive=self._predictive(posterior, method, moments),
            classes=classes,
            method=method,
            warnings=tuple(notes),
        )
        working = Working(answer, self.function, self.prior, total, volume, self.horizon)
        return replace(answer, steps=working.steps())

    def _predictive(self, posterior: Any, method: str, moments: tuple[float, float]) -> Predictive:
        if method == "formula" and (closed := self.function.predictive(posterior, self.horizon)):
            certain = Belief(PriorParts(np.zeros(1), np.zeros(1)))
            return Predictive(certain, lambda _: OfSciPy(closed), moments)
        belief = Belief(PriorParts.of(posterior)) if method == "formula" else self.after
        return Predictive(belief, self._coming, moments)

    def _coming(self, theta: Floats) -> Any:
        with np.errstate(all="ignore"):
            law = self.likelihood.given(theta, self.horizon)
            if np.isnan(law.log_density(1.0)).all():
                raise InputError(
                    f"The likelihood has no law for the horizon {self.horizon:g}. A binomial "
                    "needs a whole number of trials."
                )
        return law

    def _classes(self) -> pd.DataFrame:
        theta = self.parts.atoms
        means, variances, _ = self.likelihood.moments(theta)
        columns = {"prior": self.before.mass, "mean": means, "variance": variances}
        columns["likelihood"] = np.exp(
            self.likelihood.log_of(self.observations, self.exposures)(theta)
        )
        return pd.DataFrame(columns | {"posterior": self.after.mass}, pd.Index(theta, name="theta"))


def _notes(first: Structure, last: Structure) -> list[str]:
    moments = {
        "the collective premium": first.mean,
        "the expected process variance": first.epv,
        "the variance of the hypothetical means": first.vhm,
        "the Bayes premium": last.mean,
    }
    if not (infinite := [name for name, value in moments.items() if math.isinf(value)]):
        return []
    note = f"Under this prior and likelihood these are infinite: {', '.join(infinite)}."
    if math.isnan(first.k):
        note += " So there is no Bühlmann factor."
    return [note]
