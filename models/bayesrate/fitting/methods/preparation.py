"""A book made ready for a population: in its size classes, with its tariff learned."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.formulas.spellings import with_columns_named
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.terms import formula_columns
from bayesrate.experience.parts import Parts
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.size_classes import pooled_source, split_claims
from bayesrate.priors.population import Population
from bayesrate.priors.rated import learn_tariff, reported_parts


class Prepared(NamedTuple):
    """The rows to be fitted, the population as far as they can show it, and their mean amounts."""

    parts: Parts[Portfolio]
    population: Population
    tariff: Tariff
    source: Source


class _Totals(NamedTuple):
    source: Source
    exposure: float
    claims: float
    by_class: Floats

    @classmethod
    def of(cls, parts: Parts[Portfolio]) -> "_Totals":
        sources, exposure, claims, by_class = zip(*parts.gather(cls._of_part), strict=True)
        source = pooled_source(sources, by_class)
        return cls(source, sum(exposure), sum(claims), np.sum(by_class, axis=0))

    @classmethod
    def _of_part(cls, part: Portfolio) -> "_Totals":
        totals = part.totals
        by_class = part.weight @ totals.by_class
        return cls(part.source, part.exposure.sum(), float(part.weight @ totals.claims), by_class)


def prepared_book(parts: Parts[Portfolio], population: Population, free_levels: bool) -> Prepared:
    """`free_levels` is that of `learn_tariff`."""
    if not (totals := _Totals.of(parts)).exposure > 0:
        raise InputError("No policy has any exposure, so there is nothing to fit.")
    if population.thresholds:
        parts, totals = _with_classes(parts, population.thresholds)
    if population.share and totals.claims and not totals.by_class.any():
        if population.share != "beta":
            raise InputError(
                f"The share family '{population.share}' needs claim sizes. Give a claims table "
                "and a threshold, or a column of large claims."
            )
        population = replace(population, share=None)
    names = formula_columns(population.formula, population.share_formula)
    parts = parts.view(with_columns_named, names)
    population, tariff = learn_tariff(population, parts, free_levels)
    if population.drop_last_period and tariff.timed:
        parts, edges = reported_parts(parts, tariff.timed.calendar), population.thresholds
        parts, totals = _with_classes(parts, edges) if edges else (parts, _Totals.of(parts))
    return Prepared(parts, population, tariff, replace(totals.source, warnings=()))


def _with_classes(
    parts: Parts[Portfolio], thresholds: Sequence[float]
) -> tuple[Parts[Portfolio], _Totals]:
    totals, edges = _Totals.of(parts := parts.view(_split, thresholds)), [0, *thresholds, np.inf]
    for k in np.flatnonzero(totals.by_class == 0):
        raise InputError(
            f"No claim is in class {k + 1}, from {edges[k]:g} to {edges[k + 1]:g}, so it has no "
            "share or mean amount to learn. Move or drop a threshold."
        )
    return parts, totals


def _split(part: Portfolio, thresholds: Sequence[float]) -> Portfolio:
    if part.amounts is None:
        raise InputError("Thresholds need each claim's amount. Read the book with a claims table.")
    return split_claims(part, thresholds)
