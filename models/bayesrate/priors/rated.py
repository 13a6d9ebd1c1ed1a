"""A population's formulas, applied to a book."""

import re
from collections import Counter
from dataclasses import replace

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.formulas.syntax import substituted
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.portfolio import Portfolio
from bayesrate.priors.components import SUPPORTS
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population


def effect_name(side: str, column: str) -> str:
    """An effect's name in the table of parameters."""
    return column if side == "frequency" else f"share:{column}"


def group_variable(side: str, group: str) -> str:
    """How the names of a pooled group's variables begin. netCDF allows no slash in a name."""
    group = "column_group" if group == "column" else group  # The model has a …_column_sd already.
    return re.sub(r"[/\x00-\x1f]", "_", f"{side}_{group}")


def reported_draws(population: Population, tariff: Tariff, draws: Values) -> dict[str, Floats]:
    """The draws of each row of a fit's table of parameters. `draws` has any group deviations."""
    columns = {name: values for name, (_, values) in population.reported(draws).items()}
    supports = {p.name: p.support for p in population.parameters()}
    for side, design in tariff.designs.items():
        support, effects = (
            supports.get(population.level(side), SUPPORTS[side]),
            draws[f"{side}_effects"],
        )
        level = support.unconstrain(population.level_value(side, draws))
        named = zip(
            ["Intercept", *design.columns],
            [level - effects @ design.centre, *effects.T],
            strict=False,
        )
        columns |= {effect_name(side, column): values for column, values in named}
        for group in design.groups:
            columns[effect_name(side, f"sd(1|{group})")] = draws[
                f"{group_variable(side, group)}_sd"
            ]
    return columns


def learn_tariff(population: Population, book: Portfolio) -> tuple[Population, Tariff]:
    """The population with only rating factors left in its formulas, and their tariff.

    A column that is named like a parameter is put inside I(), which gives its effect a free name.
    """
    tariff = Tariff.learn(book, population.formula, population.share_formula)
    repeated = [name.removeprefix("share:") for name in _repeated_names(population, tariff)]
    taken = [name for name in repeated if name.isidentifier() and name in tariff.columns]
    if wrapped := {name: f"I({name})" for name in taken}:
        formulas = [text and substituted(text, wrapped) for text in _formulas(tariff)]
        remarks = [
            f"'{name}' is also a parameter's name, so the column's effect is called I({name})."
            for name in wrapped
        ]
        tariff = replace(Tariff.learn(book, *formulas), remarks=(*tariff.remarks, *remarks))
    if repeated := _repeated_names(population, tariff):
        raise InputError(
            f"The formula gives an effect the name '{repeated[0]}', which another parameter has. "
            "Rename the column."
        )
    formula, share_formula = _formulas(tariff)
    return replace(population, formula=formula, share_formula=share_formula), tariff


def _formulas(tariff: Tariff) -> list[str | None]:
    return [design.formula if design else None for design in (tariff.frequency, tariff.share)]


def _repeated_names(population: Population, tariff: Tariff) -> list[str]:
    names = [parameter.name for parameter in population.parameters()]
    for side, design in tariff.designs.items():
        deviations = [f"sd(1|{group})" for group in design.groups]
        names += [effect_name(side, k) for k in ("Intercept", *design.columns, *deviations)]
        names += [f"{group_variable(side, group)}_sd" for group in design.groups]
    return [name for name, count in Counter(names).items() if count > 1]
