"""The product of a design matrix and its effects, without repeating what rows share."""

import numpy as np
import pymc as pm

from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.mcmc.engine import Lookups
from bayesrate.mcmc.models.densities import Tensor


def linear_predictor(name: str, factors: DesignMatrix, effects: Tensor) -> Lookups:
    """factors @ effects. Each block is multiplied once per cell, and looked up for each row."""
    parts: list[Tensor] = []
    lookups = []
    for k, (columns, values, cell) in enumerate(factors.blocks):
        label = f"{name}_factors_{k}"
        parts.append(effects[columns] @ pm.Data(label, np.ascontiguousarray(values.T)))
        lookups.append(pm.Data(f"{label}_row", cell))
    return Lookups(0.0, parts, lookups)
