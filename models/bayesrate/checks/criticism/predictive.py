"""Prior and posterior predictive checks on the table of (claims, large claims)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.checks.criticism.cells import Cells
from bayesrate.checks.criticism.replicas import Replicator
from bayesrate.display import Displayed
from bayesrate.errors import InputError, caution, whole
from bayesrate.fitting.class_risk_fit import ClassFitted
from bayesrate.fitting.methods.effect_remarks import wide_factor_remarks
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.risk_fit import RiskFit, SampledRiskFit
from bayesrate.fitting.simulation import hyperprior_draws
from bayesrate.fitting.user_model.pricing import NO_NEW_POLICY, UserModel
from bayesrate.priors.policies import count_draws, select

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
    """

    table: pd.DataFrame
    p_value: float
    kind: str
    replicas: int

    @property
    def ok(self) -> bool:
        return self.p_value >= LEAST_P_VALUE

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        names = "ok", "p_value", "kind", "replicas"
        return {name: getattr(self, name) for name in names} | {
            "rows": self.table.to_dict("records")
        }

    def _headline(self) -> str:
        bound = "≤" if self.p_value <= 4 / self.replicas else "="
        text = (
            f"{self.kind.capitalize()} predictive check {'passed' if self.ok else 'FAILED'}: "
            f"p {bound} {self.p_value:.2g} from {self.replicas:,} replicas"
        )
        if self.ok or self.table["observed"].sum() == 1:
            return f"{text}."
        gaps = _deviance(self.table["observed"].to_numpy(), self.table["expected"].to_numpy())
        worst = self.table.iloc[np.lexsort([-gaps, self.table["p_value"]])[0]]
        return (
            f"{text}. The worst cell is {worst['claims_label']} claims, {worst['large_label']} "
            f"large: {worst['observed']:,} policies against {worst['expected']:,.1f} expected."
        )

    def _table(self) -> pd.DataFrame:
        shown = self.table.drop(columns=["claims", "large"]).round({"expected": 2, "p_value": 3})
        shown["expected"] = shown["expected"].map("{:.2f}".format)
        return shown.set_index(["claims_label", "large_label"]).rename_axis(["claims", "large"])


def predictive_check(fit: Any, *, prior: bool = False, seed: int = 0) -> PredictiveCheck:
    """Ask whether the fitted model could have produced the claims that it was fitted to.

    A portfolio is repeated with the same exposures and factors, and a new θ for each policy. One
    risk repeats its exposure with θ from its posterior. With `prior`, the parameters come from the
    hyperpriors, or θ from the risk's prior. The check fails when p is below 0.01.

    Examples
    --------
    >>> import bayesrate as br
    >>> careful = br.Prior(br.Gamma(20, rate=200), br.Beta(1, 9))
    >>> fit = br.fit(br.Experience(exposure=5, claims=9, large=1), careful, method="exact")
    >>> predictive_check(fit, prior=True).ok
    False
    """
    rng = np.random.default_rng(whole("seed", seed))
    if getattr(fit, "user_model", None):
        return _forecast_check(fit.user_model, prior, rng)
    if isinstance(fit, PortfolioFit):
        return _portfolio_check(fit, prior, rng)
    if isinstance(fit, RiskFit):
        return _risk_check(fit, prior, rng)
    if isinstance(fit, ClassFitted):
        fit.refuse()
    raise InputError(
        "A predictive check needs the result of fit or load, with large and small claims or "
        f"counts alone, not a {type(fit).__name__}."
    )


def _portfolio_check(fit: PortfolioFit, prior: bool, rng: np.random.Generator) -> PredictiveCheck:
    book = Replicator(fit.population, fit.patterns)
    values = hyperprior_draws(fit.population, fit.tariff, _DRAWS, rng) if prior else fit.draws
    for message in wide_factor_remarks(fit.population, fit.tariff, 10) if prior else []:
        caution(message)
    chosen = np.linspace(0, count_draws(values) - 1, min(count_draws(values), _DRAWS)).astype(int)
    repeats = (_REPLICAS if len(book.fleets) <= 5000 else _DRAWS) // len(chosen)
    at_once = max(1, 1_000_000 // max(len(book.fleets), 1))
    batches = np.diff([*range(0, repeats, at_once), repeats])
    means, tables = zip(
        *(book.tables(select(values, [k]), size, rng) for k in chosen for size in batches),
        strict=True,
    )
    expected = np.average(means, axis=0, weights=list(map(len, tables)))
    observed = book.cells.count(fit.patterns.claims, fit.patterns.large, fit.patterns.weight)
    replicas = np.concatenate(tables)
    # The floor is for a cell that no simulated policy reached.
    least = 0.5 / len(replicas) if len(book.fleets) else 1e-12
    kind = "prior" if prior else "posterior" if len(chosen) > 1 else "plug-in"
    return _judged(book.cells, observed, expected, replicas, least, kind)


def _forecast_check(model: UserModel, prior: bool, rng: np.random.Generator) -> PredictiveCheck:
    """Repeat each policy's exposure with the claims that a user's model forecasts for it."""
    forecast, records = model.before if prior else model.forecast, model.records
    if forecast is None:
        raise InputError(NO_NEW_POLICY)
    outcomes = forecast.claims(records.exposure, _RISK_REPLICAS // len(records), rng)
    claims, has_sizes = outcomes.sum(axis=2), outcomes.shape[2] > 1
    known = (records.weight @ records.by_class).sum() / np.maximum(
        records.weight @ records.claims, 1
    )
    large = rng.binomial(outcomes[..., -1], known * has_sizes)
    seen = records.claims, records.large * has_sizes
    if len(records) == 1:
        end = max(int(np.quantile(claims, 0.995)), int(seen[0].max())) + 1
        cells = Cells.around(claims[:, 0], large[:, 0], np.ones(len(claims)), end)
    else:
        cells = Cells.around(*seen, records.weight, int(seen[0].max()) + 1)
    cell, is_single = cells.find(claims, large), records.weight == 1
    chosen = cell[:: max(1, len(cell) // (_REPLICAS if len(records) > 1 else _RISK_REPLICAS))]
    replicas = np.array(
        [np.bincount(row[is_single], minlength=len(cells)) for row in chosen], float
    )
    for row in np.flatnonzero(~is_single):
        chances = np.bincount(cell[:, row], minlength=len(cells)) / len(cell)
        replicas += rng.multinomial(round(records.weight[row]), chances, len(replicas))
    observed, kind = cells.count(*seen, records.weight), "prior" if prior else "posterior"
    return _judged(cells, observed, replicas.mean(axis=0), replicas, 0.5 / len(replicas), kind)


def _judged(
    cells: Cells, observed: Floats, expected: Floats, replicas: Floats, least: float, kind: str
) -> PredictiveCheck:
    gaps = _deviance(np.vstack([observed, replicas]), np.maximum(expected, least))
    distance = (gaps / np.maximum(gaps[1:].mean(axis=0), 1)).sum(axis=1)
    table = _table(cells, observed, expected, replicas)
    return PredictiveCheck(table, float(np.mean(distance >= distance[0])), kind, len(replicas))


def _risk_check(fit: RiskFit, prior: bool, rng: np.random.Generator) -> PredictiveCheck:
    """One record is judged by its tails: that of its claims, and that of its large ones."""
    record = fit.record
    if isinstance(fit, SampledRiskFit) and not prior:
        frequencies, shares = (draws.ravel() for draws in fit.draws)
        chosen = rng.integers(len(shares), size=_RISK_REPLICAS)
    else:
        nodes = (fit.before if prior else fit).theta.nodes(finer=(4, 4))
        frequencies, shares = nodes.frequency, nodes.large_share
        chosen = rng.choice(len(shares), _RISK_REPLICAS, p=nodes.mass)
    claims = rng.poisson(np.minimum(record.exposure * frequencies[chosen], 1e9))
    sized = record.large + record.small
    tails = [_two_sided(record.claims, claims)]
    if sized:
        tails.append(_two_sided(record.large, rng.binomial(sized, shares[chosen])))
    large = rng.binomial(claims, shares[chosen] * (sized / record.claims if record.claims else 1))
    end = max(int(np.quantile(claims, 0.995)), record.claims) + 1
    cells = Cells.around(claims, large, np.ones(len(claims)), end)
    replicas = np.eye(len(cells))[cells.find(claims, large)]
    table = _table(cells, cells.count([record.claims], [record.large]), replicas.mean(0), replicas)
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
