"""What every fit has: a method, perhaps a sampler's run, and a way to be saved."""

import platform
import warnings
from contextlib import suppress
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import xarray as xr

from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.fitting.bonus_malus import bonus_malus_table
from bayesrate.fitting.pricing import Terms, WeightsLike, as_weights
from bayesrate.fitting.pricing_prior import PricingPrior
from bayesrate.fitting.verdict import CrossCheck
from bayesrate.mcmc.diagnostics import Diagnostics, diagnose
from bayesrate.mcmc.settings import Run
from bayesrate.pickling import PicklesWithoutCaches
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.weights import Weights
from bayesrate.version import __version__


def provenance() -> dict[str, Any]:
    """The versions needed to repeat a run. The command line adds its `command`."""
    versions = {"bayesrate": __version__, "python": platform.python_version()}
    for name in ("pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy"):
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return {"versions": versions}


class Fitted(PicklesWithoutCaches):
    method: str
    run: Run | None
    pricing_prior: PricingPrior
    weights: Weights
    provenance: dict[str, Any]
    cross_check: CrossCheck | None = None
    no_cross_check: str | None = "Nothing was sampled, so there are no draws to compare."
    failures: tuple[str, ...] = ()
    own_model: Any = None
    is_comparable = True

    def require_run(self, purpose: str) -> Run:
        if self.run is None:
            raise InputError(
                f"{purpose} needs draws, and this fit was made by the method '{self.method}'. "
                "Fit again with the method 'mcmc'."
            )
        return self.run

    @cached_property
    def trace(self) -> Any:
        """The draws, as the installed ArviZ takes them: a DataTree or an InferenceData."""
        from bayesrate.mcmc.compat import as_trace

        return as_trace(self._trace_groups())

    def _trace_groups(self) -> dict[str, xr.Dataset]:
        groups = self.require_run("A trace").groups
        if "constant_data" in groups:
            return groups
        # An older file lacks this group, and without it PyMC 5 predicts from the prior.
        from bayesrate.mcmc.engine import data_groups

        if not getattr(self, "has_own_model", False):
            with suppress(InputError):
                model = self.model  # type: ignore[attr-defined]
                return groups | {"constant_data": data_groups(model)["constant_data"]}
        warnings.warn(
            "This saved fit does not hold its model's data, so PyMC's sample_posterior_predictive "
            "may draw from the prior. Fit again before you use that function.",
            BayesrateWarning,
            stacklevel=4,
        )
        return groups

    @cached_property
    def diagnostics(self) -> Diagnostics | None:
        """The verdict on the sampler, or None when nothing was sampled."""
        return diagnose(self.run) if self.run else None

    def full_trace(
        self, weights: WeightsLike = None, *, horizon: float = 1.0, seed: int = 0
    ) -> Any:
        """`trace` with the groups prior, posterior_predictive and log_likelihood as well.

        The predictive variables are claims, large, small and loss (N, X, Z and V), and they repeat
        the observed record. For one risk, the group predictions has the next `horizon` periods.
        A portfolio has one policy of each pattern, with a new θ. ArviZ cannot weigh patterns by
        their policies, and a warning says so.
        """
        from bayesrate.mcmc.compat import as_trace

        run = self.require_run("A trace")
        terms = Terms(as_weights(weights, self.weights, self.pricing_prior.has_share), horizon)
        groups, more = self._trace_groups(), self._more_groups(run, terms, seed)
        if getattr(self, "has_own_model", False):
            warnings.warn(
                "The groups that full_trace adds follow the built-in prior and likelihood, not "
                "your model's. Use PyMC's sample_posterior_predictive and compute_log_likelihood "
                "on fit.trace for those.",
                BayesrateWarning,
                stacklevel=2,
            )
        if "constant_data" in more and (own := groups.get("constant_data")) is not None:
            # The model merges and reorders the patterns.
            own = own.rename_dims(pattern="model_pattern") if "pattern" in own.dims else own
            more["constant_data"] = own.assign(more["constant_data"])
        return as_trace(groups | more)

    def _more_groups(self, run: Run, terms: Terms, seed: int) -> dict[str, xr.Dataset]:
        raise NotImplementedError

    def bonus_malus(
        self,
        principle: Principle | str = "net",
        weights: WeightsLike = None,
        *,
        years: int = 5,
        claims: int = 3,
        kind: Kind = "predictive",
    ) -> xr.Dataset:
        """The table for a new policy, with average rating factors. See `bayesrate.bonus_malus`."""
        terms = Terms(as_weights(weights, self.weights, self.pricing_prior.has_share), 1.0, kind)
        for failure in self.failures:
            warnings.warn(failure, BayesrateWarning, stacklevel=2)
        return bonus_malus_table(self.pricing_prior, principle, terms, years, claims)

    def save(self, path: str | Path) -> None:
        """Write the fit as netCDF, whole or not at all. `bayesrate.load` reads it."""
        from bayesrate.fitting.saving.loading import save

        save(self, path)
