"""Simulated claims, and the groups of a trace that are made from them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import InputError, caution
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.pricing_priors.families import LearnedPrior
from bayesrate.fitting.sizes import Sizes
from bayesrate.fitting.terms import Terms
from bayesrate.priors.law import Law, Support
from bayesrate.priors.parameters import Parameter
from bayesrate.priors.policies import count_draws, in_parts, past
from bayesrate.priors.population import Population

MAX_TRACE_CELLS = 20_000_000


def simulate_claims(
    rng: np.random.Generator, expected: Numbers, shares: Floats
) -> tuple[Ints, Ints]:
    """The claims, and those of each class along a last axis, given θ and the exposure."""
    # NumPy's limit. Only a vague prior's far tail gets near it.
    claims = np.asarray(rng.poisson(np.minimum(expected, 1e18)))
    rest, by_class = claims, []
    for k in range(shares.shape[-1] - 1, 0, -1):
        within = np.maximum(shares[..., : k + 1].sum(axis=-1), 1e-300)
        by_class.append(rng.binomial(rest, np.minimum(shares[..., k] / within, 1)))
        rest = rest - by_class[-1]
    return claims, np.stack([rest, *by_class[::-1]], axis=-1)


def _repeat(
    rng: np.random.Generator, expected: Numbers, shares: Floats, known: float
) -> tuple[Ints, Ints]:
    """A record again. As in the one observed, only the share `known` of claims have a size."""
    claims, by_class = simulate_claims(rng, known * expected, shares)
    if known < 1:
        claims = claims + rng.poisson(np.minimum((1 - known) * expected, 1e18))
    return claims, by_class


def _seen(patterns: Patterns, sizes: Sizes) -> tuple[Ints, float]:
    """The claims in the model's classes, and the part of all claims that have a class."""
    by_class = patterns.by_class if sizes.classes > 1 else patterns.claims[:, None]
    total = patterns.weight @ patterns.claims
    return by_class, float(patterns.weight @ by_class.sum(axis=1) / total) if total else 1.0


def _named(claims: Numbers, by_class: Ints, sizes: Sizes, amounts: Floats) -> dict[str, Any]:
    classes = sizes.count_columns(by_class)
    if not sizes.is_numbered:
        classes = {"large": by_class[..., 1:].sum(axis=-1), "small": by_class[..., 0]}
    return {"claims": claims, **classes, "loss": by_class @ amounts}


def _group(variables: Mapping[str, Any], *dims: str) -> xr.Dataset:
    data = xr.Dataset({name: (dims, values) for name, values in variables.items()})
    return data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in dims})


def risk_groups(
    rng: np.random.Generator,
    record: Patterns,
    sizes: Sizes,
    prior: tuple[Floats, Floats],
    posterior: tuple[Floats, Floats],
    terms: Terms,
) -> dict[str, xr.Dataset]:
    """`prior` and `posterior` hold draws of the frequency, and of the shares along a last axis."""
    (by_class, known), exposure, claims = _seen(record, sizes), record.exposure[0], record.claims[0]
    named = partial(_named, sizes=sizes, amounts=terms.amounts)
    expected, shares = exposure * posterior[0], posterior[1]
    likelihood = {
        "claims": special.xlogy(claims, expected) - expected - special.gammaln(claims + 1)
    }
    if sizes.classes > 1:
        ways = special.gammaln(by_class.sum() + 1) - special.gammaln(by_class + 1).sum()
        likelihood["large"] = special.xlogy(by_class[0], shares).sum(axis=-1) + ways
    groups = {
        "prior": {"frequency": prior[0], **sizes.share_columns(prior[1])},
        "prior_predictive": named(*_repeat(rng, exposure * prior[0], prior[1], known)),
        "posterior_predictive": named(*_repeat(rng, expected, shares, known)),
        "predictions": named(*simulate_claims(rng, terms.horizon * posterior[0], shares)),
        "log_likelihood": likelihood,
    }
    return {name: _group(variables, "chain", "draw") for name, variables in groups.items()} | {
        "observed_data": _group(named(claims, by_class[0])),
        "predictions_constant_data": _group({"horizon": terms.horizon}),
    }


def hyperprior_draws(
    population: Population, tariff: Tariff, count: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """Parameter values drawn from the hyperpriors."""

    def draw(law: Any, *shape: int) -> Floats:
        if isinstance(law, Law):
            return law.sample(shape, rng)
        from bayesrate.mcmc.models.variables import draw_from

        return draw_from(law, int(np.prod(shape)), rng).reshape(shape)

    def draw_parameter(parameter: Parameter) -> Floats:
        if isinstance(law := parameter.hyperprior, Law):
            position = law.sample_unconstrained(rng, count)
        else:
            unit = Support.UNIT if parameter.support is Support.CORRELATION else parameter.support
            position = np.clip(unit.unconstrain(draw(law, count)), -750, 750)
        return parameter.support.constrain(parameter.tamed(position))

    values = {parameter.name: draw_parameter(parameter) for parameter in population.parameters()}
    for side, design in tariff.designs.items():
        effects = []
        if design.fixed or design.formula:
            effects.append(draw(population.hyperprior(f"{side}_effect"), count, design.fixed))
        for group, (start, stop) in design.groups.items():
            deviation = draw_parameter(population.group_deviation(side, group))[:, None]
            effects.append(deviation * rng.standard_normal((count, stop - start)))
        effects.append(np.ones((count, len(design.offsets))))
        values[f"{side}_effects"] = np.concatenate(effects, axis=1)
    return values


def portfolio_groups(
    rng: np.random.Generator,
    learned: LearnedPrior,
    patterns: Patterns,
    sizes: Sizes,
    chains: int,
    amounts: Floats,
) -> dict[str, xr.Dataset]:
    population, tariff, draws = learned.population, learned.tariff, learned.draws
    count = count_draws(draws)
    if count * len(patterns) > MAX_TRACE_CELLS:
        raise InputError(
            f"{count:,} draws × {len(patterns):,} patterns are above the limit of "
            f"{MAX_TRACE_CELLS:,} for a full trace. Lower draws. compare and predictive_check "
            "need no such array."
        )
    if (patterns.weight != 1).any():
        caution(
            f"This trace has one entry for each of {len(patterns):,} patterns, which stand for "
            f"{patterns.weight.sum():,.0f} policies. ArviZ's loo, compare and plot_ppc count each "
            "entry once, so their results would be wrong. Use bayesrate's compare and "
            "predictive_check, or weigh the entries by constant_data['weight']."
        )
    by_class, known = _seen(patterns, sizes)
    prior, exposure = past(population, draws, patterns)
    frequency, shares = prior.sample_classes((len(patterns), count), rng)
    repeated = _named(*_repeat(rng, exposure * frequency, shares, known), sizes, amounts)
    likelihood = [log_likelihood(population, draws, part) for part in in_parts(patterns, count)]

    def by_pattern(variables: Mapping[str, Any]) -> xr.Dataset:
        shaped = {k: v.T.reshape(chains, -1, len(patterns)) for k, v in variables.items()}
        return _group(shaped, "chain", "draw", "pattern")

    before = xr.Dataset(coords={"chain": [0], "draw": np.arange(count)})
    for name, values in hyperprior_draws(population, tariff, count, rng).items():
        dims = ("chain", "draw", name.replace("_effects", "_term"))
        before[name] = dims[: values.ndim + 1], values[None]
    return {
        "prior": before.assign_coords({f"{s}_term": d.terms for s, d in tariff.designs.items()}),
        "posterior_predictive": by_pattern(repeated),
        "log_likelihood": by_pattern({"claims": np.concatenate(likelihood)}),
        "observed_data": _group(_named(patterns.claims, by_class, sizes, amounts), "pattern"),
        "constant_data": _group(
            {"exposure": patterns.exposure, "weight": patterns.weight}, "pattern"
        ),
    }
