"""The verdicts on a sampler's run: as JSON, as text, and as the exit status."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import typer

from bayesrate.cli.output import print_table, warn

if TYPE_CHECKING:
    from bayesrate.exact.importance.weights import Importance
    from bayesrate.fitting.fit import Fit
    from bayesrate.fitting.verdict import CrossCheck
    from bayesrate.mcmc.diagnostics import Diagnostics
    from bayesrate.mcmc.settings import Run


@dataclass(frozen=True)
class Verdicts:
    """Both are None when nothing was sampled, and `cross_check` where there is no reference."""

    diagnostics: "Diagnostics | None" = None
    cross_check: "CrossCheck | None" = None
    importance: "Importance | None" = None

    @classmethod
    def of(cls, fit: "Fit") -> "Verdicts":
        """What a fit's checks found. A warning says why draws have no cross-check."""
        if fit.run and fit.no_cross_check and fit.cross_check is None:
            warn([fit.no_cross_check])
        return cls(fit.diagnostics, fit.cross_check, getattr(fit, "importance", None))

    @classmethod
    def of_run(cls, run: "Run | None", cross_check: "CrossCheck") -> "Verdicts":
        from bayesrate.mcmc.diagnostics import diagnose

        return cls(diagnose(run) if run else None, cross_check)

    @property
    def is_fine(self) -> bool:
        converged = self.diagnostics is None or self.diagnostics.ok
        # A reference that cannot be trusted says nothing against the fit.
        agrees = self.cross_check is None or self.cross_check.passed or self.cross_check.doubt
        return bool(converged and agrees and (self.importance is None or self.importance.ok))

    def to_dict(self) -> dict[str, Any]:
        if self.diagnostics is None:
            return {"importance": self.importance.to_dict()} if self.importance else {}
        checked = None if self.cross_check is None else self.cross_check.to_dict()
        return {"diagnostics": self.diagnostics.to_dict(), "cross_check": checked}

    def print_rows(self, wanted: Callable[[str], bool] = lambda quantity: True) -> None:
        if self.cross_check is not None:
            rows = [row for row in self.cross_check.rows if wanted(row.quantity)]
            print_table(
                f"MCMC beside {self.cross_check.reference}",
                ["quantity", "mcmc", "exact", "mcse", "z"],
                [
                    (r.quantity, r.mcmc, r.exact, float(f"{r.mcse:.2g}"), f"{r.z:z.1f}")
                    for r in rows
                ],
            )

    def conclude(self, as_json: bool) -> None:
        """Print the verdicts, and exit with status 1 if either is bad."""
        parts = self.diagnostics, self.cross_check, self.importance
        lines = [str(part) for part in parts if part is not None]
        if not as_json:
            for line in lines:
                print(line)
        elif not self.is_fine:
            warn(lines)
        if not self.is_fine:
            raise typer.Exit(1)
