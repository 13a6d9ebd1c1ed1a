"""One risk fitted under a given prior: exactly, or by MCMC."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.fitting.fitted import Fitted, Groups
from bayesrate.fitting.pricing_priors.forecast import ThetaDraws
from bayesrate.fitting.pricing_priors.sampled import SampledPrior
from bayesrate.fitting.protocols import PricingPrior
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.saving.writing import Parts, risk_parts
from bayesrate.fitting.sizes import AnyRecord, Sizes
from bayesrate.fitting.terms import Terms
from bayesrate.fitting.traces import risk_groups
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.mcmc.settings import Run
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.prior import JointPrior, Prior

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RiskFit(Risk, Fitted):
    """The result of `fit(record, prior)`. `Risk` has the methods that price it.

    After MCMC its estimates and premiums come from the draws, and carry a standard error.

    Attributes
    ----------
    prior
        The prior that was given.
    reference
        The same risk under that prior, by closed form or quadrature. `exact` gives it to you.
    method, run, own_model, cross_check, no_cross_check, failures, provenance
        As in `PortfolioFit`.
    pricing_prior, patterns, sizes
        As in `Risk`.
    latent, source, pairing, log_likelihood, likelihood_error, warnings
        These concern portfolios, and are empty for one risk.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(3, rate=3), br.Beta(1, 9))
    >>> br.fit(br.Experience(exposure=5, claims=10), prior, method="exact").posterior.frequency
    Gamma(shape=13.0, rate=8.0)
    """

    prior: Prior | JointPrior | ClassPrior
    reference: Risk
    population = learned = None
    tariff = Tariff()

    @classmethod
    def of(
        cls,
        record: AnyRecord,
        prior: Prior | JointPrior | ClassPrior,
        given: PricingPrior,
        run: Run | None = None,
        own_model: OwnModel | None = None,
    ) -> "RiskFit":
        """Put a fit together. `given` is the prior in the form in which it is integrated."""
        sizes = Sizes.of_record(record, given.classes)
        patterns, priced = sizes.pattern(record), given
        reference = Risk(pricing_prior=given, patterns=patterns, sizes=sizes)
        if run:
            written = own_model and own_model.pricing_prior
            priced = replace(
                written
                or SampledPrior(ThetaDraws.in_run(run, given.classes), patterns, exact=given),
                seed=run.settings.seed or 0,
            )
            patterns = replace(patterns, fitted_as=np.zeros(1, dtype=np.int64))
        return cls(
            pricing_prior=priced,
            patterns=patterns,
            sizes=sizes.limited_to(priced.classes),
            method="mcmc" if run else "exact",
            run=run,
            own_model=own_model,
            prior=prior,
            reference=reference,
        )

    @property
    def _is_priced_as_written(self) -> bool:
        return bool(self.own_model and self.own_model.pricing_prior)

    @property
    def exact(self) -> Risk:
        """The same risk by closed form or quadrature, whatever the method of this fit."""
        if self._is_priced_as_written:
            raise InputError(
                "Your own model has no exact posterior: that of the prior and the record alone "
                "would be wrong for it. To see that one, fit without model."
            )
        return self.reference

    @cached_property
    def _theta_by_chain(self) -> tuple[Floats, Floats]:
        run = self.require_run("This")
        theta = ThetaDraws.in_run(run, self.reference.sizes.classes)
        shape = run.settings.chains, -1
        return theta.frequency.reshape(shape), theta.shares.reshape(*shape, theta.shares.shape[-1])

    @property
    def draws(self) -> tuple[Floats, Floats]:
        """By (chain, draw): the frequency, and the large share or the vector of shares."""
        frequency, shares = self._theta_by_chain
        return frequency, shares if self.sizes.is_numbered else shares[..., -1]

    @property
    def sampled(self) -> dict[str, Floats]:
        """The same draws, under the names that `summary` uses."""
        frequency, shares = self._theta_by_chain
        return {"frequency": frequency} | self.reference.sizes.share_columns(shares)

    def condition(self, record: AnyRecord | None = None) -> Risk:
        """Another risk under the same prior, after this record. With none, this one."""
        return self if record is None else self._with_patterns(self.sizes.pattern(record))

    def summary(self) -> pd.DataFrame:
        """The posterior mean, deviation and central 95% interval of θ.

        For a model of your own that has no θ, they are those of its scalar variables.
        """
        written = self.own_model and self.own_model.pricing_prior
        if not written or isinstance(written.after, ThetaDraws):
            return super().summary()
        drawn = self.require_run("This").scalars
        rows = {k: [v.mean(), v.std(), *np.quantile(v, [0.025, 0.975])] for k, v in drawn.items()}
        return pd.DataFrame(rows, ["mean", "sd", "lower", "upper"], dtype=float).T

    def _built_in_model(self) -> "Model":
        from bayesrate.mcmc.models.risk import risk_model

        return risk_model(self.record, self.prior)

    def _more_groups(self, terms: Terms, rng: np.random.Generator) -> Groups:
        written = self.own_model and self.own_model.pricing_prior
        if written and not isinstance(written.after, ThetaDraws):
            return {}
        after: Any = self._theta_by_chain
        size, given = (1, after[0].size), self.reference.pricing_prior
        if (prior := getattr(given, "prior", None)) and not prior.is_code:
            before = prior.sample_classes(size, rng)
        else:
            before = self.reference.before.theta.nodes(finer=(4, 4)).sample(size, rng)
        return risk_groups(rng, self.patterns, self.sizes, before, after, terms)

    def _saved_parts(self) -> Parts:
        return risk_parts(self, self.reference)

    def _headline(self) -> str:
        lines = [f"One risk, {self.method}: {self.prior}", super()._headline()]
        return "\n".join([*lines, *self._verdicts()])
