"""What every method of fitting a portfolio is given, and how it hands back a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.population.hyper_draws import (
    HyperDraws,
)
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Source
from bayesrate.fitting.methods.own_families import for_pricing
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population

_COLUMNS = ["estimate", "sd", "lower", "upper"]
TAILS = np.array([0.025, 0.975])


@dataclass(frozen=True, eq=False)
class Problem:
    population: Population
    tariff: Tariff
    patterns: Patterns
    source: Source

    def result(
        self, method: str, rows: dict[str, Any], draws: Values, retained: HyperDraws, **more: Any
    ) -> PortfolioFit:
        table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS, dtype=float)
        population = self.population
        if population.own_densities() and all(p.name in draws for p in population.parameters()):
            estimates = population.from_reported({k: [v] for k, v in table["estimate"].items()})
            population = for_pricing(population, retained.values, estimates, draws)
        return PortfolioFit.of(
            **vars(self) | {"population": population},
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
