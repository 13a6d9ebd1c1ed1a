"""Which model predicts a portfolio best, by leaving out one policy at a time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.checks.criticism.leave_one_out import Scores, leave_one_out
from bayesrate.display import Displayed
from bayesrate.errors import InputError, caution
from bayesrate.experience.patterns import Patterns, collapse
from bayesrate.fitting.fit import BookFit, is_book
from bayesrate.fitting.loading import load


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Models in order of how well they predict a policy that they were not fitted to.

    Attributes
    ----------
    table
        A row per model, the best first. `elpd` is the sum of the policies' log predictive
        probabilities, with its `se`. `elpd_diff` is that less the best model's, with `se_diff`.
        Where `paired` is false, `se_diff` is an upper bound. `p_loo` is the effective number of
        parameters, `max_pareto_k` the largest Pareto k, and `unreliable` the number of
        policies whose score cannot be trusted. `method` is "psis-loo", "quadrature" or "aic", and
        `converged` is false where a sampler failed its diagnostics.
    policies
        The number of policies that were scored.
    warnings
        Why any score or difference is in doubt.

    Examples
    --------
    >>> import bayesrate as br
    >>> book = br.datasets.sample_portfolio()
    >>> fits = {f: br.fit(book, frequency=f, method="exact") for f in ("gamma", "invgauss")}
    >>> br.compare(fits).table["method"].tolist()
    ['quadrature', 'quadrature']
    """

    table: pd.DataFrame
    policies: int
    warnings: tuple[str, ...] = ()

    @property
    def best(self) -> str:
        """The name of the model with the highest `elpd`."""
        return str(self.table.index[0])

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain numbers and text, as `bayesrate compare --json` prints it."""
        models = self.table.reset_index().to_dict("records")
        return {"models": models, "policies": self.policies, "warnings": list(self.warnings)}

    def _headline(self) -> str:
        rest = self.table.iloc[1:]
        # Under a gap of 4 the standard error is itself unreliable, and the models predict alike.
        close = rest.index[-rest["elpd_diff"] < np.maximum(2 * rest["se_diff"], 4)]
        verdict = "and clearly so"
        if len(close):
            verdict = f"but the data do not tell it from {' or '.join(map(repr, close))}"
        return f"The best model of these {self.policies:,} policies is '{self.best}', {verdict}."

    def _table(self) -> pd.DataFrame:
        shown = ["elpd", "elpd_diff", "se_diff", "p_loo", "max_pareto_k"]
        return self.table[shown].map("{:.2f}".format).replace("nan", "-")


def compare(*fits: Any) -> Comparison:
    """Rank fits of one portfolio by PSIS-LOO, leaving out one policy at a time.

    The score is elpd = Σ log p(record of policy i | the other policies), as in Vehtari, Gelman and
    Gabry (2017). A fit by "ml" or "moments" has no posterior, and is scored by its log-likelihood
    less its number of parameters. One by "exact" is left out on its quadrature nodes.

    Parameters
    ----------
    *fits
        The fits or their files: one by one, in a list, or in a dict by name.

    Returns
    -------
    Comparison
        The models, with the best first.

    Examples
    --------
    >>> import bayesrate as br
    >>> book = br.datasets.sample_portfolio()
    >>> fits = {f: br.fit(book, frequency=f, method="exact") for f in ("gamma", "lognormal")}
    >>> compare(fits).best
    'gamma'
    """
    named = _named(fits)
    _require_same_data(named)
    scores = {name: leave_one_out(fit) for name, fit in named.items()}
    rows = {name: _row(fit, scores[name]) for name, fit in named.items()}
    best = max(rows, key=lambda name: rows[name]["elpd"])
    for name, fit in named.items():
        ours, theirs, weight, paired = _pairs(
            fit, scores[name].elpd, named[best], scores[best].elpd
        )
        difference = rows[name]["elpd"] - rows[best]["elpd"]
        gap = {"elpd_diff": difference, "se_diff": _error_of_sum(ours - theirs, weight)}
        rows[name] = {"elpd": None} | gap | rows[name] | {"paired": paired}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    table = table.sort_values("elpd", ascending=False, kind="stable")
    notes = tuple(note for name, fit in named.items() for note in _doubts(name, fit, rows[name]))
    for note in notes:
        caution(note)
    return Comparison(table, named[best].data["policies"], notes)


def _named(fits: Any) -> dict[str, BookFit]:
    if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple):
        fits = fits[0]
    if len(fits) < 2:
        raise InputError("A comparison needs at least two fits of the same portfolio.")
    named: dict[str, BookFit] = {}
    for name, fit in fits.items() if isinstance(fits, Mapping) else ((None, f) for f in fits):
        if isinstance(fit, str | Path):
            name, fit = fit if name is None else name, load(fit)
        if not is_book(fit):
            raise InputError(
                f"{'Each fit' if name is None else name} must be the fit of a portfolio, not a "
                f"{type(fit).__name__}: a comparison leaves out one policy at a time. For one "
                "risk, use predictive_check with prior=True, or sensitivity."
            )
        if fit.learned is None:
            raise InputError(
                "A comparison scores the built-in likelihood, which your own model does not have. "
                "Use ArviZ's compare on the model's own log-likelihood."
            )
        label = base = str(fit.population if name is None else name)
        copies = 1
        while label in named:
            label = f"{base} ({(copies := copies + 1)})"
        named[label] = fit
    return named


def _require_same_data(fits: Mapping[str, BookFit]) -> None:
    known = [
        (name, ", ".join(f"{edge:.15g}" for edge in fit.sizes.thresholds))
        for name, fit in fits.items()
        if fit.sizes.thresholds
    ]
    for name, thresholds in known[1:]:
        if thresholds != known[0][1]:
            raise InputError(
                f"Fits with different thresholds cannot be compared: '{known[0][0]}' has "
                f"{known[0][1]} and '{name}' has {thresholds}. Fit both at one threshold, or "
                "use sensitivity to see what the threshold does to a premium."
            )
    (first, base), *others = fits.items()
    fingerprint = base.patterns.fingerprint()
    for name, fit in others:
        if fit.patterns.fingerprint() != fingerprint:
            raise InputError(
                f"Fits of different data cannot be compared: the records of '{first}' "
                f"({base.patterns.describe()}) are not those of '{name}' "
                f"({fit.patterns.describe()}). Fit both to the same files, with the same options."
            )
        if fit.sizes.classes != base.sizes.classes:
            raise InputError(
                f"Only one of '{first}' and '{name}' models the large claims, so they predict "
                "different data. Fit both with a share family, or both without."
            )


def _row(fit: BookFit, scores: Scores) -> dict[str, Any]:
    weight = fit.patterns.weight
    return {
        "elpd": float(weight @ scores.elpd),
        "se": _error_of_sum(scores.elpd, weight),
        "p_loo": float(weight @ (scores.fitted - scores.elpd)),
        "max_pareto_k": float(np.fmax.reduce(scores.pareto_k)),
        "unreliable": round(weight[scores.unreliable].sum()),
        "method": scores.method,
        "converged": fit.diagnostics is None or bool(fit.diagnostics.ok),
    }


def _error_of_sum(values: Floats, weight: Floats) -> float:
    return math.sqrt(weight @ (values - np.average(values, weights=weight)) ** 2)


def _pairs(
    fit: BookFit, ours: Floats, other: BookFit, theirs: Floats
) -> tuple[Floats, Floats, Floats, bool]:
    """Both fits' scores of the same policies, their weights, and whether that match is certain."""
    if fit.pairing and other.pairing and fit.pairing.digest == other.pairing.digest:
        return ours[fit.pairing.pattern], theirs[other.pairing.pattern], fit.pairing.weight, True
    if _same_patterns(fit.patterns, other.patterns):
        return ours, theirs, fit.patterns.weight, True
    # Only the records are shared. Among policies with one record, the match that differs most
    # sets one fit's highest scores against the other's lowest. Without factors there is no choice.
    records = [collapse(each.patterns)[1] for each in (fit, other)]
    orders = np.lexsort([ours, records[0]]), np.lexsort([-theirs, records[1]])
    ends = [
        np.cumsum(f.patterns.weight[order]) for f, order in zip((fit, other), orders, strict=True)
    ]
    cuts = np.union1d(*ends)
    at: list[Ints] = [
        order[np.searchsorted(end, cuts).clip(max=len(end) - 1)]
        for order, end in zip(orders, ends, strict=True)
    ]
    certain = (np.minimum(*map(np.bincount, records)) == 1).all()
    return ours[at[0]], theirs[at[1]], np.diff(cuts, prepend=0), bool(certain)


def _same_patterns(first: Patterns, second: Patterns) -> bool:
    def arrays(patterns: Patterns) -> list[Any]:
        rating = patterns.rating
        return [*patterns.arrays().values(), *(rating.arrays().values() if rating else [])]

    ours, theirs = arrays(first), arrays(second)
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


def _doubts(name: str, fit: BookFit, row: Mapping[str, Any]) -> Iterator[str]:
    if row["method"] == "aic":
        yield (
            f"'{name}' was fitted by {fit.method} and has no posterior. Its elpd is its "
            f"log-likelihood less its {row['p_loo']:.0f} parameters (Akaike's estimate), which "
            "holds for large portfolios. Fit by mcmc for PSIS-LOO."
        )
    if not row["converged"]:
        yield f"The draws of '{name}' failed their diagnostics, so its elpd cannot be trusted."
    if row["unreliable"]:
        k = row["max_pareto_k"]
        sign = "their weights are very uneven" if math.isnan(k) else f"Pareto k reaches {k:.2f}"
        yield (
            f"In '{name}', the scores of {row['unreliable']:,} of the policies may be too kind: "
            f"{sign}. Look for policies that sway the fit, such as one with very many claims."
        )
    if not row["paired"]:
        yield (
            f"The policies of '{name}' cannot be matched with the best model's, so its se_diff is "
            "an upper bound. Fits with different formulas are matched when both read the same "
            "rows in the same order, whole, and there are at most 2,000,000 policies."
        )
