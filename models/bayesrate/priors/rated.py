"""A population's formulas, applied to a book."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.formulas.syntax import substituted
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.timing import WALK, Calendar, TimedDesign
from bayesrate.experience.moments import Moments
from bayesrate.experience.parts import Parts, as_parts
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.selection import select_rows
from bayesrate.priors.components import SUPPORTS
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population


def effect_name(side: str, column: str) -> str:
    """An effect's name in the table of parameters."""
    return column if side == "frequency" else f"share:{column}"


def group_variable(side: str, group: str) -> str:
    """How the names of a pooled group's variables begin. netCDF allows no slash in a name."""
    if group == WALK:
        return "calendar"
    group = "column_group" if group == "column" else group  # The model has a …_column_sd already.
    return re.sub(r"[/\x00-\x1f]", "_", f"{side}_{group}")


def reported_draws(population: Population, tariff: Tariff, draws: Values) -> dict[str, Floats]:
    """The draws of each row of a fit's table of parameters. `draws` has any group deviations."""
    columns = {name: values for name, (_, values) in population.reported(draws).items()}
    supports = {p.name: p.support for p in population.parameters()}
    for side, formula in tariff.formulas.items():
        design = tariff.designs[side]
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
        own = {"Intercept", *formula.columns}
        columns |= {effect_name(side, k): values for k, values in named if k in own}
        for group in formula.groups:
            columns[effect_name(side, f"sd(1|{group})")] = draws[
                f"{group_variable(side, group)}_sd"
            ]
    if timed := tariff.timed:
        effects = draws["frequency_effects"]
        if timed.has_power:
            columns["exposure_power"] = 1 + effects[:, timed.power_column]
        if WALK in timed.groups:
            columns["calendar_sd"] = draws["calendar_sd"]
        columns |= {name: np.exp(effects @ row) for name, row in timed.levels_of_time().items()}
    return columns


def learn_tariff(
    population: Population, book: Portfolio | Parts[Portfolio], free_levels: bool = False
) -> tuple[Population, Tariff]:
    """The population with only rating factors left in its formulas, and their tariff.

    With `free_levels`, a calendar's levels have no random walk to hold them together.
    """
    calendar, parts = None, as_parts(book)
    if population.calendar:
        stated = {"trend": population.trend, "next_level": population.next_level}
        calendar = Calendar.of(parts, population.drop_last_period, is_free=free_levels, **stated)
        parts = reported_parts(parts, calendar)
    population, tariff = _learn_formulas(population, parts)
    if not (population.exposure_power or calendar):
        return population, tariff
    design = TimedDesign.around(tariff.frequency, parts, population.exposure_power, calendar)
    tariff = replace(tariff, frequency=design)
    if tariff.formulas.get("frequency"):
        _require_apart(design, Moments.pooled(parts.gather(_past_moments, tariff)).covariance)
    return population, tariff


def reported_rows(book: Portfolio, calendar: Calendar | None) -> Portfolio:
    """The book before any period that is left out."""
    if calendar is None or calendar.left_out is None or book.period is None:
        return book
    return select_rows(book, book.period < calendar.left_out)


def reported_parts(parts: Parts[Portfolio], calendar: Calendar | None) -> Parts[Portfolio]:
    """The `reported_rows` of each part that has any."""
    if calendar is None or calendar.left_out is None:
        return parts
    earliest = parts.gather(_earliest_period)
    kept = [k for k, period in enumerate(earliest) if period < calendar.left_out]
    return parts.take(kept).view(reported_rows, calendar)


def _earliest_period(book: Portfolio) -> float:
    return -np.inf if book.period is None else book.period.min()


def _past_moments(book: Portfolio, tariff: Tariff) -> Moments:
    assert tariff.frequency
    return Moments.of(tariff.past_rows(book).only(slice(tariff.frequency.fixed)), book.exposure)


def _require_apart(design: TimedDesign, spread: Floats) -> None:
    """A formula may hold the period or the exposure already. Only a prior could share that out."""
    unit = np.sqrt(np.diag(spread))
    if len(unit) and np.linalg.eigvalsh(spread / np.outer(unit, unit))[0] < 1e-10:
        raise InputError(
            f"The formula '{design.formula}' already follows the period or the exposure, so its "
            "effects cannot be told from the calendar's levels or the exposure power. Remove "
            "that term."
        )


def _learn_formulas(population: Population, book: Parts[Portfolio]) -> tuple[Population, Tariff]:
    """A column that is named like a parameter is put inside I(), which gives it a free name."""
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
    names += ["exposure_power"] * population.exposure_power + ["calendar_sd"] * population.calendar
    for side, design in tariff.designs.items():
        deviations = [f"sd(1|{group})" for group in design.groups]
        names += [effect_name(side, k) for k in ("Intercept", *design.columns, *deviations)]
        names += [f"{group_variable(side, group)}_sd" for group in design.groups]
    return [name for name, count in Counter(names).items() if count > 1]
