"""The verdicts on a sampler's run: as JSON, as text, and as the exit status."""

from dataclasses import dataclass
from typing import Any

import typer

from bayesrate.cli.output import print_table, warn


@dataclass(frozen=True)
class Verdicts:
    """Both are None when nothing was sampled, and `cross_check` where there is no reference."""

    diagnostics: Any = None
    cross_check: Any = None

    @classmethod
    def of(cls, fit: Any, *premiums: Any, **terms: Any) -> "Verdicts":
        if fit.run is None:
            return cls()
        if not (premiums or terms) and (fit.cross_check is not None or not fit.is_comparable):
            return cls(fit.diagnostics, fit.cross_check)
        from bayesrate.checks.cross_check.fits import cross_check

        return cls(fit.diagnostics, cross_check(fit, *premiums, **terms))

    @classmethod
    def of_run(cls, run: Any, cross_check: Any) -> "Verdicts":
        from bayesrate.mcmc.diagnostics import diagnose

        return cls(diagnose(run), cross_check)

    @property
    def is_fine(self) -> bool:
        converged = self.diagnostics is None or self.diagnostics.ok
        return converged and (self.cross_check is None or self.cross_check.passed)

    def to_dict(self) -> dict[str, Any]:
        if self.diagnostics is None:
            return {}
        checked = None if self.cross_check is None else self.cross_check.to_dict()
        return {"diagnostics": self.diagnostics.to_dict(), "cross_check": checked}

    def lines(self) -> list[str]:
        return [str(part) for part in (self.diagnostics, self.cross_check) if part is not None]

    def print_rows(self, wanted: Any = lambda quantity: True) -> None:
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
        if not as_json:
            for line in self.lines():
                print(line)
        elif not self.is_fine:
            warn(self.lines())
        if not self.is_fine:
            raise typer.Exit(1)
