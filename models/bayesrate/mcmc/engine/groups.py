"""A model's arrays as the groups of a trace."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayesrate.mcmc.engine.compiled import interpreted

Groups = dict[str, xr.Dataset]
# No variable is drawn from these, but they say what the observed variables' entries stand for.
_DESCRIPTIVE = ("claims_policies", "large_policies", "policy_pattern")


def labelled(model: pm.Model, arrays: Mapping[str, Any], leading: tuple[str, ...]) -> xr.Dataset:
    data = _with_dims(model, arrays, leading)
    return data.assign_coords(
        {
            dim: list(own) if (own := model.coords.get(dim)) else np.arange(data.sizes[dim])
            for dim in map(str, data.dims)
        }
    )


def _with_dims(model: pm.Model, arrays: Mapping[str, Any], leading: tuple[str, ...]) -> xr.Dataset:
    variables = {}
    for name, array in arrays.items():
        own = model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(leading))
        dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(own)]
        variables[name] = ([*leading, *dims], array)
    return xr.Dataset(variables)


def data_groups(model: pm.Model) -> Groups:
    """observed_data and constant_data.

    PyMC 5 takes data that a trace lacks to have changed, and then predicts from the prior. Data
    that no variable depends on are left out, as they may be policy ids.
    """
    used = set(ancestors(model.basic_RVs + model.deterministics))
    with interpreted():
        observed = {rv.name: _array(model.rvs_to_values[rv]) for rv in model.observed_RVs}
        constant = {
            v.name: _array(v) for v in model.data_vars if v in used or v.name in _DESCRIPTIVE
        }
    data = _with_dims(model, constant, ())
    # A coordinate that only counts the entries would double the size of a saved array.
    coords = {dim: list(own) for dim in map(str, data.dims) if (own := model.coords.get(dim))}
    return {
        "observed_data": labelled(model, observed, ()),
        "constant_data": data.assign_coords(coords),
    }


def _array(value: Any) -> Any:
    return np.asarray(value.get_value() if hasattr(value, "get_value") else value.eval())
