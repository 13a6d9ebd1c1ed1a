"""`CredibilityPremium`: the answer, and the steps by which a textbook would reach it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesrate.display import Displayed, Step
from bayesrate.errors import InputError
from bayesrate.fitting.verdict import CrossCheck, failures
from bayesrate.mcmc.diagnostics import Diagnostics, diagnose
from bayesrate.mcmc.settings import Run
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.premium import Premium, Principle

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CredibilityPremium(Displayed):
    """The result of `credibility_premium`. In a notebook it shows its worked steps.

    A moment that does not exist is infinite. If both variances are, the factor and the Bühlmann
    premium are NaN, except for a conjugate pair, whose Bayes premium is still linear.

    Attributes
    ----------
    bayes, buhlmann
        The posterior mean of the coming loss, and the best estimate of it that is linear in the
        observations. After MCMC, `bayes` is from the draws, and has an `mcse`.
    factor, individual, collective
        Z, the risk's own mean per unit of exposure, and the prior's.
    epv, vhm, k
        The expected process variance, the variance of the hypothetical means, and their ratio.
    posterior, predictive
        The exact laws of θ and of the coming loss. The second is a `Loss`.
    classes
        Under a `Discrete` prior, a row for each risk class. Otherwise None.
    method, steps, warnings
        "formula", "quadrature" or "mcmc"; the worked steps; and what the reader should know.
    run, model, cross_check
        After MCMC: the sampler's output, the `pm.Model`, and the draws beside the exact answer.

    Examples
    --------
    >>> import bayesrate as br
    >>> answer = br.credibility_premium([5, 3, 0, 1, 1], "poisson", br.Gamma(3, rate=3))
    >>> answer.posterior, answer.premium("value-at-risk:0.99")
    (Gamma(shape=13.0, rate=8.0), 6 (predictive))
    """

    bayes: float
    buhlmann: float
    factor: float
    individual: float
    collective: float
    epv: float
    vhm: float
    k: float
    posterior: Any
    predictive: Loss
    classes: pd.DataFrame | None
    method: str
    steps: Sequence[Step] = ()
    warnings: tuple[str, ...] = ()
    run: Run | None = None
    model: "Model | None" = None
    cross_check: CrossCheck | None = None

    @property
    def diagnostics(self) -> Diagnostics | None:
        """The verdict on the sampler, or None when nothing was sampled."""
        return diagnose(self.run) if self.run else None

    @property
    def failures(self) -> tuple[str, ...]:
        """A message for each check that the draws failed."""
        return failures(self.diagnostics.advice, self.cross_check) if self.diagnostics else ()

    @cached_property
    def trace(self) -> Any:
        """The draws of `theta`, as the installed ArviZ takes them."""
        if self.run is None:
            raise InputError("A trace needs draws. Ask again with method='mcmc'.")
        from bayesrate.mcmc.compat import as_trace

        return as_trace(self.run.groups)

    def premium(self, principle: Principle | str = "net") -> Premium:
        """The premium of the predictive law under any `principle`."""
        return self.predictive.premium(principle)

    def _headline(self) -> str:
        how = {"mcmc": "MCMC"}.get(self.method, self.method)
        if self.classes is not None and not self.run:
            how = f"a sum over {len(self.classes):,} classes"
        checks = [str(check) for check in (self.diagnostics, self.cross_check) if check is not None]
        return "\n".join([f"The Bayes premium, by {how}", *checks, *self.warnings])

    def _steps(self) -> Sequence[Step]:
        return self.steps

    def _table(self) -> pd.DataFrame:
        names = ["bayes", "buhlmann", "factor", "individual", "collective", "epv", "vhm"]
        return pd.DataFrame({name: [float(getattr(self, name))] for name in names}, [""])
