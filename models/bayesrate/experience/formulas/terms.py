"""A formula's right side, taken apart into effects, pooled groups and offsets."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from bayesrate.errors import InputError
from bayesrate.experience.formulas.expressions import Expression
from bayesrate.experience.formulas.syntax import calls, is_plain_python, sides

_MAX_TERMS = 20_000
_POOLED = re.compile(r"\+?\s*\(\s*1\s*\|\s*([^()|]+?)\s*\)")
_POOLED_FACTOR = re.compile(r"(?<=\|)\s*(?:as\.)?factor\(([^(),]+)\)(?=\s*\))")
HINT = "Write it as in 'claims ~ Gas + log(Density) + (1|Region)'."


class Terms:
    """The parts of a formula. What stands left of its tilde is ignored.

    Attributes
    ----------
    products
        For each term but the intercept, the texts of the expressions that it multiplies.
    expressions, offsets
        What the products are made of, and the terms whose coefficient is 1.
    groups
        For each pooled group, the columns that define it.
    """

    def __init__(self, formula: str) -> None:
        self.formula = formula
        self._hidden: dict[str, str] = {}
        rest = self._with_calls_hidden(_POOLED_FACTOR.sub(r"\1", sides(formula)[1]))
        self.groups = {
            group: [part.strip(" `") for part in group.split(":")]
            for group in _POOLED.findall(rest)
        }
        rest = _POOLED.sub("", rest).strip().removeprefix("+") or "1"
        if re.search(r"[~|]", re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", "", rest)):
            raise InputError(f"Cannot use the formula '{formula}'. {HINT}")
        try:
            self._tree, terms = _parsed(rest)
        except Exception as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"Cannot read the formula '{formula}': {reason} {HINT}") from None
        if not any(term.degree == 0 for term in terms):
            raise InputError(f"The formula '{formula}' removes the intercept, which is needed.")
        products = [list(map(self._expression, term.factors)) for term in terms if term.degree]
        self.offsets = [e for e, *others in products if e.is_offset and not others]
        products = [each for each in products if each[0] not in self.offsets]
        self.products = [[e.text for e in each] for each in products]
        self.expressions = list({e.text: e for each in products for e in each}.values())
        written = sum(Expression(text).is_offset for text in self._hidden.values())
        if written > len(self.offsets) or any(e.is_offset for e in self.expressions):
            raise InputError(
                f"In the formula '{formula}', each offset must be added as a term of its own, as "
                "in x + offset(log(y))."
            )

    def _with_calls_hidden(self, text: str) -> str:
        """formulaic would read a call as Python, so it sees only a stand-in for one in R."""
        for start, end in reversed(list(calls(text))):
            call = text[start:end]
            if re.match(r"offset\s*\(", call) or not is_plain_python(call):
                same = (k for k, v in self._hidden.items() if v.split() == call.split())
                stand_in = next(same, f"<call {len(self._hidden)}>")
                self._hidden[stand_in] = call[1:-1] if call.startswith("{") else call
                text = f"{text[:start]}`{stand_in}`{text[end:]}"
        return text

    def _expression(self, factor: Any) -> Expression:
        if factor.expr in self._hidden:
            return Expression(self._hidden[factor.expr])
        return Expression(factor.expr, is_column=factor.eval_method.value == "lookup")

    @property
    def columns(self) -> list[str]:
        """The data columns that the formula reads."""
        named = [e.columns for e in self.expressions + self.offsets] + list(self.groups.values())
        return list(dict.fromkeys(name for names in named for name in names))

    @property
    def quantities(self) -> set[str]:
        """Those of the columns that it does not merely turn into categories."""
        return {name for e in self.expressions + self.offsets for name in e.quantities}

    def remarks(self) -> Iterator[str]:
        """Outside I(), a power or a product crosses terms, and one term with itself is itself."""
        nodes = [self._tree]
        for node in nodes:
            nodes += (parts := list(getattr(node, "args", [])))
            if len(parts) != 2 or hasattr(parts[0], "args"):
                continue
            symbol, (first, second) = node.operator.symbol, map(str, parts)
            if (symbol in ("^", "**") and second != "1") or (symbol in "*:" and first == second):
                name, power = self._hidden.get(first, first), 2 if first == second else second
                yield (
                    f"In a formula, {name}{symbol}{self._hidden.get(second, second)} means {name} "
                    f"alone, as it does in R. For the power, write I({name}^{power})."
                )


@lru_cache(maxsize=64)
def _parsed(text: str) -> tuple[Any, Any]:
    """The syntax tree and the terms. A fit reads its formula a dozen times."""
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    if _most_terms(tree := DefaultFormulaParser().get_ast(text)) > _MAX_TERMS:
        raise ValueError("It multiplies out to too many terms.")
    return tree, Formula(text)


def _most_terms(node: Any) -> float:
    """A bound on the products that a parsed formula asks for, found before any is formed."""
    sizes = [_most_terms(part) for part in getattr(node, "args", [])]
    if len(sizes) < 2:
        return max(sizes, default=1.0)
    if (symbol := node.operator.symbol) in ("+", "-"):
        return sum(sizes)
    if symbol in ("**", "^"):
        power = str(node.args[1])
        return max(sizes[0], 2) ** min(int(power), 30) if power.isdigit() else math.inf
    return sizes[0] * sizes[1] + (0 if symbol == ":" else sum(sizes))


class FormulaColumns(list[str]):
    """The columns that formulas read. `quantities` are those that may have to be numbers."""

    quantities: frozenset[str] = frozenset()


def formula_columns(*formulas: str | None) -> FormulaColumns:
    """The data columns that these formulas read."""
    parsed = [Terms(formula) for formula in formulas if formula]
    columns = FormulaColumns(dict.fromkeys(name for terms in parsed for name in terms.columns))
    columns.quantities = frozenset(name for terms in parsed for name in terms.quantities)
    return columns
