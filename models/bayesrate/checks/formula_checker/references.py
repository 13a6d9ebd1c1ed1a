"""What a formula should equal, from the prior's density and the likelihood alone.

No value here comes from a conjugate closed form, so those can be put to the test as well.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayesrate.checks.formula_checker.cases import Case
from bayesrate.errors import InputError
from bayesrate.exact.posterior.code_posterior import CodePosterior, StoredPosterior
from bayesrate.exact.posterior.family_posterior import FamilyPosterior
from bayesrate.exact.posterior.moments import cumulant
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, TailRates
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.exact.quadrature.rules import DEPTH
from bayesrate.mcmc.diagnostics import diagnose
from bayesrate.mcmc.settings import Sampling
from bayesrate.premiums.premium import KINDS
from bayesrate.premiums.principles import require_moment_formula
from bayesrate.premiums.specs import as_principle
from bayesrate.premiums.table import apply
from bayesrate.premiums.weights import Weights
from bayesrate.priors.law import Support
from bayesrate.priors.prior import Prior

Quantity: TypeAlias = Callable[["Integrated", Weights], float]

BATCHES = 20


class Reference(NamedTuple):
    """A value, and the spread of its quadrature rules or its Monte Carlo standard error."""

    value: float
    error: float


class Integrated(StoredPosterior):
    """A posterior whose every result is a sum over nodes. Higher levels go finer and farther."""

    makes_nodes = True

    def __init__(self, source: RiskPosterior, level: int = 0, draws: Nodes | None = None) -> None:
        self._source, self._level, self._draws = source, level, draws
        super().__init__(source.record, self._make(DEPTH, (1, 1)), 0.0, {})

    def _make(self, depth: float, finer: tuple[float, float]) -> Nodes:
        closer = 1.37**self._level
        return self._draws or self._source.nodes(
            depth + 8 * self._level, (closer * finer[0], closer * finer[1])
        )

    def nodes(self, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)) -> Nodes:
        return self._nodes if (depth, finer) == (DEPTH, (1, 1)) else self._make(depth, finer)

    def tail_rates(self) -> TailRates:
        return self._source.tail_rates()

    def expect(self, function: Callable[..., Any]) -> float:
        # θ is kept off 0 and 1 by a margin that moves with the level. If that matters to the
        # function, as it may to a logarithm, the levels disagree and the case is undecided.
        nodes, reach = self._nodes, min(0.7 + 0.1 * self._level, 1)
        frequency = np.exp(np.clip(nodes.log_frequency, -300 * reach, 150))[nodes.row]
        share = special.expit(np.clip(nodes.logit_splits[:, -1], -300 * reach, 36 * reach))[
            nodes.column
        ]
        frequency = np.where(nodes.frequency == 0, 0.0, frequency)
        with np.errstate(all="ignore"):
            return float(nodes.mass @ apply(function, frequency, share))


def _covariance(posterior: Integrated, _: Weights) -> float:
    moments = posterior.moments
    return posterior.expect(lambda f, s: (f - moments.frequency) * (s - moments.large_share))


def _no_loss(posterior: Integrated, weights: Weights, horizon: float) -> float:
    large, small = weights.large > 0, weights.small > 0
    return posterior.expect(lambda f, s: np.exp(-horizon * f * (large * s + small * (1 - s))))


def named_quantity(name: str, principle: Any, horizon: float) -> Quantity:
    if (name in KINDS) != (principle is not None):
        raise InputError(
            f"A principle goes with the quantities {', '.join(KINDS)}, and each of them needs "
            "one, as in check_formula(formula, 'plug_in', principle='sd:0.5')."
        )
    if principle is not None:
        return _premium(name, as_principle(principle), horizon)
    known: dict[str, Quantity] = {
        "frequency": lambda p, _: p.moments.frequency,
        "large_share": lambda p, _: p.moments.large_share,
        "frequency_variance": lambda p, _: p.moments.frequency_sd**2,
        "large_share_variance": lambda p, _: p.moments.large_share_sd**2,
        "covariance": _covariance,
        "mean": lambda p, w: horizon * p.moments.mean(w),
        "process_variance": lambda p, w: horizon * p.moments.process_variance(w),
        "predictive_variance": lambda p, w: p.moments.predictive_variance(w, horizon),
        "p_zero": lambda p, w: _no_loss(p, w, horizon),
    }
    if name not in known:
        raise InputError(
            f"Unknown quantity '{name}'. Choose from {', '.join([*known, *KINDS])}, or give a "
            "function of (frequency, large_share) for its posterior mean."
        )
    return known[name]


def _premium(kind: str, principle: Any, horizon: float) -> Quantity:
    if kind == "predictive":
        return lambda p, w: Predictive(p, w, horizon).premium(principle)
    premium = require_moment_formula(principle, f"The {kind} premium")
    if kind == "plug_in":
        return lambda p, w: premium(*(horizon * p.moments.cumulant_product(w, k) for k in (1, 2)))
    return lambda p, w: p.expect(
        lambda f, s: premium(*(horizon * cumulant(k, f, s, w) for k in (1, 2)))
    )


def _source(case: Case) -> RiskPosterior:
    record = Record.of(case.record)
    if isinstance(case.prior, Prior) and not case.prior.is_code:
        return FamilyPosterior(case.prior, record)
    from bayesrate.mcmc.models.risk import prior_density

    return CodePosterior(prior_density(case.prior, case.record), record)


def by_quadrature(case: Case, quantity: Quantity, levels: int) -> Reference:
    source = _source(case)
    values = [float(quantity(Integrated(source, k), case.weights)) for k in range(1, levels + 1)]
    spread = 0.0 if len(set(values)) == 1 else float(np.max(values) - np.min(values))
    if isinstance(source, CodePosterior) and math.isfinite(values[-1]):
        spread += source.error * abs(values[-1])  # Its nodes may be the same at every level.
    return Reference(values[-1], spread)


def by_mcmc(case: Case, quantity: Quantity, draws: int, seed: int) -> Reference:
    """The error is that of batch means. It is unknown if the sampler's diagnostics fail."""
    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.risk import risk_model

    settings = Sampling(draws=draws, seed=seed, progress=False)
    model = risk_model(case.record, case.prior, by_component=True)
    run, source = sample(model, settings), _source(case)
    frequency = Support.POSITIVE.unconstrain(run.posterior["frequency"].to_numpy().ravel())
    share = Support.UNIT.unconstrain(run.posterior["large_share"].to_numpy().ravel())

    def value(part: Any) -> float:
        positions = np.maximum(frequency[part], -1e30), np.clip(share[part, None], -700, 700)
        nodes = Nodes.scattered(*positions, np.zeros(len(positions[0])))
        return float(quantity(Integrated(source, 3, nodes), case.weights))

    whole = value(slice(None))
    if math.isinf(whole):
        return Reference(whole, 0.0)
    batches = [value(part) for part in np.array_split(np.arange(len(share)), BATCHES)]
    error = float(np.std(batches, ddof=1)) / math.sqrt(BATCHES)
    return Reference(whole, error if diagnose(run).ok else math.nan)
