"""What a claims record does to a price: along one history, and across a portfolio."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bayesrate.errors import InputError, caution
from bayesrate.experience.patterns import Patterns, collapse
from bayesrate.experience.record import ClassExperience, Experience
from bayesrate.fitting.bonus_malus import with_average_factors
from bayesrate.fitting.entry import RiskPrior, unchecked_fit
from bayesrate.fitting.fit import BookFit, Fit, is_book
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.sizes import AnyRecord, WeightsLike
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.specs import named
from bayesrate.priors.policies import rated_exposure
from bayesrate.report.plots import style
from bayesrate.report.wording import number

_MOST_LINES = 200


def history(
    prior: RiskPrior | Fit | Risk,
    records: Sequence[AnyRecord],
    principle: Principle | str = "net",
    weights: WeightsLike = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The premium, and under it the credibility factor, after each of a risk's `records`.

    Parameters
    ----------
    prior
        A prior, or a fit that supplies one.
    records
        An `Experience` or a `ClassExperience` for each period: its own claims, not a total.
    principle, weights
        As for `Risk.premium`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(2, rate=20), br.Beta(2, 10))
    >>> ax = history(prior, [br.Experience(1, claims) for claims in (0, 1, 0)])
    """
    periods: list[Any] = list(records)
    if {type(record) for record in periods} not in ({Experience}, {ClassExperience}):
        raise InputError(
            "records must be a list with an Experience for each period, or a ClassExperience."
        )
    totals = list(accumulate(periods))
    if isinstance(prior, RiskPrior):
        prior = unchecked_fit(totals[-1], prior, method="exact")
    if not hasattr(prior, "pricing_prior"):
        raise InputError(f"history needs a prior or a fit, not a {type(prior).__name__}.")
    ((name, principle),) = named([principle]).items()
    given, sizes = prior.pricing_prior, prior.sizes
    seen = [with_average_factors(sizes.pattern(total), given.tariff) for total in (None, *totals)]
    risks = [Risk(pricing_prior=given, patterns=each, sizes=sizes) for each in seen]
    credibility = [risk.credibility for risk in risks]
    caution(*prior.failures)
    time = np.array([each.exposure[0] for each in seen])
    premiums = np.array([risk.premium(principle, weights) for risk in risks])
    if not np.isfinite(premiums).any():
        raise InputError(f"Every {name} premium of this history is infinite. Choose another.")

    ax = style.prepared(ax, (6.4, 4))
    main, strip = style.two_panels(ax)
    main.plot(time, premiums, ".-", color=style.BLUE)
    if np.isfinite(premiums[0]):
        main.axhline(premiums[0], color=style.GREY, linestyle=":", label="a new policy")
    claims, large = np.array([(0, 0), *((r.claims, r.by_class[-1]) for r in periods)]).T
    top = f"in class {sizes.classes}" if sizes.is_numbered else "large"
    others = f"a claim, none {top}" if large.any() else "a claim"
    events = {
        others: ((claims > 0) & (large == 0), "o", "white"),
        f"a claim {top}" if sizes.is_numbered else "a large claim": (
            large > 0,
            "^",
            style.VERMILION,
        ),
    }
    for text, (when, marker, fill) in events.items():
        if when.any():
            main.plot(
                time[when], premiums[when], marker, color=style.INK, mfc=fill, ms=7, label=text
            )
    main.set(ylabel="premium", ylim=(0, 1.15 * premiums[np.isfinite(premiums)].max() or 1))
    style.plain_numbers(main.yaxis)
    if main.get_legend_handles_labels()[0]:
        style.legend(main)
    strip.fill_between(time, credibility, color=style.PALE_GREY)
    strip.plot(time, credibility, ".-", color=style.INK, linewidth=1)
    strip.set(ylim=(0, 1.05), yticks=[0, 0.5, 1], ylabel="credibility")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="periods insured", xlim=np.array([-0.02, 1.02]) * (time[-1] or 1))
    style.title(ax, f"The next premium ({style.literal(name, 30)}), as the record grows")
    return ax


def shrinkage(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """A line from each policy's own claim frequency to its estimate, darker with credibility.

    Policies with one record share a line, and at most 200 are drawn. With rating factors,
    exposure is restated as that of the average policy, so that one mean serves all.

    Parameters
    ----------
    fit
        A portfolio's fit.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> ax = shrinkage(br.fit(br.datasets.french_counts(), method="moments"))
    """
    if not is_book(fit):
        raise InputError("Shrinkage is across a portfolio. For one risk, plot its history.")
    mean, records = float(fit.condition().moments.frequency), _spread_records(fit)
    posteriors = list(fit.pricing_prior.condition(with_average_factors(records, fit.tariff)))
    estimate = np.concatenate([each.moments.frequency for each in posteriors])
    credibility = np.concatenate([each.credibility for each in posteriors])
    own = records.claims / records.exposure

    ax = style.prepared(ax, (6.4, 4))
    # Linear up to about the mean, so that no claims has a place, and logarithmic above.
    knee = 10 ** np.round(np.log10(mean))
    ax.set_yscale("symlog", linthresh=knee, linscale=0.8)
    order = np.argsort(credibility)
    lines = LineCollection(
        [[(0, own[k]), (1, estimate[k])] for k in order],
        array=credibility[order],
        cmap=colors.ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 256))),
        norm=colors.Normalize(0, credibility.max()),
        linewidths=0.8,
    )
    ax.add_collection(lines)
    for side, values in enumerate((own, estimate)):
        ax.plot(np.full(len(values), side), values, "_", color=style.INK, markersize=7, mew=0.7)
    ax.axhline(mean, color=style.VERMILION, linestyle="--", label=f"mean, {number(mean, 3)}")
    ax.set_xticks([0, 1], ["own record", "estimate"])
    ax.set(xlim=(-0.08, 1.08), ylim=(-0.08 * knee, 1.5 * max(own.max(), estimate.max(), knee)))
    ax.set_ylabel("claims per period" + (", at average factors" if fit.tariff.formulas else ""))
    style.plain_numbers(ax.yaxis)
    ax.spines["bottom"].set_visible(False)
    ax.tick_params(axis="x", length=0, labelsize="medium")
    bar = ax.figure.colorbar(lines, ax=ax, label="credibility", aspect=30, pad=0.03)
    bar.ax.tick_params(labelsize="small")
    bar.ax.spines[:].set_visible(False)
    style.legend(ax, loc="upper right")
    style.title(ax, "Each record is pulled towards the mean")
    return ax


def _spread_records(fit: BookFit) -> Patterns:
    """Distinct records, thinned evenly within each claim count so that rare counts stay."""
    centre = {name: np.mean(column, axis=0, keepdims=True) for name, column in fit.draws.items()}
    exposure = rated_exposure(centre, fit.patterns)[:, 0]
    records = collapse(replace(fit.patterns, exposure=exposure, rating=None))[0]
    usable = np.flatnonzero((records.exposure > 0) & (records.weight > 0))
    usable = usable[np.lexsort((records.exposure[usable], records.claims[usable]))]
    groups = np.split(usable, np.flatnonzero(np.diff(records.claims[usable])) + 1)
    each = max(2, _MOST_LINES // len(groups))
    kept = _thinned(np.concatenate([_thinned(group, each) for group in groups]), _MOST_LINES)
    return Patterns(**{name: column[kept] for name, column in records.arrays().items()})


def _thinned(items: Any, most: int) -> Any:
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
