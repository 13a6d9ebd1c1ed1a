"""From the values of a formula's expressions to the columns of its design matrix."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.experience.design_matrix import Block
from bayesrate.experience.formulas.factor_values import Factor
from bayesrate.experience.formulas.levels import as_levels
from bayesrate.experience.formulas.terms import Terms, formula_columns
from bayesrate.experience.grouping import group_rows

MAX_COLUMNS, MAX_ENTRIES = 2000, 400_000_000


def ordinary_blocks(
    terms: Terms, factors: Mapping[str, Factor], levels: dict[str, list[str]]
) -> tuple[list[str], list[Block]]:
    """The names of the ordinary effects, and a block for each set of terms that cross."""
    known = {e.text: _conformed(e.text, factors[e.text], levels) for e in terms.expressions}
    widths = {
        text: len(levels.get(text) or (value if isinstance(value, dict) else "1"))
        for text, (value, _) in known.items()
    }
    sizes = [math.prod(map(widths.__getitem__, product)) for product in terms.products]
    require_size(terms.formula, 1, sum(sizes))
    names: list[tuple[int, str]] = []
    blocks = []
    for linked in _linked_terms(terms.products):
        products = [terms.products[k] for k in linked]
        values, cell = _crossed({text: known[text] for product in products for text in product})
        cells = int(cell.max()) + 1
        require_size(terms.formula, cells, sum(sizes[k] for k in linked))
        by_term, matrix = _coded(products, values, cells)
        blocks.append(Block.of(len(names) + np.arange(matrix.shape[1]), matrix, cell))
        names += [(k, name) for k, own in zip(linked, by_term, strict=True) for name in own]
    # The columns stand in the order of their terms.
    order = np.argsort([term for term, _ in names], kind="stable")
    place = np.argsort(order)
    return [names[k][1] for k in order], [b._replace(columns=place[b.columns]) for b in blocks]


def offset_block(text: str, factor: Factor, column: int) -> Block:
    value, cell = _conformed(text, factor, {})
    return Block.of([column], np.asarray(value)[:, None], cell)


def pooled_block(factor: Factor, levels: list[str], start: int) -> Block:
    """A column for each level, and a last one for all levels that the fit did not see."""
    codes = factor.value.set_categories(levels).codes.astype(np.int64)
    used, code = np.unique(np.where(codes < 0, len(levels), codes), return_inverse=True)
    values = 1.0 * (used[:, None] == np.arange(len(levels) + 1))
    return Block.of(range(start, start + len(levels) + 1), values, _recoded(factor.cell, code))


def _recoded(cell: Ints, code: Ints) -> Ints:
    return cell if np.array_equal(code, np.arange(len(code))) else code[cell]


def _linked_terms(products: list[list[str]]) -> list[list[int]]:
    """Terms that share an expression. How one is coded depends on no term outside its set."""
    sets: list[tuple[set[str], list[int]]] = []
    for k, product in enumerate(products):
        met = [each for each in sets if each[0] & set(product)]
        texts = set(product).union(*(texts for texts, _ in met))
        sets = [each for each in sets if each not in met]
        sets.append((texts, sorted([k, *(term for _, own in met for term in own)])))
    return [own for _, own in sets]


def _crossed(factors: dict[str, Factor]) -> tuple[dict[str, Any], Ints]:
    """The factors' values in each distinct combination, and each row's combination."""
    if len(factors) == 1:
        ((text, (value, cell)),) = factors.items()
        return {text: value}, cell
    member, cell = group_rows([factor.cell for factor in factors.values()])

    def at(value: Any, rows: Ints) -> Any:
        return {k: v[rows] for k, v in value.items()} if isinstance(value, dict) else value[rows]

    return {text: at(value, own[member]) for text, (value, own) in factors.items()}, cell


def _coded(
    products: list[list[str]], values: dict[str, Any], rows: int
) -> tuple[list[list[str]], Floats]:
    """The names of each term's columns, and all those columns, in treatment contrasts."""
    import formulaic
    from formulaic.parser import types

    # formulaic sees values to look up, so it evaluates nothing, and under stand-ins for their
    # names, so it cannot take a column for its own intercept or for another's level.
    texts = list(values)
    stand_in = {text: f"\0{k}\0" for k, text in enumerate(texts)}
    terms = [[types.Factor("1", eval_method="literal")]]
    terms += [[types.Factor(stand_in[k], eval_method="lookup") for k in p] for p in products]
    built = formulaic.Formula([*map(types.Term, terms)]).get_model_matrix(
        pd.DataFrame(index=range(rows)),
        context={
            stand_in[text]: pd.Series(value) if isinstance(value, pd.Categorical) else value
            for text, value in values.items()
        },
        na_action="ignore",
    )
    names = [
        [re.sub(r"\0(\d+)\0", lambda k: texts[int(k[1])], name) for name in term.columns]
        for term in built.model_spec.structure[1:]
    ]
    return names, built.to_numpy(float)[:, 1:]


def _conformed(text: str, factor: Factor, levels: dict[str, list[str]]) -> Factor:
    """Categories get the fit's levels and one cell each. Numbers are checked."""
    value, cell = factor
    if text in levels:
        value = as_levels(value)
        if unseen := [level for level in value.categories if level not in levels[text]]:
            raise InputError(
                f"'{text}' has levels that the fit did not see: {', '.join(unseen[:5])}. It knows "
                f"{', '.join(levels[text][:20])}. Recode them, or fit again with the pooled term "
                f"(1|{':'.join(formula_columns(text))}), which prices a new level by a draw from "
                "the group's law."
            )
        used, code = np.unique(value.set_categories(levels[text]).codes, return_inverse=True)
        return Factor(pd.Categorical.from_codes(used, levels[text]), _recoded(cell, code))
    for column in value.values() if isinstance(value, dict) else [value]:
        if np.shape(column) != (cell.max() + 1,) or np.asarray(column).dtype.kind != "f":
            raise InputError(f"'{text}' in the formula must give one number for each row.")
        if not np.isfinite(column).all():
            raise InputError(
                f"'{text}' in the formula is not a finite number in every row. Look for zeros or "
                "negative values under a log, a root or a division."
            )
    return factor


def require_size(formula: str, rows: int, columns: Any) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_ENTRIES:
        raise InputError(
            f"The formula '{formula}' needs about {columns:,} columns for {rows:,} distinct rows. "
            f"The limits are {MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries. Group the levels."
        )
