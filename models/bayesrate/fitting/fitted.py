"""What every fit has: a method, perhaps a sampler's run, and a way to be saved."""

import platform
from contextlib import suppress
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import xarray as xr

from bayesrate.errors import InputError
from bayesrate.fitting.basis import Basis
from bayesrate.fitting.bonus_malus import bonus_malus_table
from bayesrate.fitting.pricing import Terms, WeightsLike, as_weights
from bayesrate.mcmc.diagnostics import Diagnostics, diagnose
from bayesrate.mcmc.settings import Run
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


class Fitted:
    method: str
    run: Run | None
    basis: Basis
    weights: Weights
    provenance: dict[str, Any]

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
        from bayesrate.mcmc.stack import as_trace

        return as_trace(self.require_run("A trace").groups)

    @cached_property
    def diagnostics(self) -> Diagnostics | None:
        """The verdict on the sampler, or None when nothing was sampled."""
        return diagnose(self.run) if self.run else None

    def full_trace(
        self, weights: WeightsLike = None, *, horizon: float = 1.0, seed: int = 0
    ) -> Any:
        """`trace` with the groups prior, posterior_predictive and log_likelihood as well.

        The predictive variables are claims, large, small and loss (N, X, Z and V). For one risk
        they are of the next `horizon` periods. For a portfolio they repeat each pattern's
        exposure with a new θ, and the log-likelihood is that of one policy of each pattern.
        """
        from bayesrate.mcmc.stack import as_trace

        run = self.require_run("A trace")
        terms = Terms(as_weights(weights, self.weights, self.basis.has_share), horizon)
        return as_trace(run.groups | self._more_groups(run, terms, seed))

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
        terms = Terms(as_weights(weights, self.weights, self.basis.has_share), 1.0, kind)
        return bonus_malus_table(self.basis, principle, terms, years, claims)

    def save(self, path: str | Path) -> None:
        """Write the fit as netCDF, whole or not at all. `bayesrate.load` reads it."""
        from bayesrate.fitting.saving import save

        save(self, path)
