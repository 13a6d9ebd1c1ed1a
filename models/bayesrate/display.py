"""How results show themselves: as text, in a notebook with their worked steps, and in LaTeX."""

import math
import re
from collections.abc import Sequence
from html import escape
from numbers import Integral, Real
from typing import NamedTuple

import pandas as pd

from bayesrate.arrays import Numbers

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "*": "{*}",
    "θ": r"$\theta$",
    "μ": r"$\mu$",
    "σ": r"$\sigma$",
    "α": r"$\alpha$",
    "β": r"$\beta$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}
# A table in a notebook is cut after so many rows. LaTeX has them all.
SHOWN_ROWS = 30


class Step(NamedTuple):
    """One line of a worked answer: what is found, and its equation in LaTeX."""

    title: str
    equation: str


def step(title: str, formula: str, numbers: str = "", *values: Numbers, answer: float) -> Step:
    """The `formula`, then `numbers` with each # replaced by one of the `values`, then `answer`."""
    rest = iter(values)
    filled = re.sub("#", lambda _: _bracketed(next(rest)), numbers)
    return Step(title, " = ".join(filter(None, [formula, filled, latex_number(answer)])))


class Displayed:
    """A result that shows as a headline, any worked steps, and a table."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame:
        raise NotImplementedError

    def _whole_table(self) -> pd.DataFrame:
        """The table with any rows that are too many to show."""
        return self._table()

    def _steps(self) -> Sequence[Step]:
        return ()

    def to_latex(self, *, steps: bool = False) -> str:
        """The table in LaTeX, after any worked `steps`. It needs booktabs and amsmath."""
        parts = [self._latex_steps()] if steps and self._steps() else []
        table = self._whole_table()
        return "\n".join(parts if table.empty else [*parts, latex_table(table)])

    def _latex_steps(self) -> str:
        lines = (rf"&\text{{{latex_text(title)}}} && {maths}" for title, maths in self._steps())
        return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}\n"

    def __repr__(self) -> str:
        table = self._table()
        if table.empty:
            return self._headline()
        return f"{self._headline()}\n{table.to_string(float_format=_significant)}"

    def _html_table(self) -> str:
        table = self._table()
        return "" if table.empty else table.to_html(float_format=_significant, border=0)

    def _repr_html_(self) -> str:
        headline = escape(self._headline()).replace("\n", "<br>")
        items = "".join(
            rf"<li>{escape(title)}: $\displaystyle {escape(maths)}$</li>"
            for title, maths in self._steps()
        )
        steps = f"<ol>{items}</ol>" if items else ""
        return f"<div><p><strong>{headline}</strong></p>{steps}{self._html_table()}</div>"

    def _repr_markdown_(self) -> str | None:
        """The same, for viewers that typeset mathematics only in Markdown."""
        items = [
            rf"{k}. {escape(title)}: $\displaystyle {maths}$"
            for k, (title, maths) in enumerate(self._steps(), 1)
        ]
        headline = escape(self._headline()).replace("\n", "<br>")
        return "\n\n".join([f"**{headline}**", *items, self._html_table()]) if items else None


def _significant(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"


def latex_number(value: float) -> str:
    """A number to six digits in LaTeX. Thousands are spaced, as commas part arguments."""
    if not math.isfinite(value):
        return r"\text{undefined}" if math.isnan(value) else "-" * (value < 0) + r"\infty"
    text = f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
    digits, _, power = text.replace(",", r"\,").partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


def _bracketed(value: float) -> str:
    return f"({latex_number(value)})" if value < 0 else latex_number(value)


def latex_text(text: object) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(str(text).split()))


def latex_table(frame: pd.DataFrame, *, index: bool = True) -> str:
    """A tabular for the package booktabs, with numbers set right and to six digits."""
    labels = [name or "" for name in frame.index.names] if index else []
    is_number = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    layout = "l" * len(labels) + "".join("r" if number else "l" for number in is_number)
    lines = [" & ".join(map(latex_text, [*labels, *frame.columns])) + r" \\", r"\midrule"]
    for label, *cells in frame.itertuples(name=None):
        keys = (label if len(labels) > 1 else [label]) if index else []
        lines.append(" & ".join([*map(latex_text, keys), *map(_latex_cell, cells)]) + r" \\")
    body = "\n".join([r"\toprule", *lines, r"\bottomrule"])
    return f"\\begin{{tabular}}{{{layout}}}\n{body}\n\\end{{tabular}}\n"


def _latex_cell(cell: object) -> str:
    if pd.isna(cell) is True:
        return "--"
    if isinstance(cell, bool) or not isinstance(cell, Real):
        return latex_text(cell)
    return f"${cell}$" if isinstance(cell, Integral) else f"${latex_number(float(cell))}$"
