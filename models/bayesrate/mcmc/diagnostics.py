"""One verdict on a run, from ArviZ's R-hat, effective sample sizes and energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.display import Displayed
from bayesrate.mcmc.settings import Run

MAX_R_HAT, MIN_ESS, MIN_BFMI = 1.01, 400, 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Displayed):
    """Whether the sampler can be trusted, and what to do if not.

    `table` has a row per monitored quantity, with r_hat, ess_bulk and ess_tail.
    """

    table: pd.DataFrame
    divergences: int
    min_bfmi: float
    sampling_seconds: float

    @property
    def max_r_hat(self) -> float:
        return float(self.table["r_hat"].max(skipna=False))

    @property
    def min_ess_bulk(self) -> float:
        return float(self.table["ess_bulk"].min(skipna=False))

    @property
    def min_ess_tail(self) -> float:
        return float(self.table["ess_tail"].min(skipna=False))

    @property
    def advice(self) -> list[str]:
        """One sentence for each problem: none when all is well."""
        advice = []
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
        if not self.min_bfmi >= MIN_BFMI:
            advice.append(
                f"The energy mixes slowly: BFMI is {self.min_bfmi:.2f}, below {MIN_BFMI}. Raise "
                "tune, or use the integrated form in place of the latent one."
            )
        return advice

    @property
    def ok(self) -> bool:
        return not self.advice

    def to_dict(self) -> dict[str, Any]:
        names = ["ok", "max_r_hat", "min_ess_bulk", "min_ess_tail", "divergences"]
        return {k: getattr(self, k) for k in [*names, "sampling_seconds", "min_bfmi", "advice"]}

    def _headline(self) -> str:
        verdict = (
            f"Diagnostics {'ok' if self.ok else 'FAILED'}: R-hat {self.max_r_hat:.3f}, "
            f"ESS {self.min_ess_bulk:,.0f} bulk and {self.min_ess_tail:,.0f} tail, "
            f"{self.divergences:,} divergences, BFMI {self.min_bfmi:.2f}"
        )
        return "\n".join([verdict, *self.advice])

    def _table(self) -> pd.DataFrame:
        return self.table.head(30)

    def __str__(self) -> str:
        return self._headline()


def diagnose(run: Run) -> Diagnostics:
    from bayesrate.mcmc import stack

    names, columns = [], []
    for name in run.monitored or list(map(str, run.posterior)):
        variable = run.posterior[name].transpose("chain", "draw", ...)
        draws = variable.to_numpy().reshape(*variable.shape[:2], -1)
        labels: Any = range(draws.shape[2])
        if variable.ndim == 3:
            labels = variable[variable.dims[2]].to_numpy()
        names += [name] if variable.ndim == 2 else [f"{name}[{label}]" for label in labels]
        columns.append(draws)
    draws, stats = np.concatenate(columns, axis=2), run.groups["sample_stats"]
    table = {
        "r_hat": stack.r_hat(draws),
        "ess_bulk": stack.ess(draws, "bulk"),
        "ess_tail": stack.ess(draws, "tail"),
    }
    return Diagnostics(
        pd.DataFrame(table, index=names),
        int(stats["diverging"].sum()),
        float(np.min(stack.bfmi(stats["energy"].to_numpy()))),
        run.sampling_seconds,
    )
