"""Densities: from prior to posterior, and draws over the exact answer.

A curve is the probability of each small cell over its width. So a pole at an end, or a mass at
zero, gives one tall cell, which is cut off and named in the legend.
"""

from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes

from bayesrate.arrays import Floats
from bayesrate.checks.cross_check.agreement import effective_draws, mean_row
from bayesrate.errors import InputError
from bayesrate.exact.population.hyperposterior import hyperposterior, obstacle
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.fitting.fit import BookFit, Fit, is_book
from bayesrate.fitting.pricing_priors.sampled import SampledPrior
from bayesrate.fitting.risk import Risk
from bayesrate.mcmc.diagnostics import MIN_ESS
from bayesrate.priors.law import Law, Support
from bayesrate.report.plots import quantities, style
from bayesrate.report.wording import counted, number

_ENDS = np.array([0.002, 0.995])
# One quadrature serves all of a portfolio's parameters, which are plotted one after another.
_MARGINS: WeakKeyDictionary[Fit, dict[str, Margin]] = WeakKeyDictionary()


def prior_posterior(
    fit: Fit | Risk, quantity: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The prior and the posterior of one quantity, with the posterior's mean and 95% interval.

    An MCMC fit shows a histogram, and `fit.exact` gives the curve.

    Parameters
    ----------
    fit
        A fit, or one policy from `fit.policy` or `fit.risk`.
    quantity
        For a risk "frequency" (the default), "large_share", or a class's share such as "share_2".
        For a portfolio, a parameter such as "frequency_shape".
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(2, rate=20), br.Beta(2, 10))
    >>> fit = br.fit(br.Experience(exposure=10, claims=3, large=1), prior, method="exact")
    >>> ax = prior_posterior(fit, "large_share")
    """
    name = quantities.choose(quantity, quantities.names(fit))
    is_risk = not is_book(fit)
    prior, posterior, drawn = _book_laws(fit, name) if is_book(fit) else _risk_laws(fit, name)
    low, high = posterior.quantile(_ENDS)
    is_log = not is_risk and _needs_log(posterior)
    if is_risk and prior is not None:
        # Show the prior's bulk too, unless that would squeeze the posterior into a sliver.
        first, last = prior.quantile(np.array([0.002, 0.98]))
        reach = 2 * (high - low)
        low, high = max(min(low, first), low - reach), min(max(high, last), high + reach)
    edges = _edges(low, high, 70 if drawn else 400, is_log, posterior.support)

    ax = style.prepared(ax)
    ax.set_xscale("log" if is_log else "linear")
    after = _cells(posterior.cdf, edges)
    text = "posterior" + _cut_off(after, edges, posterior.cdf)
    _fill(ax, edges, after, text, is_histogram=drawn)
    top = _height(after)
    if prior is not None:

        def prior_cdf(value: Floats) -> Any:
            return prior.cdf((1 + value) / 2 if posterior.support is Support.CORRELATION else value)

        fine = _edges(low, high, 400, is_log, posterior.support)
        before = _cells(prior_cdf, fine)
        text = ("prior" if is_risk else "hyperprior") + _cut_off(before, fine, prior_cdf)
        ax.plot(_middles(fine), before, "--", color=style.VERMILION, label=text)
        top = max(top, min(_height(before), 3 * top))
    interval = posterior.quantile(np.array([0.025, 0.975]))
    ax.plot(interval, [-0.04 * top] * 2, color=style.INK, solid_capstyle="butt", linewidth=2)
    ends = np.where(np.abs(interval) < 1e-6 * np.ptp(interval), 0.0, interval)
    text = "mean {} (95%: {} to {})".format(*(number(x, 3) for x in (posterior.mean(), *ends)))
    ax.plot(posterior.mean(), -0.04 * top, "o-", color=style.INK, mfc="white", label=text)
    ax.set_ylim(-0.08 * top, 1.45 * top)
    _finish(ax, ax, name, edges, after)
    ax.spines["left"].set_visible(False)
    style.title(ax, f"After {_seen(fit)}")
    return ax


def _seen(fit: Fit | Risk) -> str:
    totals, by_class = fit.patterns.summary(), fit.patterns.by_class[0]
    if is_book(fit):
        return counted(totals["policies"], "policy", "policies")
    sizes = f", {by_class[-1]:,} large," if by_class.any() else ""
    if sizes and fit.sizes.is_numbered:
        sizes = f" ({' + '.join(map(str, by_class))} by class)"
    return f"{counted(totals['claims'], 'claim')}{sizes} in {counted(totals['exposure'], 'period')}"


def draws_over_exact(fit: Fit, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A histogram of MCMC draws over the exact density.

    The strip below has each bar's gap from its exact probability, in Monte Carlo standard errors.
    About one bar in twenty leaves the band of ±2 by chance; `cross_check` gives the verdict.

    Parameters
    ----------
    fit
        A fit by MCMC.
    quantity
        As for `prior_posterior`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(2, rate=20), br.Beta(2, 10))
    >>> fit = br.fit(br.Experience(exposure=10, claims=3, large=1), prior, seed=1)
    >>> ax = draws_over_exact(fit)
    """
    scalars, margins = quantities.drawn(fit), _exact_margins(fit)
    name = quantities.choose(quantity, (name for name in scalars if name in margins))
    draws, exact = scalars[name], margins[name]
    is_log = _needs_log(exact)
    ends = np.concatenate([exact.quantile(_ENDS), np.quantile(draws, [0.01, 0.99])])
    is_log = is_log and ends.min() > 0
    edges, fine = (_edges(ends.min(), ends.max(), n, is_log, exact.support) for n in (30, 420))

    ax = style.prepared(ax, (6.4, 4))
    ax.set_xscale("log" if is_log else "linear")
    main, strip = style.two_panels(ax)
    counts, density = np.histogram(draws, edges)[0], _cells(exact.cdf, fine)
    bars = counts / draws.size * len(counts)
    _fill(main, edges, bars, f"{draws.size:,} draws", is_histogram=True, outline=style.PALE_BLUE)
    text = "exact" + _cut_off(density, fine, exact.cdf)
    main.plot(_middles(fine), density, color=style.INK, label=text)
    main.set_ylim(0, 1.2 * max(_height(density), _height(bars)))

    ess = effective_draws(draws)
    gaps = _gaps(draws, edges, _cells(exact.cdf, edges) / len(counts), ess)
    strip.axhspan(-2, 2, color=style.PALE_GREY, linewidth=0)
    strip.vlines(_middles(edges), 0, gaps, color=style.BLUE, linewidth=2.5)
    strip.axhline(0, color=style.GREY, linewidth=0.6)
    reach = max(4.0, 1.1 * np.abs(gaps).max())
    strip.set(ylim=(-reach, reach), ylabel="gap, s.e.")
    if reach < 6:
        strip.set_yticks([-2, 2])
    _finish(ax, main, name, edges, bars)
    z = mean_row(name, draws, exact.mean(), exact.std(), ess).z
    verdict = f"The means differ by {abs(z):.1f} standard errors"
    style.title(ax, verdict if ess >= MIN_ESS else f"Only {ess:,.0f} effective draws: no verdict")
    return ax


def _exact_margins(fit: Fit) -> dict[str, Any]:
    if fit.own_model and not fit.own_model.is_comparable:
        raise InputError("Your own model has no exact posterior. Plot its trace or ranks.")
    if fit.reference:
        return fit.reference.laws
    assert fit.population
    if reason := obstacle(fit.population):
        raise InputError(f"A model with {reason} has no exact posterior. Plot its trace or ranks.")
    if fit not in _MARGINS:
        blocks = hyperposterior(fit.population, fit.patterns)
        _MARGINS[fit] = {name: margin for block in blocks for name, margin in block.margins.items()}
    return _MARGINS[fit]


def _risk_laws(fit: Fit | Risk, name: str) -> tuple[Any, Any, bool]:
    """The prior if it is known, the posterior, and whether that is made of draws."""
    risk, prior = fit if isinstance(fit, Risk) else fit.condition(), None
    with suppress(InputError):  # A user's model need not tell what a new risk would claim.
        prior = risk.before.laws[name]
    is_drawn = isinstance(risk.pricing_prior, SampledPrior) and risk.patterns.fitted_as is not None
    return prior, risk.laws[name], is_drawn


def _book_laws(fit: BookFit, name: str) -> tuple[Any, Any, bool]:
    """The same for a parameter. A user's model has hyperpriors of its own, which are not known."""
    if fit.method in ("ml", "moments"):
        raise InputError(
            f"The method '{fit.method}' gives estimates and no posterior. Plot one policy, as in "
            "prior_posterior(fit.policy(book, id)), or fit with the method 'mcmc' or 'exact'."
        )
    if fit.run:
        support, draws = fit.population.reported(fit.draws)[name]
        positions = np.clip(support.unconstrain(draws), -700, 700)
        after = Margin.from_points(support, positions, np.full(len(positions), 1 / len(positions)))
    else:
        after = _exact_margins(fit)[name]
    law = next((p.hyperprior for p in fit.population.parameters() if p.name == name), None)
    return law if isinstance(law, Law) and not fit.own_model else None, after, fit.run is not None


def _needs_log(law: Any) -> bool:
    """True when a linear axis would press most of the law against zero."""
    low, middle, high = law.quantile(np.array([_ENDS[0], 0.5, _ENDS[1]]))
    return bool(
        law.support in (Support.POSITIVE, Support.UNIT) and low > 1e-300 and high > 8 * middle
    )


def _edges(low: float, high: float, count: int, is_log: bool, support: Support) -> Floats:
    if is_log:
        return np.geomspace(low, high, count + 1)
    margin = 0.15 * (high - low) or 0.1
    least = {Support.CORRELATION: -1, Support.REAL: -np.inf}.get(support, 0)
    most = 1 if support in (Support.UNIT, Support.CORRELATION) else np.inf
    return np.linspace(max(low - margin, least), min(high + margin, most), count + 1)


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def _cells(cdf: Any, edges: Floats) -> Floats:
    """The density on an axis of length 1. A mass at zero is in the first cell."""
    below = np.where(edges == 0, 0 if edges[0] == 0 else cdf(edges), cdf(edges))
    return np.diff(below) * (len(edges) - 1)


def _height(density: Floats) -> float:
    """The top of the curve, leaving out a spike at either end."""
    trim = max(1, len(density) // 40)
    inner = float(density[trim:-trim].max())
    return min(float(density.max()), 1.5 * inner) or 1.0


def _cut_off(density: Floats, edges: Floats, cdf: Any) -> str:
    """Words for the probability in a spike that the axes cannot hold."""
    limit, width = 1.5 * _height(density), (edges[-1] - edges[0]) / 40
    if edges[0] == 0 and (atom := float(cdf(1e-300))) > 0.005 and cdf(1e-100) < 1.001 * atom:
        return f": {atom:.0%} is exactly 0"
    if edges[0] == 0 and density[0] > limit:
        return f": {float(cdf(cut := float(f'{width:.1g}'))):.0%} is below {cut:g}"
    if edges[-1] == 1 and density[-1] > limit:
        return f": {1 - float(cdf(cut := 1 - float(f'{width:.1g}'))):.0%} is above {cut:g}"
    return ""


def _gaps(draws: Floats, edges: Floats, chances: Floats, ess: float) -> Floats:
    """As in the cross-check, an error is the larger of what the draws and the exact law imply."""
    from bayesrate.mcmc import compat

    cell = np.where(draws == edges[-1], len(chances), np.digitize(draws, edges)) - 1
    inside = (cell[..., None] == np.arange(len(chances))).astype(float)
    shares = inside.mean(axis=(0, 1))
    sizes = np.where(shares % 1 > 0, np.nan_to_num(compat.ess(inside, "mean"), nan=ess), ess)
    variance = np.maximum(shares * (1 - shares), chances * (1 - chances))
    return (shares - chances) / np.sqrt(np.maximum(variance, 1e-300) / np.maximum(sizes, 1))


def _fill(
    ax: Axes,
    edges: Floats,
    heights: Floats,
    text: str,
    is_histogram: bool,
    outline: str = style.BLUE,
) -> None:
    look: dict[str, Any] = {"facecolor": style.PALE_BLUE, "edgecolor": outline, "linewidth": 1.2}
    if is_histogram:
        ax.stairs(heights, edges, fill=True, label=text, **look)
    else:
        ax.fill_between(_middles(edges), heights, label=text, **look)


def _finish(ax: Axes, panel: Axes, name: str, edges: Floats, heights: Floats) -> None:
    is_log = ax.get_xscale() == "log"
    margin = 0 if is_log else 0.015 * (edges[-1] - edges[0])
    ax.set_xlim(edges[0] - margin, edges[-1] + margin)
    ax.set_xlabel(quantities.label(name) + (" (log scale)" if is_log else ""))
    style.plain_numbers(ax.xaxis)
    panel.set(yticks=[], ylabel="density")
    left, _, right = (part.max() for part in np.array_split(heights, 3))
    style.legend(panel, loc="upper left" if right > 0.6 * heights.max() > left else "upper right")
