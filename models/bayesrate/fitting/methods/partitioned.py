"""How a book in parts is fitted: where it lies, or through its distinct histories."""

from dataclasses import replace

from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.terms import formula_columns
from bayesrate.experience.out_of_core.book import (
    PartitionedPortfolio,
    brought_together,
    together_if_few,
    with_factors,
)
from bayesrate.experience.out_of_core.distant_parts import DistantParts
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.methods.preparation import prepared_book
from bayesrate.fitting.methods.problem import Problem
from bayesrate.priors.population import Population

_SUMMED_METHODS = ("ml", "importance")


def problem_or_histories(
    book: PartitionedPortfolio, population: Population, method: str, severity: str
) -> Problem | Portfolio:
    """A problem whose patterns stay in parts, or else a book in memory that stands for this one.

    That has no more detail than the model needs. It is preferred when it is small, since a fit
    that holds its patterns can be checked and compared.
    """
    factors = formula_columns(population.formula, population.share_formula)
    needs_amounts = severity != "fixed" or population.drop_last_period or population.thresholds
    detail = {"by_row": population.has_time, "with_amounts": bool(needs_amounts)}
    if method in _SUMMED_METHODS and population.has_factors:
        if (few := together_if_few(book, factors, **detail)) is not None:
            return few
        rated = book.parts.view(with_factors, factors)
        parts, learned, tariff, source = prepared_book(rated, population, method == "ml")
        if tariff.designs:  # A formula may have held nothing but the exposure.
            assert isinstance(parts, DistantParts)
            patterns = parts.map(_patterns, tariff, label="Rating the policies")
            tally = Tally.joined(patterns.gather(Tally.of_patterns))
            if method == "ml":  # Newton's method cannot tell how many passes it has left.
                patterns = replace(patterns, label="A pass over the book")
            return Problem(learned, tariff, tally, source, parts, patterns)
    return brought_together(book, factors, **detail)


def _patterns(part: Portfolio, tariff: Tariff) -> Patterns:
    return tariff.patterns(part)[0]
