"""Reading a model that a user wrote: its log density term by term, and what each term is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
from pymc.logprob.basic import conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from bayesrate.arrays import Floats, Numbers
from bayesrate.mcmc.engine import interpreted
from bayesrate.mcmc.models.densities import Tensor


@dataclass(frozen=True, eq=False)
class Term:
    """What one variable or potential adds to a model's log density.

    Attributes
    ----------
    values
        The term at each point where it was evaluated.
    is_prior
        True for the density of an unknown, and false for an observation or a potential.
    distribution
        The name of the variable's distribution, in lower case. A potential has none.
    observed_sum
        The sum of the observations, if the variable is observed.
    lengths
        The length of every axis of every array of data that the term reads.
    """

    name: str
    values: Floats
    is_prior: bool
    distribution: str | None
    observed_sum: float | None
    lengths: frozenset[int]


def log_density_terms(model: pm.Model, points: Mapping[str, Floats]) -> list[Term]:
    """Evaluate the model at points, given by variable name with the point on the first axis.

    The densities are of the variables themselves, not of the coordinates that NUTS samples.
    Unknowns that `points` lacks, such as next period's claims, are left out.
    """
    unknowns = [rv for rv in model.free_RVs if rv.name in points]
    values = {rv: rv.type(rv.name) for rv in unknowns}
    values |= {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    with interpreted():
        densities = conditional_logp(values, warn_rvs=False)
        graphs = [densities[value] for value in values.values()]
        graphs += replace_rvs_by_values(model.potentials, rvs_to_values=values)
        evaluate = pytensor.function(
            [values[rv] for rv in unknowns], [g.sum() for g in graphs], on_unused_input="ignore"
        )
        columns = [np.asarray(points[rv.name], rv.dtype) for rv in unknowns]
        with np.errstate(all="ignore"):
            by_point = np.array([evaluate(*point) for point in zip(*columns, strict=True)], float)
        sums = {rv: float(values[rv].eval().sum()) for rv in model.observed_RVs}
    return [
        Term(
            variable.name,
            by_point[:, k],
            variable in unknowns,
            _distribution(variable) if variable in values else None,
            sums.get(variable),
            _data_lengths([graph]),
        )
        for k, (variable, graph) in enumerate(
            zip([*values, *model.potentials], graphs, strict=True)
        )
    ]


def _distribution(variable: Tensor) -> str:
    operation = variable.owner.op
    return str(getattr(operation, "name", None) or type(operation).__name__).lower()


def _data_lengths(graphs: Sequence[Tensor]) -> frozenset[int]:
    arrays = (
        source.data if isinstance(source, Constant) else source.get_value(borrow=True)
        for source in ancestors(graphs)
        if isinstance(source, Constant) or hasattr(source, "get_value")
    )
    return frozenset(length for array in arrays for length in getattr(array, "shape", ()))


def unknown_names(model: pm.Model) -> list[str]:
    return [rv.name for rv in model.free_RVs]


def theta_names(model: pm.Model) -> list[str]:
    """The unknowns of a built-in model that make up θ: in a book, those by policy."""
    names, dims = unknown_names(model), model.named_vars_to_dims
    return [
        name for name in names if "policy" not in model.coords or "policy" in dims.get(name, ())
    ]


def holds_data(model: pm.Model, arrays: Mapping[str, Numbers]) -> bool:
    """True if each of these that the model has as `pm.Data` has these values."""
    held = {name: np.ravel(model[name].get_value()) for name in arrays if name in model.named_vars}
    return bool(held) and all(np.array_equal(held[name], arrays[name]) for name in held)
