"""The effects of rating factors, as relativities."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesrate.errors import InputError
from bayesrate.experience.formulas.design import NEW_LEVEL, Design
from bayesrate.experience.formulas.spellings import under_names
from bayesrate.experience.formulas.terms import formula_columns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.fit import Fit, is_book
from bayesrate.priors.rated import effect_name
from bayesrate.report.plots import quantities, style
from bayesrate.report.wording import number

_MOST_ROWS = 40
# One column of a spline or polynomial means nothing by itself.
_CURVE_COLUMN = re.compile(r"\b(bs|ns|poly)\(")


def scale_of(fit: Fit, side: str) -> str:
    """What the rating factors of "frequency" or "share" multiply."""
    if side == "frequency":
        return "claim frequency"
    if fit.sizes.is_numbered:
        return f"odds of class {fit.sizes.classes} against class 1"
    return "odds of a large claim"


def relativity_table(fit: Fit, side: str = "frequency") -> pd.DataFrame:
    """exp(effect) with its 95% interval, by (term, level). A reference level has no interval."""
    design, parameters = _design(fit, side), fit.summary()
    rows: dict[tuple[str, str], list[float]] = {}
    for position, column in enumerate(design.columns):
        if _CURVE_COLUMN.search(column) or position in fit.tariff.time_columns(side):
            continue
        term, level = column, "per unit"
        if position >= design.fixed:
            term = next(g for g, (start, stop) in design.groups.items() if start <= position < stop)
            level = column[len(term) + 1 : -1].replace(NEW_LEVEL, "(any new level)")
        elif factor := _factor_of(column, design):
            term, level = factor, column[len(factor) + 3 : -1]
            rows.setdefault((term, design.levels[term][0]), [1.0, np.nan, np.nan])
        elif "[" in column:
            level = ""
        effect = parameters.loc[effect_name(side, column), ["estimate", "lower", "upper"]]
        rows[term, level] = list(np.exp(np.clip(effect.to_numpy(float), -50, 50)))
    index = pd.MultiIndex.from_tuples(rows, names=["term", "level"])
    return pd.DataFrame(list(rows.values()), index, ["relativity", "lower", "upper"])


def _factor_of(column: str, design: Design) -> str | None:
    """The categorical factor of which `column` is a main effect."""
    for factor, levels in design.levels.items():
        if column in (f"{factor}[T.{level}]" for level in levels):
            return factor
    return None


def _design(fit: Fit, side: str) -> Design:
    if not (is_book(fit) and fit.tariff.formulas):
        raise InputError("This fit has no rating factors. Fit a portfolio with a formula.")
    if fit.learned is None:
        raise InputError("Your own model is not priced by this tariff, so it has no relativities.")
    return fit.tariff.designs[quantities.choose(side, fit.tariff.formulas)]


def relativities(fit: Fit, side: str = "frequency", *, ax: Axes | None = None) -> Axes:
    """Each level's relativity with its 95% interval.

    Of more than 40, the 40 furthest from 1 are shown. For splines, use `relativity_curve`.

    Parameters
    ----------
    fit
        A portfolio's fit with rating factors.
    side
        "frequency", or "share" for the factors of the claims' sizes.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> book = br.datasets.sample_portfolio()
    >>> ax = relativities(br.fit(book, formula="Fuel + Region", method="ml"))
    """
    table = whole = relativity_table(fit, side)
    if table.empty:
        raise InputError("The formula has curves only. Plot them with relativity_curve.")
    if len(table) > _MOST_ROWS:
        furthest = np.argsort(-np.abs(np.log(table["relativity"].to_numpy())))[:_MOST_ROWS]
        table = table.iloc[np.sort(furthest)]
    terms = table.index.get_level_values("term")
    height = -np.arange(len(table)) - 0.5 * pd.factorize(terms)[0]
    ax = style.prepared(ax, (6.4, 1.3 - 0.24 * height[-1] + 0.3))
    ax.set_xscale("log")
    estimate, lower, upper = table.to_numpy().T
    is_reference = np.isnan(lower) & (estimate == 1)
    ax.axvline(1, color=style.GREY, linewidth=0.8)
    ax.hlines(height, lower, upper, color=style.BLUE, linewidth=1.8)
    for chosen, fill in ((is_reference, "white"), (~is_reference, style.BLUE)):
        ax.plot(estimate[chosen], height[chosen], "o", color=style.BLUE, mfc=fill, markersize=5)
    # A level without claims has a boundless interval, which must not set the scale.
    ends = np.log(np.clip([np.nanmin(table), np.nanmax(table)], 0.02, 50))
    ends = np.array([min(ends[0], 0), max(ends[1], 0)])
    ax.set_xlim(*np.exp(ends + np.array([-0.08, 0.08]) * max(np.ptp(ends), 0.01)))
    ax.set_yticks(height, [_label(term, level) for term, level in table.index])
    ax.set(xlabel=f"relative {scale_of(fit, side)}", ylim=(height[-1] - 0.7, 0.7))
    for y, value in zip(height, estimate, strict=True):
        text = f"{value:.3f}" if 0.01 < value < 10 else number(value, 3)
        ax.text(1.02, y, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    ax.grid(axis="y", color=style.PALE_GREY, linewidth=0.6)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    style.plain_numbers(ax.xaxis)
    part = f"{len(table)} of {len(whole):,} relativities" if table is not whole else "Relativities"
    style.title(ax, f"{part}, 95% intervals")
    return ax


def _label(term: str, level: str) -> str:
    """A band or a recoded factor goes by its column's name, so that the level stays in view."""
    if not level:
        return style.literal(term, 40)
    if call := re.fullmatch(r"(cut|C|factor|as\.factor)\(\s*(\w+)\s*(,.*)?\)", term):
        term = call[2]
    if band := re.fullmatch(r"\[(\S+?)(?:\.0)?, (\S+?)(?:\.0)?\)", level):
        low, high = band.groups()
        level = f"under {high}" if low == "-inf" else f"{low} to under {high}"
        level = level.replace("to under inf", "and over")
    return f"{style.literal(term, 16)}: {style.literal(level, 24)}"


def relativity_curve(
    fit: Fit,
    book: Portfolio,
    column: str,
    side: str = "frequency",
    *,
    ax: Axes | None = None,
) -> Axes:
    """The relativity along a numeric factor, against its median in `book`.

    The other factors are held at their medians or commonest levels. An MCMC fit has a 95% band.

    Parameters
    ----------
    fit
        A portfolio's fit with rating factors.
    book
        The policies, which give the factor's range and the usual values of the others.
    column
        The numeric factor.
    side
        "frequency", or "share" for the factors of the claims' sizes.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> book = br.datasets.sample_portfolio()
    >>> fit = br.fit(book, formula="bs(DriverAge, df=4)", method="ml")
    >>> ax = relativity_curve(fit, book, "DriverAge")
    """
    design = _design(fit, side)
    names = formula_columns(design.formula)
    factors = under_names(book.factors, names)[names]
    numeric = list(factors.select_dtypes("number"))
    if column not in numeric:
        raise InputError(
            f"'{column}' is not a numeric factor of the formula, which has: "
            f"{', '.join(numeric) or 'none'}."
        )
    usual = {
        name: values.quantile(0.5, "lower") if name in numeric else values.mode().iloc[0]
        for name, values in factors.items()
    }
    seen = np.unique(factors[column])
    grid = seen[np.linspace(0, len(seen) - 1, min(len(seen), 300)).round().astype(int)]
    matrix = design.matrix(pd.DataFrame(usual | {column: np.append(grid, usual[column])}))
    assert fit.learned
    effects = (matrix[:-1] - matrix[-1]) @ fit.learned.draws[f"{side}_effects"].T

    ax = style.prepared(ax)
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.plot(grid, np.exp(effects.mean(axis=1)), color=style.BLUE, label="estimate")
    if effects.shape[1] > 1:
        band = np.exp(np.quantile(effects, [0.025, 0.975], axis=1))
        ax.fill_between(grid, *band, color=style.PALE_BLUE, linewidth=0, label="95% interval")
        style.legend(ax)
    ax.set(xlabel=style.literal(column), ylabel=f"relative {scale_of(fit, side)}", ylim=(0, None))
    style.title(ax, f"Relative to {style.literal(column, 30)} {number(usual[column])}")
    return ax
