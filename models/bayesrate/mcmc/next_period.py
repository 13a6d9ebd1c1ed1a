"""Drawing what a user's model says comes next: its variables `next_claims` and `next_large`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.basic import BinomialRV, PoissonRV
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.mcmc.engine import NEXT, interpreted, left_out
from bayesrate.mcmc.models.densities import Tensor

Draws = Mapping[str, Floats]

# Where every repeat needs a call of its own, more than this many calls would take minutes.
_MOST_CALLS = 60_000


def declared(model: pm.Model) -> list[Tensor]:
    """`next_claims`, and `next_large` if the model has sizes. Empty if it declares neither."""
    found = [model[name] for name in NEXT if name in model.named_vars]
    if found and found[0].name != "next_claims":
        raise InputError("The model has next_large but no next_claims. Declare that too.")
    for variable in found:
        if variable in model.observed_RVs:
            raise InputError(f"{variable.name} is still to come, so it cannot be observed.")
    for source in ancestors(found):
        if any(
            str(dim).endswith("pattern") for dim in model.named_vars_to_dims.get(source.name, ())
        ):
            raise InputError(
                f"Next period's claims are built on '{source.name}', which has an entry per "
                "pattern and not per row of the book. Build them on the book's own columns, or "
                "extend build_model(book, latent=True)."
            )
    return found


def poisson_parameters(model: pm.Model) -> list[Tensor]:
    """The frequency, and any large share, if next period is Poisson and binomial given a draw.

    Prices then need no simulated counts. For any other declaration the list is empty.
    """
    claims, *large = declared(model)
    if not isinstance(claims.owner.op, PoissonRV):
        return []
    parameters = list(claims.owner.op.dist_params(claims.owner))
    for variable in large:
        if not isinstance(variable.owner.op, BinomialRV):
            return []
        trials, share = variable.owner.op.dist_params(variable.owner)
        if trials is not claims:
            return []
        parameters.append(share)
    still_to_come = left_out(model)
    sampled = [rv for rv in model.free_RVs if rv not in still_to_come]
    return [] if _is_random(parameters, sampled) else parameters


def depends_on_observations(model: pm.Model) -> bool:
    """True if what comes next is made from what was seen, as in an autoregression."""
    return not set(model.observed_RVs).isdisjoint(ancestors(declared(model)))


def has_plain_prior(model: pm.Model) -> bool:
    """True if running the model forward samples its prior: no potential or observation bends it."""
    # Our model of a mass at zero draws that zero given the claims.
    is_bent = model.potentials or "zero_draw" in model.named_vars
    return not is_bent and set(model.observed_RVs).isdisjoint(
        ancestors(model.free_RVs + declared(model))
    )


def is_quick(model: pm.Model) -> bool:
    """False if some variable has to be simulated draw by draw."""
    return all(_is_plain(rv, model) or not _sources(rv, model.free_RVs) for rv in model.free_RVs)


def simulate(
    model: pm.Model, wanted: Sequence[Tensor], draws: Draws, size: tuple[int, int], seed: int
) -> list[Numbers]:
    """Run the model forward from `draws`. The results are by (draw, repeat, …), as in `size`.

    Each repeat draws anew every variable that `draws` lacks. With no draws that is all of them,
    which samples the prior. A model that is slow to simulate gets fewer repeats.
    """
    count, repeats = size
    known = {
        rv: np.asarray(draws[rv.name], rv.dtype)[:, None]
        for rv in model.free_RVs
        if rv.name in draws
    }
    with interpreted():
        for rv in model.observed_RVs:  # What comes next may depend on what was seen.
            seen = np.asarray(model.rvs_to_values[rv].eval(), rv.dtype)
            known[rv] = np.broadcast_to(seen, (count, 1, *seen.shape))
        needed = set(ancestors(wanted, blockers=list(known)))
        pending = [rv for rv in model.free_RVs if rv in needed and rv not in known]
        if any(not _is_plain(rv, model) and _sources(rv, pending) for rv in pending):
            repeats = min(repeats, max(2, _MOST_CALLS // count))
        rng = np.random.default_rng(seed)
        for variable in [*pending, *wanted]:
            if variable not in known:
                sources = {source: known[source] for source in _sources(variable, list(known))}
                known[variable] = _draw(model, variable, sources, (count, repeats), rng)
    return [np.broadcast_to(known[v], (count, repeats, *known[v].shape[2:])) for v in wanted]


def _sources(variable: Tensor, candidates: Sequence[Tensor]) -> list[Tensor]:
    """Those of the candidates from which `variable` is made."""
    inputs = variable.owner.inputs if variable.owner else []
    reached = set(ancestors(inputs, blockers=candidates))
    return [candidate for candidate in candidates if candidate in reached]


def _is_random(graphs: Sequence[Tensor], given: Sequence[Tensor]) -> bool:
    return any(isinstance(v.type, RandomType) for v in ancestors(graphs, blockers=given))


def _is_plain(variable: Tensor, model: pm.Model) -> bool:
    """True if one NumPy call draws it for every repeat, unlike a mixture or a truncated law."""
    if variable not in model.free_RVs:
        return not _is_random([variable], model.basic_RVs)
    operation = variable.owner.op
    return isinstance(operation, RandomVariable) and not _is_random(
        operation.dist_params(variable.owner), model.basic_RVs
    )


def _draw(
    model: pm.Model,
    variable: Tensor,
    sources: Mapping[Tensor, Numbers],
    size: tuple[int, int],
    rng: np.random.Generator,
) -> Numbers:
    """One variable by (draw, repeat, …), given those that it is made from."""
    is_unknown, (count, repeats) = variable in model.free_RVs, size

    def spread(values: Numbers) -> Numbers:
        return np.broadcast_to(values, (count, repeats, *values.shape[2:]))

    def function(inputs: Sequence[Tensor], output: Tensor) -> Numbers:
        seed = int(rng.integers(2**31))
        return compile_graph(
            list(inputs), output, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore"
        )

    if is_unknown and not sources:
        return function([], change_dist_size(variable, size, expand=True))()
    if _is_plain(variable, model):
        batches = {s: pt.tensor(dtype=s.dtype, shape=(*size, *s.type.shape)) for s in sources}
        output = vectorize_graph(variable, batches) if sources else pt.shape_padleft(variable, 2)
        return function(list(batches.values()), output)(*map(spread, sources.values()))
    inputs = {source: source.type() for source in sources}
    output = graph_replace(variable, inputs, strict=False)
    if is_unknown and all(values.shape[1] == 1 for values in sources.values()):
        draw = function(list(inputs.values()), change_dist_size(output, (repeats,), expand=True))
        return np.array([draw(*(v[k, 0] for v in sources.values())) for k in range(count)])
    draw, arrays = function(list(inputs.values()), output), list(map(spread, sources.values()))
    drawn = np.array([draw(*(values[at] for values in arrays)) for at in np.ndindex(size)])
    return drawn.reshape(*size, *drawn.shape[1:])
