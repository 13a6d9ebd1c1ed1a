"""Warnings about rating factors: levels without claims, and effects that their prior sets."""

import math
import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from bayesrate.exact.population.coordinates import Coordinates
from bayesrate.exact.population.maximum_likelihood import data_alone
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.formulas.factor_values import distinct_rows
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.terms import formula_columns
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.traces import hyperprior_draws
from bayesrate.priors.policies import count_draws
from bayesrate.priors.population import Population
from bayesrate.priors.rated import effect_name

_MOST_NAMED = 8
# By side and by where the likelihood sends a level: what it lacks, and what that makes of it.
_LACKS = {
    ("frequency", -1): ("no claims", "prices it at zero"),
    ("frequency", 0): ("no exposure to learn from", "gives it the average frequency"),
    ("share", -1): ("no large claims", "gives it a large share of 0"),
    ("share", 1): ("no small claims", "gives it a large share of 1"),
    ("share", 0): ("no claims of known size", "gives it the average share"),
}


def effect_remarks(fit: PortfolioFit, book: Parts[Portfolio], parts: Parts[Patterns]) -> list[str]:
    """Warnings about the effects of a new fit of this book, whose patterns are `parts`."""
    designs, is_posterior = fit.tariff.designs, count_draws(fit.draws) > 1
    if is_posterior:
        exposed = _felt_by_prior(fit)
    else:
        unknown = fit.parameters.index[fit.parameters["sd"].isna()]
        exposed = {
            side: np.isin([effect_name(side, name) for name in design.columns], unknown)
            for side, design in designs.items()
        }
    if not any(columns.any() for columns in exposed.values()):
        return []
    sides = {
        side: Coordinates.of(side, designs.get(side), parts)
        for side in ("frequency", "share")
        if side in designs or fit.population.correlated
    }
    messages = [
        message
        for side, design in designs.items()
        if design.formula and not sides[side].is_one_sided
        for message in _empty_levels(side, design, sides[side], book, is_posterior)
    ]
    if is_posterior:
        return [*messages, *_set_by_prior(fit, parts, sides, exposed)]
    flat = [
        effect_name(side, name)
        for side, design in designs.items()
        for name in np.array(design.columns)[exposed[side]]
    ]
    return messages or [
        f"The data give no standard error for {_listed(flat, ', ')}. Do not rely on "
        "these effects, and look for wild values in their columns."
    ]


def _empty_levels(
    side: str, design: Design, coordinates: Coordinates, book: Parts[Portfolio], is_posterior: bool
) -> Iterator[str]:
    if not len(coordinates.loose.rows):
        return
    factors = pd.concat(book.gather(_telling_cells, design, coordinates))
    cells = factors.iloc[distinct_rows(factors, formula_columns(design.formula))[0]]
    rows = design.rows(cells)
    is_open, moves = coordinates.are_open(rows), coordinates.moves_out(rows)
    ends = np.sign(moves) * (abs(moves) > 0.5)
    subject = "frequency" if side == "frequency" else "large share"
    for end in np.unique(ends[is_open]):
        lack, result = _LACKS.get((side, int(end)), _LACKS[side, 0])
        level = _describe(design, cells, is_open & (ends == end))
        yield (
            f"The prior, not the data, sets the {subject} where {level}: there are {lack}. "
            if is_posterior
            else f"The data cannot identify the {subject} where {level}: there are {lack}, so "
            f"maximum likelihood {result}. "
        ) + "Merge that level with another, or pool the levels by mcmc, as in (1|Region)."


def _telling_cells(book: Portfolio, design: Design, coordinates: Coordinates) -> pd.DataFrame:
    """The cells that the claims leave open, and as few of the others as `_describe` needs.

    Those are one for each crossing of levels, and three values of any number that has so many.
    """
    names = formula_columns(design.formula)
    if not len(factors := book.factors.loc[book.exposure > 0, list(names)]):
        return factors
    cells = factors.iloc[distinct_rows(factors, names)[0]]
    is_kept = coordinates.are_open(design.rows(cells))
    keys, examples = [is_kept, *design.categories(cells).values()], []
    for _, values in cells.select_dtypes("number").items():
        first = np.unique(values, return_index=True)[1]
        keys += [values] * (len(first) <= 2)
        examples += first[:3].tolist()
    is_kept[[*examples, *group_rows(keys)[0]]] = True
    return cells[is_kept]


def _describe(design: Design, cells: pd.DataFrame, chosen: np.ndarray) -> str:
    """The chosen cells in a few words: by levels, then by crossings of levels, then by ranges."""
    numbers = cells[formula_columns(design.formula)].select_dtypes("number")
    levels = pd.DataFrame(design.categories(cells))
    for name in numbers.columns[numbers.nunique() <= 2].difference(levels.columns):
        levels[name] = numbers[name].to_numpy()
    names, left = [], chosen.copy()
    for size in (1, 2, 3):
        whole = [
            (" and ".join(f"{name} is {levels[name].iloc[rows[0]]}" for name in crossed), rows)
            for crossed in (combinations(levels, size) if left.any() else [])
            for rows in levels.groupby([levels[k] for k in crossed], observed=True).indices.values()
            if chosen[rows].all()
        ]
        for name, rows in sorted(whole, key=lambda pair: -len(pair[1])):
            if left[rows].any():
                names.append(name)
                left[rows] = False
    if left.any():
        ranges = [f"{k} is from {v[left].min():g} to {v[left].max():g}" for k, v in numbers.items()]
        ranges += [f"{k} is {v[left].iloc[0]}" for k, v in levels.items() if v[left].nunique() == 1]
        names.append(" and ".join(ranges) or "four or more factors cross")
    return _listed(names, ", or ")


def _listed(names: list[str], joint: str) -> str:
    more = f" (and {len(names) - _MOST_NAMED} more)" if len(names) > _MOST_NAMED else ""
    return joint.join(names[:_MOST_NAMED]) + more


def _effect_prior(population: Population, tariff: Tariff, side: str) -> tuple[float, float]:
    """The middle and spread of an ordinary effect's prior, by quantiles, which any law has."""
    drawn = hyperprior_draws(population, tariff, 400, np.random.default_rng(0))
    low, middle, high = np.quantile(drawn[f"{side}_effects"][:, 0], [0.159, 0.5, 0.841])
    return middle, (high - low) / 2


def _felt_by_prior(fit: PortfolioFit) -> dict[str, np.ndarray]:
    """The ordinary effects whose posterior reaches beyond the flat top of their prior."""
    felt = {}
    for side, design in fit.tariff.designs.items():
        if design.fixed:
            middle, spread = _effect_prior(fit.population, fit.tariff, side)
            after = fit.draws[f"{side}_effects"][:, : design.fixed]
            felt[side] = abs(after.mean(axis=0) - middle) + 3 * after.std(axis=0) > spread
            felt[side][[k for k in fit.tariff.time_columns(side) if k < design.fixed]] = False
    return felt


def _set_by_prior(
    fit: PortfolioFit,
    parts: Parts[Patterns],
    sides: dict[str, Coordinates],
    felt: dict[str, np.ndarray],
) -> Iterator[str]:
    """The prior gives most of an effect's precision, or moves it by over a standard error."""
    at = {name: np.mean(draws, axis=0) for name, draws in fit.draws.items()}
    at |= {p.name: np.median(fit.draws[p.name], 0) for p in fit.population.parameters()}
    alone = data_alone(fit.population, parts, sides, at)
    for side in felt:
        design, (step, error) = fit.tariff.designs[side], alone[side]
        mean, deviation = (
            f(fit.draws[f"{side}_effects"][:, : design.fixed], 0) for f in (np.mean, np.std)
        )
        is_set = (deviation**2 < error**2 / 2) | (abs(step) > np.maximum(error, deviation))
        if not len(found := np.flatnonzero(is_set & felt[side])):
            continue
        worst = found[np.argmax((abs(mean + step) + error)[found])]
        names = _listed([effect_name(side, design.columns[k]) for k in found], ", ")
        wider = 10.0 ** math.ceil(math.log10(2 * (abs(mean + step) + error)[worst]))
        remedy = f"hyperpriors={{'{side}_effect': Normal(0, {wider:g})}}"
        if rescaled := _rescaled(design, worst):
            remedy = f"{rescaled}, or widen the prior with {remedy}"
        else:
            remedy = f"Simplify the term, or widen the prior with {remedy}"
        yield (
            f"The prior, not the data, sets the effect of {names}. The posterior of "
            f"{design.columns[worst]} is {mean[worst]:.3g} ± {deviation[worst]:.2g}, where the "
            f"data alone say about {(mean + step)[worst]:.3g} ± {error[worst]:.2g}. {remedy}."
        )


def _rescaled(design: Design, k: int) -> str | None:
    """How to rewrite a column so that one unit of it is an ordinary difference between policies."""
    column, centre, scale = design.columns[k], design.centre[k], design.scale[k]
    if re.search(r"[\[:]", column):
        return None
    term = column if "(" in column or column.isidentifier() else f"`{column}`"
    power = round(math.log10(scale))
    is_far = abs(centre) > 10 * scale
    if is_far:
        term = f"{term} {'-' if centre > 0 else '+'} {round(abs(centre), -power):.12g}"
    if power:
        term = f"({term})" if is_far else term
        term = f"{10**-power} * {term}" if power < 0 else f"{term} / {10**power}"
    elif not is_far:
        return None
    return f"Rescale it: write I({term}) for {column} throughout the formula"


def wide_factor_remarks(population: Population, tariff: Tariff, most: float) -> Iterator[str]:
    """Columns in large units, whose deviation moves the prior predictor by more than `most`."""
    for side, design in tariff.designs.items():
        for k in np.flatnonzero(np.greater(design.scale, 10)).tolist():
            if (reach := design.scale[k] * _effect_prior(population, tariff, side)[1]) > most:
                yield (
                    f"Under the prior, {design.columns[k]} changes the {side} by a factor of about "
                    f"e^{reach:.0f} between ordinary policies, so the books that it draws are "
                    f"absurd. {_rescaled(design, k) or 'Rescale it with scale()'}."
                )
