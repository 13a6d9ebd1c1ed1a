"""Learning the severities. They share no parameter with the claim counts, so any fit will do."""

from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from bayesrate.errors import InputError, caution
from bayesrate.exact.tail.likelihood import LEAST_REGULAR_SHAPE, maximum_likelihood
from bayesrate.exact.tail.posterior import retained, tail_posterior
from bayesrate.experience.parts import Parts
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.amounts.learned import LearnedAmounts, Tail
from bayesrate.fitting.amounts.observed import by_class, checked_tail, claims_of, rounded
from bayesrate.mcmc.settings import Run
from bayesrate.premiums.severity.pareto import RULED_OUT, Excesses, ShapePosterior

SEVERITIES = ("fixed", "empirical", "pareto")
_NAMES = ("tail_shape", "tail_scale")
_TAILS = np.array([0.025, 0.975])


@dataclass(frozen=True, eq=False)
class Learning:
    """What a fit gains: amounts, warnings, rows of its parameters, and more draws in its run."""

    amounts: LearnedAmounts
    notes: list[str]
    rows: dict[str, list[float]] = field(default_factory=dict)
    run: Run | None = None
    log_likelihood: float | None = None


@dataclass(frozen=True, eq=False)
class AmountData:
    """A book's amounts, checked before the long fit of its claim counts begins."""

    observed: LearnedAmounts
    excesses: Excesses | None
    notes: list[str]

    @classmethod
    def of(
        cls,
        book: Portfolio | Parts[Portfolio],
        severity: str,
        count: int,
        thresholds: tuple[float, ...],
    ) -> "AmountData | None":
        """For `count` size classes. It is None for fixed weights, which have nothing to learn."""
        if severity not in SEVERITIES:
            raise InputError(f"Unknown severity '{severity}'. Choose from {', '.join(SEVERITIES)}.")
        if severity == "fixed":
            return None
        thresholds = thresholds if count > 1 else ()
        claims = claims_of(book, f"The severity '{severity}'")
        if len(thresholds) + 1 != count:
            raise InputError(
                f"The severity '{severity}' needs the amount from which a claim is large. Give "
                "--threshold, in place of a column of large claims."
            )
        classes = by_class(claims, thresholds)
        observed = LearnedAmounts(
            tuple(map(rounded, classes)), tuple(float(each.weights.sum()) for each in classes)
        )
        if severity == "pareto" and not thresholds:
            raise InputError(
                "A Pareto tail is the law of the large claims, so it needs a threshold and a "
                "share of large claims. Give --threshold, or use --severity empirical."
            )
        if severity == "pareto":
            return cls(observed, *checked_tail(classes[-1], thresholds[-1]))
        capped = (
            f"{claims.listed[-1]:,.0f} claims are tied at the largest amount, "
            f"{claims.amounts[-1]:,.10g}, so they seem to have been capped. Prices are for that "
            "cover at most. To price more, use --severity pareto."
        )
        return cls(observed, None, [capped] if claims.is_capped else [])

    def learn(self, method: str, run: Run | None) -> Learning:
        """By the method of the fit: its `run` is extended, and ml and moments give a maximum."""
        if (excesses := self.excesses) is None:
            return Learning(self.observed, self.notes, run=run)
        grid, log_likelihood = tail_posterior(excesses), None
        margins = dict(zip(_NAMES, (grid.shape, grid.scale), strict=True))
        shape = ShapePosterior.of(
            grid.shapes[:, 0], grid.at_least, grid.shape.mean(), grid.shape.std()
        )
        if method in ("ml", "moments"):
            rows, log_likelihood = _maximum(excesses)
            (estimate, sd, *_), (scale, *_) = rows.values()
            shape = replace(shape, mean=estimate, sd=sd, highest=estimate)
            points = np.array([estimate]), np.array([scale]), np.ones(1)
        else:
            rows = {k: [v.mean(), v.std(), *v.quantile(_TAILS)] for k, v in margins.items()}
            shapes, scales, mass = (each.ravel() for each in (grid.shapes, grid.scales, grid.mass))
            if run:
                run = _extended(run, excesses)
                shapes, scales = drawn = [run.posterior[name].to_numpy().ravel() for name in _NAMES]
                mass = np.full(len(shapes), 1 / len(shapes))
                rows = {
                    name: [v.mean(), v.std(ddof=1), *np.quantile(v, _TAILS)]
                    for name, v in zip(_NAMES, drawn, strict=True)
                }
            kept = (shapes <= shape.highest) & (mass > 1e-10)
            points = retained(shapes[kept], scales[kept], mass[kept])
        tail = Tail(excesses.start, *points, shape, margins)
        notes = [*self.notes, *_infinite_mean(shape)]
        return Learning(replace(self.observed, tail=tail), notes, rows, run, log_likelihood)


def _maximum(excesses: Excesses) -> tuple[dict[str, list[float]], float]:
    found = maximum_likelihood(excesses)
    if found.shape <= LEAST_REGULAR_SHAPE or not found.shape_sd > 0:
        raise InputError(
            f"The claims above {excesses.start:g} end too abruptly for a Pareto tail's maximum "
            f"likelihood: its shape is {found.shape:.2f}. Use --severity empirical, another "
            "threshold, or the method mcmc."
        )
    scores = np.array([NormalDist().inv_cdf(level) for level in _TAILS])
    shape = [found.shape, found.shape_sd, *(found.shape + found.shape_sd * scores)]
    scale = found.scale * np.array([1, found.log_scale_sd, *np.exp(found.log_scale_sd * scores)])
    return dict(zip(_NAMES, (shape, scale.tolist()), strict=True)), found.log_likelihood


def _extended(run: Run, excesses: Excesses) -> Run:
    """The run with the tail's draws beside its own, so that diagnostics and traces cover both."""
    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.tail import tail_model

    if taken := [name for name in _NAMES if name in run.posterior]:
        raise InputError(f"The Pareto tail needs the name '{taken[0]}'. Rename it in your model.")
    asked = run.settings
    # Its own seed keeps the tail's draws independent of the others.
    seed, accept = ((asked.seed or 0) + 1) % 2**63, max(asked.target_accept, 0.95)
    own = sample(tail_model(excesses), replace(asked, seed=seed, target_accept=accept, retry=False))
    dims = "chain", "draw"
    drawn = {name: (dims, own.posterior[name].transpose(*dims).to_numpy()) for name in _NAMES}
    stats = run.groups["sample_stats"]
    diverging = stats["diverging"] | own.groups["sample_stats"]["diverging"].to_numpy()
    groups = {
        "posterior": run.posterior.assign(drawn),
        "sample_stats": stats.assign(diverging=diverging),
    }
    return replace(
        run,
        groups=run.groups | groups,
        monitored=[*(run.monitored or map(str, run.posterior)), *_NAMES],
        sampling_seconds=run.sampling_seconds + own.sampling_seconds,
        compile_seconds=run.compile_seconds + own.compile_seconds,
    )


def _infinite_mean(shape: ShapePosterior) -> list[str]:
    """Say now what an unlimited price will be. A price that cannot say it gets a lasting note."""
    if shape.chance_from(1) < RULED_OUT:
        return []
    start = f"{shape.statement(1).capitalize()}, so without a limit per claim (--claim-limit)"
    if shape.highest < 1:
        return [f"{start} a premium is finite only because the estimate is taken as certain."]
    caution(f"{start} there is no finite premium.")
    return []
