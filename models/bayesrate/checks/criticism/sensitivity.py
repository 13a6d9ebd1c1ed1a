"""How premiums move with the prior, the threshold and the loading."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from bayesrate.arrays import Floats
from bayesrate.checks.replication.executors import Workers
from bayesrate.checks.replication.runner import replicate
from bayesrate.errors import InputError, caution, finite, positive
from bayesrate.exact.population.hyperposterior import obstacle
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.selection import with_threshold
from bayesrate.fitting.bonus_malus import with_average_factors
from bayesrate.fitting.entry import unchecked_fit
from bayesrate.fitting.fit import is_book
from bayesrate.fitting.methods.own_families import prepared
from bayesrate.fitting.pricing import price_patterns
from bayesrate.fitting.pricing_priors.code import given_prior
from bayesrate.fitting.protocols import PricingPrior
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.sizes import AnyRecord, Sizes, WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.specs import as_principle, named
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior

BOOK = "book average"


def sensitivity(
    data: AnyRecord | Portfolio,
    priors: Any = None,
    principles: Any = "net",
    weights: WeightsLike = None,
    *,
    thresholds: Iterable[float] | None = None,
    loadings: Iterable[float] | None = None,
    records: Mapping[str, AnyRecord | None] | None = None,
    policies: Iterable[object] = (),
    horizon: float = 1.0,
    kind: Kind = "predictive",
    method: str | None = None,
    seed: int = 0,
    executor: Workers = 1,
    progress: bool = True,
    **sampling: Any,
) -> xr.DataArray:
    """Premiums under every combination of some priors, thresholds and loadings.

    Parameters
    ----------
    data, priors
        An `Experience` with `Prior`s; or a `Portfolio` with `Population`s to fit, fits already
        made, or given `Prior`s. A list, or a dict by name. A portfolio's default is gamma and beta.
    principles, weights, horizon, kind
        What to price, as for `PortfolioFit.price`.
    thresholds
        For a portfolio with claim amounts. Each gets its own fit, and its own default weights.
    loadings
        Values for each principle that is named without one, such as ``"sd"`` or ``br.Wang``.
    records, policies
        For a portfolio, what to price beside the mean of its own policies: records by name, with
        average rating factors (by default a new policy), and ids of its policies.
    method, **sampling
        How to fit a `Population`. The default is "exact" where that is possible, else "mcmc", or
        "importance" for a SciPy family.
    seed, executor, progress
        Where the priors and thresholds are worked on: see `replicate`.

    Returns
    -------
    xarray.DataArray
        By prior, threshold, risk, principle and loading, less those that do not apply.

    Examples
    --------
    >>> import bayesrate as br
    >>> priors = {"vague": br.Prior(br.Gamma(1, 1), br.Beta(1, 9)),
    ...           "firm": br.Prior(br.Gamma(20, 20), br.Beta(1, 9))}
    >>> table = sensitivity(br.Experience(5, 10), priors, "expected-value", loadings=[0, 0.5])
    >>> table.sel(principle="expected-value").values.round(3).tolist()
    [[1.833, 2.75], [1.2, 1.8]]
    """
    has_policies = isinstance(data, Portfolio)
    if not has_policies and not isinstance(data, AnyRecord):
        raise InputError(
            f"The data must be an Experience or a Portfolio, not {type(data).__name__}."
        )
    ids = list(map(str, [policies] if isinstance(policies, str | int) else policies))
    if not has_policies and (thresholds is not None or records or ids):
        raise InputError("thresholds, records and policies need a Portfolio, not one Experience.")
    if records is None:
        records = {"new policy": None} if has_policies else {}
    if not isinstance(records, Mapping) or not all(
        isinstance(r, AnyRecord | None) for r in records.values()
    ):
        raise InputError("records must be a dict from names to Experience records.")
    levels, steps = _axis("thresholds", thresholds, positive), _axis("loadings", loadings, finite)
    chosen, grid = _named_priors(priors, data, levels), _principle_grid(principles, steps)
    if (method or sampling) and not any(isinstance(p, Population) for p in chosen.values()):
        option = next(iter(sampling), "method")
        raise InputError(f"'{option}' is no option here, as there is no Population to fit.")
    flat = {f"{name} {k}": each for name, row in grid.items() for k, each in enumerate(row)}
    task = _Task(
        data, dict(records), _positions(data, ids), flat, weights, horizon, kind, method, sampling
    )
    splits: Sequence[float | None] = levels if levels else (None,)
    results = replicate(
        task, product(chosen.values(), splits), seed=seed, executor=executor, progress=progress
    )
    axes: dict[str, Sequence[Any]] = {
        "prior": list(chosen),
        "threshold": levels,
        "risk": [BOOK, *records, *(f"policy {id}" for id in ids)] if has_policies else [],
        "principle": list(grid),
        "loading": steps,
    }
    axes = {name: labels for name, labels in axes.items() if labels}
    premiums = results["premium"].reshape([len(labels) for labels in axes.values()])
    table = xr.DataArray(premiums, axes, list(axes), "premium", {"kind": kind, "horizon": horizon})
    outer = [name for name in axes if name in ("prior", "threshold")]
    for name in ("large_weight", "small_weight", "converged"):
        table.coords[name] = outer, results[name].reshape(premiums.shape[: len(outer)])
    caution(*(failure for prior in chosen.values() for failure in getattr(prior, "failures", ())))
    labels = product(chosen, splits)
    for (name, level), converged in zip(labels, results["converged"], strict=True):
        if not converged:
            where = f" at the threshold {level:g}" if level else ""
            message = f"The draws of '{name}'{where} failed their diagnostics. Raise draws."
            caution(message)
    return table


@dataclass(frozen=True, eq=False)
class _Task:
    """Prices one prior at one threshold, by (risk, principle and loading)."""

    data: AnyRecord | Portfolio
    records: dict[str, AnyRecord | None]
    positions: list[int]
    principles: dict[str, Principle]
    weights: WeightsLike
    horizon: float
    kind: Kind
    method: str | None
    sampling: dict[str, Any]

    def __call__(self, case: tuple[Any, float | None], rng: np.random.Generator) -> dict[str, Any]:
        (prior, threshold), data = case, self.data
        if isinstance(data, Portfolio) and threshold is not None:
            data = with_threshold(data, threshold)
        if isinstance(prior, Population):
            method = self.method or (_usual_method(prior))
            settings = {"seed": int(rng.integers(2**31)), "progress": False} | self.sampling
            prior = unchecked_fit(data, prior, method=method, **settings)  # type: ignore[arg-type]
        pricing_prior, sizes = _prior_and_sizes(prior, data)
        terms = Terms(sizes.severities(self.weights), self.horizon, self.kind)
        rows: list[Floats] = []
        records: list[Any] = [data]
        if isinstance(data, Portfolio):
            rows, records = self._book(pricing_prior, sizes, data, terms), [*self.records.values()]
        rows[1:1] = [self._record(pricing_prior, sizes, record) for record in records]
        verdict = getattr(prior, "diagnostics", None), getattr(prior, "importance", None)
        return {
            "premium": np.array(rows, dtype=float),
            "large_weight": terms.amounts[-1],
            "small_weight": terms.amounts[0],
            "converged": all(each is None or each.ok for each in verdict),
        }

    def _book(
        self, prior: PricingPrior, sizes: Sizes, book: Portfolio, terms: Terms
    ) -> list[Floats]:
        patterns, index = prior.patterns_of(sizes.split(book))
        by_principle = price_patterns(prior, sizes, patterns, self.principles, terms)[1]
        premiums = np.transpose([*by_principle.values()])
        return [np.average(premiums, 0, patterns.weight), *premiums[index[self.positions]]]

    def _record(self, prior: PricingPrior, sizes: Sizes, record: Any) -> Floats:
        patterns = with_average_factors(sizes.pattern(record), prior.tariff)
        risk = Risk(pricing_prior=prior, patterns=patterns, sizes=sizes)
        terms: dict[str, Any] = {
            "weights": self.weights,
            "horizon": self.horizon,
            "kind": self.kind,
        }
        return np.array([risk.premium(each, **terms) for each in self.principles.values()])


def _usual_method(population: Population) -> str:
    if not obstacle(population):
        return "exact"
    codes = [density.require_code() for density in prepared(population).own_densities().values()]
    return "mcmc" if all(code.is_pymc for code in codes) else "importance"


def _prior_and_sizes(prior: Any, data: AnyRecord | Portfolio) -> tuple[PricingPrior, Sizes]:
    if not isinstance(data, Portfolio):
        given = given_prior(prior, data)
        return given, Sizes.of_record(data, given.classes)
    if not is_book(prior):
        given = given_prior(prior)
        return given, Sizes.of_book(data.source, given.classes)
    source = prior.sizes.split(data).source
    if prior.sizes.learned:
        return prior.pricing_prior, prior.sizes
    return prior.pricing_prior, Sizes.of_book(
        source, prior.sizes.classes, prior.population.thresholds
    )


def _axis(name: str, values: Any, check: Any) -> list[float]:
    if values is None:
        return []
    numbers = [check(f"Each of {name}", v) for v in (values if np.iterable(values) else [values])]
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError(f"{name} must hold at least one number, and none twice.")
    return numbers


def _positions(data: Any, ids: list[str]) -> list[int]:
    positions = data.ids.astype(str).get_indexer(ids).tolist() if ids else []
    if -1 in positions:
        raise InputError(f"The book has no policy '{ids[positions.index(-1)]}'.")
    return positions


def _named_priors(priors: Any, data: Any, thresholds: list[float]) -> dict[str, Any]:
    has_policies = isinstance(data, Portfolio)
    if priors is None and has_policies:
        priors = Population() if data.patterns.has_sizes else Population(share=None)
    if not isinstance(priors, Mapping):
        listed = list(priors) if np.iterable(priors) and not isinstance(priors, str) else [priors]
        names = [str(getattr(prior, "population", prior)) for prior in listed]
        if len(set(names)) < len(names):
            names = [f"{k}: {name}" for k, name in enumerate(names, 1)]
        priors = dict(zip(names, listed, strict=True))
    if not priors:
        raise InputError("priors must hold at least one prior.")
    given = (Prior, JointPrior) if has_policies else (Prior, JointPrior, ClassPrior)
    for prior in priors.values():
        learned = has_policies and (isinstance(prior, Population) or is_book(prior))
        if not learned and not isinstance(prior, given):
            more = ", a Population or a portfolio's fit" if has_policies else " for one risk"
            raise InputError(f"Each prior must be a Prior{more}, not {type(prior).__name__}.")
        if thresholds and not isinstance(prior, Population):
            raise InputError(
                "A given prior or a finished fit describes the large share at one threshold only. "
                "To vary the threshold, give a Population, which is fitted at each."
            )
        if thresholds and prior.thresholds:
            raise InputError(
                "A Population with several classes has thresholds of its own. To vary them, give "
                "one Population for each choice."
            )
        if is_book(prior):
            prior.sizes.split(data)  # This refuses a book that was split at another threshold.
    return {str(name): prior for name, prior in priors.items()}


def _principle_grid(principles: Any, loadings: list[float]) -> dict[str, list[Principle]]:
    """By name, each principle at each loading. A complete one, such as net, stays as it is."""
    if not loadings:
        return {name: [principle] for name, principle in named(principles).items()}
    if isinstance(principles, str) or callable(principles):
        principles = [principles]
    given = (
        principles.items() if isinstance(principles, Mapping) else [(None, p) for p in principles]
    )
    grid: dict[str, list[Principle]] = {}
    complete: Any = {}
    for name, each in given:
        each = getattr(each, "name", each) if isinstance(each, type) else each
        if isinstance(each, str) and ":" not in each and each.strip().lower() != "net":
            grid[name or each] = [as_principle(f"{each}:{loading!r}") for loading in loadings]
        else:
            complete[name or len(complete)] = each
    if not grid:
        raise InputError("loadings need a principle that is named without one, such as 'sd'.")
    fixed = (
        named(complete if isinstance(principles, Mapping) else complete.values())
        if complete
        else {}
    )
    return {name: [principle] * len(loadings) for name, principle in fixed.items()} | grid
