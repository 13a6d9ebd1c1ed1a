"""The hierarchical PyMC models of a portfolio: θ integrated out, or one latent θ per policy."""

import traceback
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.arrays import Ints
from bayesrate.errors import InputError, caution
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.mcmc.engine import built_in, interpreted
from bayesrate.mcmc.models import integrated as marginal
from bayesrate.mcmc.models.book import Book
from bayesrate.mcmc.models.correlated import correlated_large_grid, correlated_large_logp
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.fixed_nodes import fixed_nodes
from bayesrate.mcmc.models.hyperparameters import add_hyperparameters
from bayesrate.mcmc.models.rated_sizes import Surface, Unrated
from bayesrate.mcmc.models.risk import add_risks, split_names
from bayesrate.mcmc.models.variables import custom
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.population import Population
from bayesrate.priors.splits import split_counts

MAX_LATENT_POLICIES = 5000
_GROUPED_LIKELIHOOD = (
    "Each entry of the log-likelihood of '{0}' is the sum over all the policies of a pattern. "
    "ArviZ's loo and compare would leave out whole patterns. Use bayesrate's compare."
)
_GROUPED_DRAWS = (
    "'{0}' is drawn for one policy of each pattern, and ArviZ's plot_ppc counts each pattern once. "
    "Weigh the entries by constant_data['{0}_policies'], or use bayesrate's predictive_check."
)


def portfolio_model(
    patterns: Patterns, population: Population, tariff: Tariff, fineness: float = 1.0
) -> pm.Model:
    """The model with θ integrated out.

    Its observed variables `claims` and `large` (and `class_2` and so on, for classes between the
    first and the top one) have an entry per pattern, whose log probability is multiplied
    by the number of policies that share it. `fineness` scales the number of
    quadrature nodes, for the families that need them.
    """
    with pm.Model() as model, interpreted(), built_in(model, *_users_parts(population)):
        values = add_hyperparameters(population, tariff, patterns)
        fixed = fixed_nodes(population, patterns, fineness)
        book = Book(patterns, values, fineness, fixed, population.has_time)
        _add_claims(book, population)
        if population.correlated:
            _add_correlated_large(book, population)
        elif population.share:
            for split in range(population.classes - 1):
                _add_split(book, population, split)
    return model


def latent_model(
    patterns: Patterns,
    population: Population,
    tariff: Tariff,
    rows: Ints | None = None,
) -> pm.Model:
    """The textbook model for any population: every policy has its own θ to be sampled.

    `rows` gives each policy's pattern, so that the policies run as the book's do.
    """
    if (policies := round(patterns.weight.sum())) > MAX_LATENT_POLICIES:
        raise InputError(
            f"The latent form is limited to {MAX_LATENT_POLICIES:,} policies, and this portfolio "
            f"has {policies:,}. The default, integrated form gives the same posterior."
        )
    if rows is None:
        rows = np.repeat(np.arange(len(patterns)), patterns.weight.round().astype(int))
    with (
        pm.Model(coords={"policy": np.arange(policies)}) as model,
        interpreted(),
        built_in(model, *_users_parts(population)),
    ):
        values = add_hyperparameters(population, tariff, patterns)
        book = Book(patterns, values, 1.0, {}, population.has_time)
        pm.Data("policy_pattern", rows, dims="policy")
        prior = population.prior(values, 0.0, book.share_offset(rows))
        claims = pm.Data("claim_count", patterns.claims[rows], dims="policy")
        exposure = pt.exp(book.log_exposure("policy", rows))
        by_class, is_numbered = patterns.by_class[rows, : population.classes], population.thresholds
        add_risks(prior, exposure, claims, by_class, bool(is_numbered), dims=("policy",))
    return model


def _users_parts(population: Population) -> list[object]:
    return [*population.hyperpriors.values(), *population.own_densities().values()]


def _observe(name: str, law: Any, extra: list[Tensor], logp: Any, random: Any, data: Any) -> None:
    """`logp` takes each entry's policies first, and multiplies by them."""
    counts, weight = data
    dim = {"claims": "pattern", "large": "size_pattern"}.get(name, f"{name}_pattern")
    pm.modelcontext(None).add_coord(dim, length=len(counts))
    policies = pm.Data(f"{name}_policies", weight, dims=dim)
    is_grouped = bool((weight > 1).any())

    def weighted(*arguments: Any) -> Tensor:
        # PyMC offers no other way to know that the terms are wanted one by one.
        callers = (frame.f_code.co_name for frame, _ in traceback.walk_stack(None))
        if is_grouped and "compute_log_likelihood" in callers:
            caution(_GROUPED_LIKELIHOOD.format(name))
        return logp(policies, *arguments)

    def one_each(*arguments: Any) -> Any:
        if is_grouped:
            caution(_GROUPED_DRAWS.format(name))
        return random(*arguments)

    custom(
        name,
        law,
        extra,
        weighted,
        one_each,
        observed=pm.Data(f"{name}_count", counts, dims=dim),
        dtype="int64",
        dims=dim,
    )


def _add_claims(book: Book, population: Population) -> None:
    patterns, law = book.patterns, population.frequency_law(book.values)
    rows, weight = np.arange(len(patterns)), patterns.weight
    if "frequency_effects" not in book.values:
        rows, merged = book.merged(rows, patterns.claims, patterns.exposure)
        weight = np.bincount(rows, merged, len(patterns)).astype(float)
    elif cells := book.cells:
        rows, weight = cells.member, cells.weight[cells.history]
    is_closed = all(isinstance(part, Gamma) for _, part in law.components())
    rules = entry_rules = None
    table = book.table("claims", rows, [patterns.claims[rows]], is_closed)
    if table and not is_closed:
        entry_rules, rules = book.table_rules("claims", table)
    elif not is_closed:
        rows, rules = book.quadrature("claims", rows, may_share=True)
    by_table = int(patterns.claims.max()) <= marginal.LONGEST_TABLE

    def logp(policies: Tensor, claims: Tensor, law: Any, log_m: Tensor) -> Tensor:
        direct = partial(marginal.claims_logp, law, rules=rules, by_table=by_table)
        if not table:
            return policies * direct(claims, log_m)
        entries = table.worked_out(partial(direct, rules=entry_rules), is_closed)
        return table.terms(entries, table.kinds[0], direct, policies, [claims], log_m)

    _observe(
        "claims",
        law,
        [book.log_exposure("claims", rows)],
        logp,
        lambda rng, size, law, log_m: rng.poisson(np.exp(log_m) * law.sample(size, rng)),
        (patterns.claims[rows], weight[rows]),
    )


def _observe_interpolated(
    name: str,
    unrated: Unrated,
    extra: list[Tensor],
    surface: Surface,
    on_grid: Any,
    logp: Any,
    random: Any,
    data: Any,
) -> None:
    """As `_observe`, where the first `extra` is the offset at which the law is taken."""

    def interpolated(policies: Tensor, value: Tensor, law: Unrated, *given: Tensor) -> Tensor:
        def one_by_one(offset: Tensor, count: Tensor, *others: Tensor) -> Tensor:
            return logp(1.0, count, law.at(offset), *others)

        grid = partial(on_grid, law)
        return policies * surface.terms(grid, one_by_one, given[0], value, *given[1:])

    def drawn(rng: Any, size: Any, law: Unrated, offset: Any, *others: Any) -> Any:
        return random(rng, size, law.at(offset), *others)

    _observe(name, unrated, extra, interpolated, drawn, data)


def _add_split(book: Book, population: Population, split: int) -> None:
    """The claims of one size class, among those up to it."""
    patterns, names = book.patterns, split_names(population.classes)[split]
    own, below = split_counts(patterns.by_class)[split]
    sized = own + below
    rows, weight = book.merged(np.flatnonzero(sized), sized, own, *patterns.share_factors.keys())
    offset = book.share_offset(rows, "share" if names.claims == "large" else names.share)
    unrated = Unrated(book.scalars, lambda values, at: population.laws("share", values, at)[split])
    is_closed = all(isinstance(part, Beta) for _, part in unrated.at(0.0).components())
    rule = None if is_closed else book.own_rule(names.claims)
    by_table = int(sized.max()) <= marginal.LONGEST_TABLE
    trials, data = pm.Data(names.trials, sized[rows]), (own[rows], weight)

    def logp(policies: Tensor, value: Tensor, law: Any, total: Tensor) -> Tensor:
        return policies * marginal.large_logp(law, value, total, rule, by_table)

    def random(rng: Any, size: Any, law: Any, total: Any) -> Any:
        return rng.binomial(total, law.sample(size, rng))

    if is_closed or not (surface := book.surface(names.claims, rows, [own[rows], sized[rows]], 1)):
        _observe(names.claims, unrated.at(offset), [trials], logp, random, data)
        return

    def on_grid(law: Unrated, offsets: Tensor) -> Tensor:
        kind, point = np.indices(shape := (surface.kinds.shape[1], *surface.shape)).reshape(2, -1)
        value, total = map(pt.as_tensor, surface.kinds[:, kind])
        return logp(1.0, value, law.at(offsets[point]), total).reshape(shape)

    extra = [offset, trials]
    _observe_interpolated(names.claims, unrated, extra, surface, on_grid, logp, random, data)


def _add_correlated_large(book: Book, population: Population) -> None:
    patterns = book.patterns
    sized = patterns.large + patterns.small
    rows = np.flatnonzero(sized) if sized.any() else np.zeros(1, dtype=np.int64)
    may_share = "share_effects" not in book.values
    counts = [column[rows] for column in (patterns.large, sized, patterns.claims)]
    if table := book.table("large", rows, counts, False) if may_share else None:
        entry_rules, rules = book.table_rules("large", table)
    else:
        rows, rules = book.quadrature("large", rows, may_share)

    def logp(policies: Tensor, large: Tensor, prior: Any, *columns: Tensor) -> Tensor:
        total, claims, log_m = columns
        direct = partial(correlated_large_logp, prior, rules=rules)
        if not table:
            return policies * direct(large, total, claims, log_m)
        entries = table.worked_out(partial(direct, rules=entry_rules), False)
        level = np.zeros(table.kinds.shape[1])
        return table.terms(entries, level, direct, policies, [large, total, claims], log_m)

    def random(rng: Any, size: Any, prior: Any, total: Any, claims: Any, log_m: Any) -> Any:
        """Resample prior draws by how well their frequency explains the pattern's claims."""
        frequency, share = prior.sample((2000, *size), rng)
        fit = claims * np.log(frequency + 1e-300) - np.exp(log_m) * frequency
        chosen = np.argmax(fit + rng.gumbel(size=fit.shape), axis=0)
        return rng.binomial(total, np.take_along_axis(share, chosen[None], axis=0)[0])

    unrated = Unrated(book.scalars, lambda values, at: population.prior(values, 0.0, at))
    offset = book.share_offset(rows)
    extra = [
        pm.Data("sized_count", sized[rows]),
        pm.Data("large_claim_count", patterns.claims[rows]),
        book.log_exposure("large", rows),
    ]
    data = patterns.large[rows], patterns.weight[rows] * (sized[rows] > 0)
    if not (surface := book.surface("large", rows, counts, 2)):
        _observe("large", unrated.at(offset), extra, logp, random, data)
        return
    rule = book.entry_rule("large")

    def on_grid(law: Unrated, offsets: Tensor, log_m: Tensor) -> Tensor:
        return correlated_large_grid(law.at(offsets), surface.shape[0], surface.kinds, log_m, rule)

    _observe_interpolated("large", unrated, [offset, *extra], surface, on_grid, logp, random, data)
