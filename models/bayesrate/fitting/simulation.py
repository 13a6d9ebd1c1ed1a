"""Simulated claims, and the groups of a trace that are made from them."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.exact.quadrature.kernels import log_choose
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.record import Experience
from bayesrate.fitting.pricing import Terms
from bayesrate.premiums.weights import Weights
from bayesrate.priors.law import Law, Support
from bayesrate.priors.policies import Values, count_draws, in_parts, past
from bayesrate.priors.population import Parameter, Population

MAX_TRACE_CELLS = 20_000_000


def simulate_claims(
    rng: np.random.Generator, expected: Numbers, share: Numbers, weights: Weights
) -> dict[str, Any]:
    """N, X, Z and V, given the expected claims and the large share."""
    # NumPy's limit. Only a vague prior's far tail gets near it.
    claims = rng.poisson(np.minimum(expected, 1e18))
    large = rng.binomial(claims, share)
    return _observed(claims, large, claims - large, weights)


def _repeat(
    rng: np.random.Generator, expected: Numbers, share: Numbers, weights: Weights, known: float
) -> dict[str, Any]:
    """A record again. As in the one observed, only the share `known` of claims have a size."""
    record = simulate_claims(rng, known * expected, share, weights)
    if known < 1:
        record["claims"] = record["claims"] + rng.poisson(np.minimum((1 - known) * expected, 1e18))
    return record


def _observed(claims: Any, large: Any, small: Any, weights: Weights) -> dict[str, Any]:
    loss = weights.large * large + weights.small * small
    return {"claims": claims, "large": large, "small": small, "loss": loss}


def _group(variables: Mapping[str, Any], *dims: str) -> xr.Dataset:
    data = xr.Dataset({name: (dims, values) for name, values in variables.items()})
    return data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in dims})


def risk_groups(
    rng: np.random.Generator,
    record: Experience,
    prior: tuple[Floats, Floats],
    posterior: tuple[Floats, Floats],
    terms: Terms,
) -> dict[str, xr.Dataset]:
    known = (record.large + record.small) / record.claims if record.claims else 1.0

    def repeated(frequency: Floats, share: Floats) -> dict[str, Any]:
        return _repeat(rng, record.exposure * frequency, share, terms.weights, known)

    expected, share = record.exposure * posterior[0], posterior[1]
    counts = special.xlogy(record.claims, expected) - expected - special.gammaln(record.claims + 1)
    sizes = special.xlogy(record.large, share) + special.xlog1py(record.small, -share)
    sizes += log_choose(record.large + record.small, record.large)
    groups = {
        "prior": {"frequency": prior[0], "large_share": prior[1]},
        "prior_predictive": repeated(*prior),
        "posterior_predictive": repeated(*posterior),
        "predictions": simulate_claims(rng, terms.horizon * posterior[0], share, terms.weights),
        "log_likelihood": {"claims": counts, "large": sizes},
    }
    return {name: _group(variables, "chain", "draw") for name, variables in groups.items()} | {
        "observed_data": _group(
            _observed(record.claims, record.large, record.small, terms.weights)
        ),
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
        effects = [draw(population.hyperprior(f"{side}_effect"), count, design.fixed)]
        for start, stop in design.groups.values():
            deviation = draw_parameter(population.group_deviation(side))[:, None]
            effects.append(deviation * rng.standard_normal((count, stop - start)))
        effects.append(np.ones((count, len(design.offsets))))
        values[f"{side}_effects"] = np.concatenate(effects, axis=1)
    return values


def portfolio_groups(
    rng: np.random.Generator,
    population: Population,
    tariff: Tariff,
    patterns: Patterns,
    draws: Values,
    chains: int,
    weights: Weights,
) -> dict[str, xr.Dataset]:
    count = count_draws(draws)
    if count * len(patterns) > MAX_TRACE_CELLS:
        raise InputError(
            f"{count:,} draws × {len(patterns):,} patterns are above the limit of "
            f"{MAX_TRACE_CELLS:,} for a full trace. Lower draws. compare and predictive_check "
            "need no such array."
        )
    if (patterns.weight != 1).any():
        warnings.warn(
            f"This trace has one entry for each of {len(patterns):,} patterns, which stand for "
            f"{patterns.weight.sum():,.0f} policies. ArviZ's loo, compare and plot_ppc count each "
            "entry once, so their results would be wrong. Use bayesrate's compare and "
            "predictive_check, or weigh the entries by constant_data['weight'].",
            BayesrateWarning,
            stacklevel=4,
        )
    columns = patterns.arrays()
    claims, large, small = (columns.pop(name) for name in ("claims", "large", "small"))
    small = small if population.share else claims - large
    total = patterns.weight @ claims
    known = patterns.weight @ (large + small) / total if total else 1.0
    prior, exposure = past(population, draws, patterns)
    frequency, share = prior.sample((len(patterns), count), rng)
    repeated = _repeat(rng, exposure * frequency, share, weights, known)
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
        "observed_data": _group(_observed(claims, large, small, weights), "pattern"),
        "constant_data": _group(columns, "pattern"),
    }
