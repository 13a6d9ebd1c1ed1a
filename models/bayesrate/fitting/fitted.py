"""`Fitted`: the base class of `RiskFit` and `PortfolioFit`. fit.py has the protocol they meet."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack, cast

import numpy as np
import xarray as xr

from bayesrate.errors import InputError, caution
from bayesrate.experience.pairing import Pairing
from bayesrate.experience.portfolio import Source
from bayesrate.fitting.bonus_malus import bonus_malus_table
from bayesrate.fitting.fit import Fit
from bayesrate.fitting.risk import Priced
from bayesrate.fitting.saving.writing import Parts, save
from bayesrate.fitting.sizes import PerClaim, WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.fitting.verdict import CrossCheck, failures
from bayesrate.mcmc.diagnostics import Diagnostics, diagnose
from bayesrate.mcmc.settings import Run
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind
from bayesrate.version import __version__

if TYPE_CHECKING:
    from pymc import Model

Groups = dict[str, xr.Dataset]


@cache
def _installed() -> dict[str, str]:
    versions = {"bayesrate": __version__, "python": platform.python_version()}
    for name in ("pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy"):
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def _versions() -> dict[str, Any]:
    return {"versions": dict(_installed())}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted(Priced):
    """How a fit was made, and whether it can be trusted. `PortfolioFit` describes the fields."""

    method: str
    run: Run | None = None
    latent: bool = False
    own_model: OwnModel | None = None
    source: Source = field(default_factory=Source)
    pairing: Pairing | None = None
    log_likelihood: Mapping[str, float] | None = None
    likelihood_error: float | None = None
    cross_check: CrossCheck | None = None
    no_cross_check: str | None = "Nothing was sampled, so there are no draws to compare."
    warnings: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=_versions)

    def _built_in_model(self) -> "Model":
        raise NotImplementedError

    def _more_groups(self, terms: Terms, rng: np.random.Generator) -> Groups:
        raise NotImplementedError

    def _saved_parts(self) -> Parts:
        raise NotImplementedError

    @cached_property
    def model(self) -> "Model":
        """The `pm.Model`. Extend it, and pass it back to `fit` as `model`."""
        own = self.own_model and self.own_model.model
        return self._built_in_model() if own is None else own

    @property
    def diagnostics(self) -> Diagnostics | None:
        """The verdict on the sampler, or None when nothing was sampled."""
        return diagnose(self.run) if self.run else None

    def _verdicts(self) -> list[str]:
        checks = (self.diagnostics, self.cross_check)
        return [str(check) for check in checks if check is not None]

    def require_run(self, purpose: str) -> Run:
        """The sampler's output. Without one, an error says that `purpose` needs it."""
        if self.run is None:
            raise InputError(
                f"{purpose} needs draws, and this fit was made by the method '{self.method}'. "
                "Fit again with the method 'mcmc'."
            )
        return self.run

    def checked(self, check: CrossCheck | None, reason: str | None = None) -> Self:
        """A copy of an MCMC fit with this cross-check, or with the reason why it has none."""
        found = failures(diagnose(self.require_run("A cross-check")).advice, check)
        return replace(self, cross_check=check, no_cross_check=reason, failures=found)

    def made_by(self, command: str) -> Self:
        """A copy that records the command line which made it."""
        return replace(self, provenance={**self.provenance, "command": command})

    @cached_property
    def trace(self) -> Any:
        """The draws, as the installed ArviZ takes them: a DataTree or an InferenceData."""
        from bayesrate.mcmc.compat import as_trace

        return as_trace(self._trace_groups())

    def _trace_groups(self) -> Groups:
        groups = self.require_run("A trace").groups
        if "constant_data" in groups:
            return groups
        # An older file lacks this group, and without it PyMC 5 predicts from the prior.
        from bayesrate.mcmc.engine import data_groups

        if not self.own_model:
            with suppress(InputError):
                return groups | {"constant_data": data_groups(self.model)["constant_data"]}
        caution(
            "This saved fit does not hold its model's data, so PyMC's sample_posterior_predictive "
            "may draw from the prior. Fit again before you use that function."
        )
        return groups

    def full_trace(
        self, weights: WeightsLike = None, *, horizon: float = 1.0, seed: int = 0
    ) -> Any:
        """`trace` with the groups prior, posterior_predictive and log_likelihood as well.

        The predictive variables are the claims, those of each class, and the loss, and they repeat
        the observed record. A portfolio has one policy of each pattern, with a new θ. ArviZ cannot
        weigh patterns by their policies, and a warning says so.

        Parameters
        ----------
        weights
            What a claim costs.
        horizon
            For one risk, the periods that the group predictions covers.
        seed
            Of the simulated claims.
        """
        from bayesrate.mcmc.compat import as_trace

        groups, terms = self._trace_groups(), self.terms(weights, horizon)
        more = self._more_groups(terms, np.random.default_rng(seed))
        if self.own_model:
            caution(
                "Any groups that full_trace adds follow the built-in prior and likelihood, not "
                "your model's. Use PyMC's sample_posterior_predictive and compute_log_likelihood "
                "on fit.trace for those."
            )
        if "constant_data" in more and (own := groups.get("constant_data")) is not None:
            # The model merges and reorders the patterns.
            own = own.rename_dims(pattern="model_pattern") if "pattern" in own.dims else own
            more["constant_data"] = own.assign(more["constant_data"])
        return as_trace(groups | more)

    def bonus_malus(
        self,
        principle: Principle | str = "net",
        weights: WeightsLike = None,
        *,
        years: int = 5,
        claims: int = 3,
        kind: Kind = "predictive",
        **per_claim: Unpack[PerClaim],
    ) -> xr.Dataset:
        """The table for a new policy, with average rating factors. See `bayesrate.bonus_malus`."""
        terms = self.terms(weights, 1.0, kind, **per_claim)
        return bonus_malus_table(self.pricing_prior, self.sizes, principle, terms, years, claims)

    def save(self, path: str | Path) -> None:
        """Write the fit as netCDF, whole or not at all. `bayesrate.load` reads it."""
        save(cast(Fit, self), self._saved_parts(), path)
