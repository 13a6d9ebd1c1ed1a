"""Text and HTML forms of results, for the terminal and for Jupyter."""

from html import escape

import pandas as pd


class Displayed:
    """A result that shows as a headline above a table."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        table = self._table()
        if table.empty:
            return self._headline()
        return f"{self._headline()}\n{table.to_string(float_format=_significant)}"

    def _repr_html_(self) -> str:
        headline = escape(self._headline()).replace("\n", "<br>")
        table = self._table()
        body = "" if table.empty else table.to_html(float_format=_significant, border=0)
        return f"<div><p><strong>{headline}</strong></p>{body}</div>"


def _significant(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
