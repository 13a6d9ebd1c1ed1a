"""One verdict on a run, from ArviZ's R-hat, effective sample sizes and energy."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayesrate.display import Displayed
from bayesrate.mcmc.settings import Run

MAX_R_HAT, MIN_ESS, MIN_BFMI = 1.01, 400, 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Displayed):
    """Whether the sampler can be trusted, and what to do if not. An MCMC fit has `.diagnostics`.

    It is `ok` with R-hat at most 1.01 and effective sample sizes of 400 or more (Vehtari et al.
    2021), BFMI of 0.3 or more, no divergence and no missed mode.

    Attributes
    ----------
    table
        A row per monitored quantity, with r_hat, ess_bulk and ess_tail.
    divergences, sampling_seconds
        The transitions that diverged, and the time that sampling took.
    min_bfmi
        The least Bayesian fraction of missing information of any chain. NaN without NUTS.
    missed_modes
        How many known modes of the posterior no chain visited.

    Examples
    --------
    >>> table = pd.DataFrame({"r_hat": 1.002, "ess_bulk": 150, "ess_tail": 900}, ["frequency"])
    >>> Diagnostics(table, divergences=0, min_bfmi=0.9, sampling_seconds=1).advice
    ['Too few effective draws: 150 for frequency, below 400. Raise draws about 4-fold.']
    """

    table: pd.DataFrame
    divergences: int
    min_bfmi: float
    sampling_seconds: float
    missed_modes: int = 0

    @property
    def max_r_hat(self) -> float:
        """The largest R-hat, which is 1 when the chains agree."""
        return float(self.table["r_hat"].max(skipna=False))

    @property
    def min_ess_bulk(self) -> float:
        """The least effective sample size for the centre of a posterior."""
        return float(self.table["ess_bulk"].min(skipna=False))

    @property
    def min_ess_tail(self) -> float:
        """The least effective sample size for the 5% and 95% quantiles."""
        return float(self.table["ess_tail"].min(skipna=False))

    @property
    def advice(self) -> list[str]:
        """One sentence for each problem: none when all is well."""
        advice = []
        if self.missed_modes:
            advice.append(
                f"The posterior has several modes, and no chain visited {self.missed_modes} of "
                "them. Write the model so that it has one, or fit each mode's case on its own."
            )
        if not self.max_r_hat <= MAX_R_HAT:
            advice.append(
                f"The chains disagree: R-hat is {self.max_r_hat:.3f} for "
                f"{self.table['r_hat'].fillna(np.inf).idxmax()}, above {MAX_R_HAT}. Raise tune and "
                "draws. If that does not help, the posterior may have several modes."
            )
        least = self.table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
        if least.min() < MIN_ESS:
            factor = np.ceil(1.5 * MIN_ESS / max(least.min(), 1))
            advice.append(
                f"Too few effective draws: {least.min():.0f} for {least.idxmin()}, below "
                f"{MIN_ESS}. Raise draws about {factor:.0f}-fold."
            )
        if self.divergences:
            advice.append(
                f"{self.divergences:,} of the transitions diverged, so part of the posterior may "
                "be missed. Raise target_accept towards 1 (--target-accept 0.999), or use tighter "
                "priors."
            )
        if self.min_bfmi < MIN_BFMI:
            advice.append(
                f"The energy mixes slowly: BFMI is {self.min_bfmi:.2f}, below {MIN_BFMI}. Raise "
                "tune, or use the integrated form in place of the latent one."
            )
        return advice

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.advice

    def to_dict(self) -> dict[str, Any]:
        """The verdict and its figures, as in the JSON output."""
        names = ["ok", "max_r_hat", "min_ess_bulk", "min_ess_tail", "divergences"]
        return {k: getattr(self, k) for k in [*names, "sampling_seconds", "min_bfmi", "advice"]}

    def _headline(self) -> str:
        verdict = (
            f"Diagnostics {'ok' if self.ok else 'FAILED'}: R-hat {self.max_r_hat:.3f}, "
            f"ESS {self.min_ess_bulk:,.0f} bulk and {self.min_ess_tail:,.0f} tail, "
            f"{self.divergences:,} divergences"
        )
        verdict += "" if np.isnan(self.min_bfmi) else f", BFMI {self.min_bfmi:.2f}"
        return "\n".join([verdict, *self.advice])

    def _table(self) -> pd.DataFrame:
        return self.table.head(30)

    def __str__(self) -> str:
        return self._headline()


_diagnosed: WeakKeyDictionary[Run, Diagnostics] = WeakKeyDictionary()


def diagnose(run: Run) -> Diagnostics:
    """The run's diagnostics. They are computed once, however many fits share the run."""
    if run not in _diagnosed:
        _diagnosed[run] = _computed(run)
    return _diagnosed[run]


def _computed(run: Run) -> Diagnostics:
    from bayesrate.mcmc import compat

    names, columns, is_discrete = [], [], []
    for name in run.monitored or list(map(str, run.posterior)):
        variable = run.posterior[name].transpose("chain", "draw", ...)
        draws = variable.to_numpy().reshape(*variable.shape[:2], -1)
        labels: Any = range(draws.shape[2])
        if variable.ndim == 3:
            labels = variable[variable.dims[2]].to_numpy()
        names += [name] if variable.ndim == 2 else [f"{name}[{label}]" for label in labels]
        columns.append(draws)
        is_discrete += [draws.dtype.kind != "f"] * draws.shape[2]
    draws, stats = np.concatenate(columns, axis=2, dtype=float), run.groups["sample_stats"]
    table = {
        "r_hat": compat.r_hat(draws),
        "ess_bulk": compat.ess(draws, "bulk"),
        "ess_tail": compat.ess(draws, "tail"),
    }
    # A discrete unknown may have no tails to speak of, or be settled by the data altogether.
    table["ess_tail"] = np.where(is_discrete, table["ess_bulk"], table["ess_tail"])
    is_settled = is_discrete & (np.ptp(draws, axis=(0, 1)) == 0)
    return Diagnostics(
        pd.DataFrame(table, index=names)[~is_settled | is_settled.all()],
        int(stats["diverging"].sum()),
        float(np.min(compat.bfmi(stats["energy"].to_numpy()))) if "energy" in stats else np.nan,
        run.sampling_seconds,
        int(stats.attrs.get("missed_modes", 0)),
    )
