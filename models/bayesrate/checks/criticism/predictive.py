"""Prior and posterior predictive checks on the table of (claims, large claims)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.checks.criticism.cells import Cells
from bayesrate.checks.criticism.replicas import Replicator, repeat_split
from bayesrate.display import Displayed
from bayesrate.errors import InputError, caution, whole
from bayesrate.fitting.fit import Fit
from bayesrate.fitting.methods.effect_remarks import wide_factor_remarks
from bayesrate.fitting.pricing_priors.families import LearnedPrior
from bayesrate.fitting.pricing_priors.forecast import ThetaDraws
from bayesrate.fitting.pricing_priors.sampled import NO_NEW_POLICY, SampledPrior
from bayesrate.fitting.traces import hyperprior_draws
from bayesrate.priors.policies import Values, count_draws, select
from bayesrate.priors.splits import split_counts

LEAST_P_VALUE = 0.01
_DRAWS, _REPLICAS, _RISK_REPLICAS = 200, 1000, 20_000


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Displayed):
    """The observed table of (claims, large claims) among tables that the model generates.

    Attributes
    ----------
    table
        A row per cell. `claims` and `large` are its least counts, and `claims_label` and
        `large_label` its ranges, such as "5+" or "any". Then come the `observed` and `expected`
        policies, a 95% interval from `lower` to `upper`, and the cell's two-sided `p_value`.
    p_value
        The chance of a table at least as far from the expected one as that observed.
    kind
        "posterior" or "prior"; "plug-in" where the fit has estimates and no posterior.
    replicas
        The number of tables that were generated.
    middle_classes
        With three or more size classes, `table` counts the top class as large. These are the
        checks of class 2, 3 and so on, each among the claims that are no larger. `p_value`
        covers all the tables.
    counts, counts_p_value
        `table` by the number of claims alone, which a rootogram draws, and its own p-value.

    Examples
    --------
    >>> import bayesrate as br
    >>> check = br.predictive_check(br.fit(br.datasets.sample_portfolio(), method="ml"))
    >>> check.ok, check.kind
    (True, 'plug-in')
    """

    table: pd.DataFrame
    p_value: float
    kind: str
    replicas: int
    middle_classes: tuple["PredictiveCheck", ...] = ()
    counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    counts_p_value: float = 1.0

    @property
    def ok(self) -> bool:
        """True unless the p-value is below 0.01."""
        return self.p_value >= LEAST_P_VALUE

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """The check as plain numbers and text, as `bayesrate check --json` prints it."""
        result = {name: getattr(self, name) for name in ("ok", "p_value", "kind", "replicas")}
        result["rows"] = self.table.to_dict("records")
        if self.middle_classes:
            result["middle_classes"] = [check.to_dict() for check in self.middle_classes]
        return result

    def _headline(self) -> str:
        bound = "≤" if self.p_value <= 4 / self.replicas else "="
        text = (
            f"{self.kind.capitalize()} predictive check {'passed' if self.ok else 'FAILED'}: "
            f"p {bound} {self.p_value:.2g} from {self.replicas:,} replicas"
        )
        if self.ok or self.table["observed"].sum() == 1:
            return f"{text}."
        table, cell = self.table, "{claims_label} claims, {large_label} large"
        for k, check in enumerate(self.middle_classes, 2):
            if check.p_value * (len(self.middle_classes) + 1) < LEAST_P_VALUE:
                table = check.table
                cell = f"{{claims_label}} claims up to class {k}, {{large_label}} in class {k}"
        worst = worst_cell(table)
        return (
            f"{text}. The worst cell is {cell.format(**worst)}: {worst['observed']:,} policies "
            f"against {worst['expected']:,.1f} expected."
        )

    def _table(self) -> pd.DataFrame:
        shown = self.table.drop(columns=["claims", "large"]).round({"expected": 2, "p_value": 3})
        shown["expected"] = shown["expected"].map("{:.2f}".format)
        return shown.set_index(["claims_label", "large_label"]).rename_axis(["claims", "large"])


def predictive_check(fit: Fit, *, prior: bool = False, seed: int = 0) -> PredictiveCheck:
    """Ask whether the fitted model could have produced the claims that it was fitted to.

    A portfolio is repeated with the same exposures and factors, and a new θ for each policy. One
    risk repeats its exposure with θ from its posterior. A model of your own repeats each policy
    with the claims that it declares (Gelman, Meng and Stern 1996).

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    prior
        Draw the parameters from the hyperpriors, or θ from the risk's prior.
    seed
        Of the simulated claims.

    Returns
    -------
    PredictiveCheck
        It fails when p is below 0.01.

    Examples
    --------
    >>> import bayesrate as br
    >>> careful = br.Prior(br.Gamma(20, rate=200), br.Beta(1, 9))
    >>> fit = br.fit(br.Experience(exposure=5, claims=9, large=1), careful, method="exact")
    >>> predictive_check(fit, prior=True).ok
    False
    """
    rng = np.random.default_rng(whole("seed", seed))
    if not hasattr(fit, "pricing_prior") or not hasattr(fit, "own_model"):
        raise InputError(
            f"A predictive check needs the result of fit or load, not a {type(fit).__name__}."
        )
    if written := fit.own_model and fit.own_model.pricing_prior:
        return _together(*_forecast_checks(written, prior, rng))
    if fit.learned:
        return _together(*_portfolio_checks(fit, fit.learned, prior, rng))
    return _risk_check(fit, prior, rng)


def worst_cell(table: pd.DataFrame) -> pd.Series:
    """The row with the least p-value, and among equals the one with the largest deviance."""
    gaps = _deviance(table["observed"].to_numpy(), table["expected"].to_numpy())
    return table.iloc[np.lexsort([-gaps, table["p_value"]])[0]]


def _together(top: PredictiveCheck, *middle: PredictiveCheck) -> PredictiveCheck:
    """One verdict on several tables, by Bonferroni's rule."""
    p_values = [check.p_value for check in (top, *middle)]
    return replace(top, p_value=min(len(p_values) * min(p_values), 1.0), middle_classes=middle)


def _portfolio_checks(
    fit: Fit, learned: LearnedPrior, prior: bool, rng: np.random.Generator
) -> Iterator[PredictiveCheck]:
    population, patterns, values = learned.population, fit.patterns, learned.draws
    if prior:
        values = hyperprior_draws(population, fit.tariff, _DRAWS, rng)
        caution(*wide_factor_remarks(population, fit.tariff, 10))
    chosen = np.linspace(0, count_draws(values) - 1, min(count_draws(values), _DRAWS)).astype(int)
    values = select(values, chosen)
    kind = "prior" if prior else "posterior" if len(chosen) > 1 else "plug-in"
    yield _top_class_check(Replicator(population, patterns), values, kind, rng)
    for split, (inside, below) in enumerate(split_counts(patterns.by_class)[:-1]):
        claims = inside + below
        cells = Cells.around(claims, inside, patterns.weight, int(claims.max()) + 1)
        replicas = repeat_split(population, values, patterns, split, cells, _REPLICAS, rng)
        observed = cells.count(claims, inside, patterns.weight)
        yield _judged(cells, observed, replicas.mean(axis=0), replicas, 0.5 / len(replicas), kind)


def _top_class_check(
    book: Replicator, values: Values, kind: str, rng: np.random.Generator
) -> PredictiveCheck:
    draws, patterns = count_draws(values), book.patterns
    repeats = (_REPLICAS if len(book.fleets) <= 5000 else _DRAWS) // draws
    # With many tables, each needs a smaller p-value to fail, and so more replicas.
    repeats *= book.population.classes // 2 or 1
    at_once = max(1, 1_000_000 // max(len(book.fleets), 1))
    batches = np.diff([*range(0, repeats, at_once), repeats])
    means, tables = zip(
        *(book.tables(select(values, [k]), size, rng) for k in range(draws) for size in batches),
        strict=True,
    )
    expected = np.average(means, axis=0, weights=list(map(len, tables)))
    observed = book.cells.count(patterns.claims, patterns.large, patterns.weight)
    replicas = np.concatenate(tables)
    # The floor is for a cell that no simulated policy reached.
    least = 0.5 / len(replicas) if len(book.fleets) else 1e-12
    return _judged(book.cells, observed, expected, replicas, least, kind)


def _forecast_checks(
    model: SampledPrior, prior: bool, rng: np.random.Generator
) -> Iterator[PredictiveCheck]:
    """Repeat each policy's exposure with the claims that a user's model forecasts for it."""
    forecast, records = model.before if prior else model.forecast, model.records
    if forecast is None:
        raise InputError(NO_NEW_POLICY)
    outcomes = forecast.claims(records.exposure, _RISK_REPLICAS // len(records), rng)
    has_sizes, weight = outcomes.shape[2] > 1, records.weight
    known = (weight @ records.by_class).sum() / np.maximum(weight @ records.claims, 1)
    sized = rng.binomial(outcomes, known * has_sizes)
    tables = [((records.claims, records.large * has_sizes), (outcomes.sum(2), sized[..., -1]))]
    for seen, drawn in zip(split_counts(records.by_class), split_counts(sized)[:-1], strict=False):
        tables.append(((np.add(*seen), seen[0]), (np.add(*drawn), drawn[0])))
    for seen, drawn in tables:
        yield _among_outcomes(seen, drawn, weight, "prior" if prior else "posterior", rng)


def _among_outcomes(
    seen: tuple[Ints, Ints],
    drawn: tuple[Ints, Ints],
    weight: Floats,
    kind: str,
    rng: np.random.Generator,
) -> PredictiveCheck:
    """`seen` has the claims and large claims by policy, and `drawn` by (outcome, policy)."""
    (claims, large), is_one_risk = drawn, len(weight) == 1
    if is_one_risk:
        end = max(int(np.quantile(claims, 0.995)), int(seen[0].max())) + 1
        cells = Cells.around(claims[:, 0], large[:, 0], np.ones(len(claims)), end)
    else:
        cells = Cells.around(*seen, weight, int(seen[0].max()) + 1)
    cell, is_single = cells.find(claims, large), weight == 1
    chosen = cell[:: max(1, len(cell) // (_RISK_REPLICAS if is_one_risk else _REPLICAS))]
    replicas = np.array(
        [np.bincount(row[is_single], minlength=len(cells)) for row in chosen], float
    )
    for row in np.flatnonzero(~is_single):
        chances = np.bincount(cell[:, row], minlength=len(cells)) / len(cell)
        replicas += rng.multinomial(round(weight[row]), chances, len(replicas))
    observed = cells.count(*seen, weight)
    return _judged(cells, observed, replicas.mean(axis=0), replicas, 0.5 / len(replicas), kind)


def _judged(
    cells: Cells, observed: Floats, expected: Floats, replicas: Floats, least: float, kind: str
) -> PredictiveCheck:
    whole = observed, expected, replicas
    claims, starts = np.unique(cells.claims, return_index=True)
    by_claims = [np.add.reduceat(part, starts, axis=-1) for part in whole]
    counts = _table(Cells(claims, 0 * claims), *by_claims).drop(columns=["large", "large_label"])
    p_value, counts_p_value = (_p_value(*parts, least=least) for parts in (whole, by_claims))
    table = _table(cells, *whole)
    return PredictiveCheck(table, p_value, kind, len(replicas), (), counts, counts_p_value)


def _p_value(observed: Floats, expected: Floats, replicas: Floats, *, least: float) -> float:
    gaps = _deviance(np.vstack([observed, replicas]), np.maximum(expected, least))
    distance = (gaps / np.maximum(gaps[1:].mean(axis=0), 1)).sum(axis=1)
    return float(np.mean(distance >= distance[0]))


def _risk_check(fit: Fit, prior: bool, rng: np.random.Generator) -> PredictiveCheck:
    """One record is judged by its tails: that of its claims, and that of each split by size."""
    assert fit.reference
    record = fit.reference.record
    if fit.run and not prior:
        theta = ThetaDraws.in_run(fit.run, fit.reference.sizes.classes)
        chosen = rng.integers(len(theta.frequency), size=_RISK_REPLICAS)
        frequency, shares = theta.frequency[chosen, 0], theta.shares[chosen, 0]
    else:
        risk = fit.reference.before if prior else fit.reference
        finer = (4, 4) if fit.sizes.classes <= 2 else (2, 1)
        frequency, shares = risk.theta.nodes(finer=finer).sample(_RISK_REPLICAS, rng)
    claims = rng.poisson(np.minimum(record.exposure * frequency, 1e9))
    tails = [_two_sided(record.claims, claims)]
    by_split = zip(split_counts(record.by_class), split_counts(shares), strict=False)
    for (inside, below), (share, lower_share) in by_split:
        if inside + below:
            chance = share / np.maximum(share + lower_share, 1e-300)
            tails.append(_two_sided(inside, rng.binomial(inside + below, chance)))
    known = sum(record.by_class) / record.claims if record.claims else 1
    large = rng.binomial(claims, shares[:, -1] * known * (shares.shape[1] > 1))
    end = max(int(np.quantile(claims, 0.995)), record.claims) + 1
    cells = Cells.around(claims, large, np.ones(len(claims)), end)
    replicas = np.eye(len(cells))[cells.find(claims, large)]
    observed = cells.count([record.claims], [record.by_class[-1]])
    table = _table(cells, observed, replicas.mean(axis=0), replicas)
    p_value = min(float(len(tails) * min(tails)), 1.0)
    return PredictiveCheck(table, p_value, "prior" if prior else "posterior", len(claims))


def _deviance(counts: Floats, expected: Floats) -> Floats:
    return 2 * special.kl_div(counts, expected)


def _two_sided(observed: Any, replicas: Any) -> Any:
    tail = np.minimum((replicas <= observed).sum(axis=0), (replicas >= observed).sum(axis=0))
    return np.minimum(2 * (tail + 1) / (len(replicas) + 1), 1.0)


def _table(cells: Cells, observed: Floats, expected: Floats, replicas: Floats) -> pd.DataFrame:
    lower, upper = np.quantile(replicas, [0.025, 0.975], axis=0, method="inverted_cdf")
    return cells.frame().assign(
        observed=np.round(observed).astype(np.int64),
        expected=expected,
        lower=lower.astype(np.int64),
        upper=upper.astype(np.int64),
        p_value=_two_sided(observed, replicas),
    )
