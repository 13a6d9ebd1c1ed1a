"""The product of a design matrix and its effects, without repeating what rows share."""

import numpy as np
import pandas as pd
import pymc as pm

from bayesrate.arrays import Floats
from bayesrate.mcmc.engine import Lookups
from bayesrate.mcmc.models.densities import Tensor


def linear_predictor(name: str, factors: Floats, effects: Tensor) -> Lookups:
    """factors @ effects.

    Neighbouring columns, such as a factor's levels or a spline's basis, take few combinations of
    values. Each such block is multiplied once per combination, and then looked up for each row.
    """
    rows = len(factors)
    parts: list[Tensor] = []
    lookups = []
    start, cell, cells = 0, np.zeros(rows, dtype=np.int64), 1
    for column in range(factors.shape[1] + 1):
        if column < factors.shape[1]:
            codes, values = pd.factorize(factors[:, column])
            finer, distinct = pd.factorize(cell * len(values) + codes)
            if column == start or len(distinct) <= max(rows / 8, cells * 1.5, 500):
                cell, cells = finer, len(distinct)
                continue
        member = np.empty(cells, dtype=np.int64)
        member[cell] = np.arange(rows)
        label = f"{name}_factors_{len(parts)}"
        block = pm.Data(label, np.ascontiguousarray(factors[member, start:column].T))
        parts.append(effects[start:column] @ block)
        lookups.append(pm.Data(f"{label}_row", cell))
        start, cell, cells = column, codes, len(values)
    return Lookups(0.0, parts, lookups)
