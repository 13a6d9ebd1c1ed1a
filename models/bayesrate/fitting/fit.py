"""`Fit`: all that the checks, the report and the command line may ask of a fitted model.

The function `fit` is in bayesrate/entry.py.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard, Unpack, runtime_checkable

import pandas as pd
import xarray as xr

from bayesrate.arrays import Floats
from bayesrate.exact.importance.weights import Importance
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.pairing import Pairing
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Source
from bayesrate.fitting.pricing_priors.families import LearnedPrior
from bayesrate.fitting.protocols import PricingPrior
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.sizes import AnyRecord, PerClaim, Sizes, WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.fitting.verdict import CrossCheck
from bayesrate.mcmc.diagnostics import Diagnostics
from bayesrate.mcmc.settings import Run
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior

if TYPE_CHECKING:
    from pymc import Model


@runtime_checkable
class Fit(Protocol):
    """A fitted risk or portfolio, by any method and with any number of size classes.

    One risk is a book of one pattern whose prior was given, so it has no `population`. Callers
    ask what a fit has, and never what class it is. A fit does not change after it is made.
    """

    # What was fitted.
    @property
    def patterns(self) -> Patterns: ...
    @property
    def source(self) -> Source: ...
    @property
    def sizes(self) -> Sizes: ...
    @property
    def population(self) -> Population | None: ...
    @property
    def tariff(self) -> Tariff: ...
    @property
    def pairing(self) -> Pairing | None: ...

    # How it was fitted.
    @property
    def method(self) -> str: ...
    @property
    def latent(self) -> bool: ...
    @property
    def run(self) -> Run | None: ...
    @property
    def model(self) -> "Model": ...
    @property
    def own_model(self) -> OwnModel | None: ...
    @property
    def provenance(self) -> Mapping[str, Any]: ...

    # What was found.
    @property
    def prior(self) -> Prior | JointPrior | ClassPrior: ...
    @property
    def pricing_prior(self) -> PricingPrior: ...
    @property
    def learned(self) -> LearnedPrior | None:
        """The population with its draws. None for one risk, and for a model priced as written."""

    @property
    def reference(self) -> Risk | None:
        """One risk's exact posterior under the prior that was named. None for a portfolio."""

    @property
    def sampled(self) -> Mapping[str, Floats]:
        """By (chain, draw): the draws of a risk's θ, or of a population's reported parameters."""

    @property
    def log_likelihood(self) -> Mapping[str, float] | None: ...
    @property
    def trace(self) -> Any: ...

    # Whether it can be trusted.
    @property
    def diagnostics(self) -> Diagnostics | None: ...
    @property
    def cross_check(self) -> CrossCheck | None: ...
    @property
    def no_cross_check(self) -> str | None: ...
    @property
    def likelihood_error(self) -> float | None: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def failures(self) -> tuple[str, ...]: ...

    def require_run(self, purpose: str) -> Run: ...
    def summary(self) -> pd.DataFrame: ...
    def terms(
        self,
        weights: WeightsLike,
        horizon: float = ...,
        kind: Kind = ...,
        **per_claim: Unpack[PerClaim],
    ) -> Terms: ...
    def condition(self, record: AnyRecord | None = None) -> Risk:
        """A policy with average rating factors after this record. With none, the fitted risk."""

    def bonus_malus(
        self,
        principle: Principle | str = ...,
        weights: WeightsLike = ...,
        *,
        years: int = ...,
        claims: int = ...,
        kind: Kind = ...,
        **per_claim: Unpack[PerClaim],
    ) -> xr.Dataset: ...
    def checked(self, check: CrossCheck | None, reason: str | None = None) -> "Fit": ...
    def made_by(self, command: str) -> "Fit": ...
    def save(self, path: str | Path) -> None: ...


class BookFit(Fit, Protocol):
    """What a portfolio's fit has besides. `PortfolioFit` describes each."""

    @property
    def population(self) -> Population: ...
    @property
    def draws(self) -> Mapping[str, Floats]: ...
    @property
    def hyper_draws(self) -> HyperDraws: ...
    @property
    def importance(self) -> Importance | None: ...
    @property
    def data(self) -> dict[str, Any]: ...
    @property
    def classes(self) -> pd.DataFrame: ...
    @property
    def pro_rata(self) -> float | None: ...


def is_book(fit: object) -> TypeGuard[BookFit]:
    """True for the fit of a portfolio, which alone has a population."""
    return getattr(fit, "population", None) is not None
