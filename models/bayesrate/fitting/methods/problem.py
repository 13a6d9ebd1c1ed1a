"""What every method of fitting a portfolio is given, and how it hands back a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.experience.formulas.tariff import Tariff, shifted
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.parts import Parts, as_parts
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.fitting.methods.own_families import for_pricing
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.pro_rata import collected_pro_rata
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population

_COLUMNS = ["estimate", "sd", "lower", "upper"]
TAILS = np.array([0.025, 0.975])


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and its data. The rows of the `book` are those that the `patterns` sum up.

    Where the patterns lie `distant`, in parts, `patterns` is only their tally.
    """

    population: Population
    tariff: Tariff
    patterns: Patterns
    source: Source
    book: Parts[Portfolio]
    distant: Parts[Patterns] | None = None

    @property
    def parts(self) -> Parts[Patterns]:
        return self.distant or as_parts(self.patterns)

    def recentred(self, shifts: dict[str, Floats]) -> "Problem":
        """The problem with the centre of each side's design moved by so much."""
        tariff = self.tariff.recentred(shifts)
        if self.distant:
            return replace(self, tariff=tariff, distant=self.distant.view(shifted, shifts))
        return replace(self, tariff=tariff, patterns=shifted(self.patterns, shifts))

    def parts_of(self, fit: PortfolioFit) -> Parts[Patterns]:
        """The patterns of this problem's fit, whose method may have moved their centres."""
        if not self.distant:
            return as_parts(fit.patterns)
        pairs = ((side, own, fit.tariff.designs[side]) for side, own in self.tariff.designs.items())
        shifts = {side: np.subtract(new.centre, own.centre) for side, own, new in pairs}
        return self.recentred({side: shift for side, shift in shifts.items() if shift.any()}).parts

    def result(
        self, method: str, rows: dict[str, Any], draws: Values, retained: HyperDraws, **more: Any
    ) -> PortfolioFit:
        table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS, dtype=float)
        population = self.population
        if population.own_densities() and all(p.name in draws for p in population.parameters()):
            estimates = population.from_reported({k: [v] for k, v in table["estimate"].items()})
            population = for_pricing(population, retained.values, estimates, draws)
        if isinstance(patterns := self.patterns, Tally):
            collected = collected_pro_rata(self.tariff, draws, self.parts)
            patterns = Tally(patterns.cells, patterns.size, collected)
        return PortfolioFit.of(
            population=population,
            tariff=self.tariff,
            patterns=patterns,
            source=self.source,
            method=method,
            parameters=table.rename_axis("parameter"),
            draws=draws,
            hyper_draws=retained,
            **more,
        )


def parameter_draws(problem: Problem, drawn: Values) -> dict[str, Floats]:
    names = [parameter.name for parameter in problem.population.parameters()]
    names += [f"{side}_effects" for side in problem.tariff.designs]
    if missing := [name for name in names if name not in drawn]:
        raise InputError(
            f"The model has no variable '{missing[0]}', which the population "
            f"'{problem.population}' needs. Give fit the same options as build_model."
        )
    return {name: drawn[name] for name in names}
