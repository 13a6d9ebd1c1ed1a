"""The weighted mean and covariance of a design matrix's rows, which add up over a book's parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.grouping import runs


class Moments(NamedTuple):
    weight: float
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, matrix: DesignMatrix, weight: Floats) -> "Moments":
        if len(some := runs(len(weight))) > 1:
            return cls.pooled([cls.of(matrix[rows], weight[rows]) for rows in some])
        total = float(weight.sum())
        mean = weight @ matrix / (total or 1.0)
        return cls(total, mean, (matrix - mean).gram(weight) / (total or 1.0))

    @classmethod
    def pooled(cls, parts: Sequence["Moments"]) -> "Moments":
        total = sum(part.weight for part in parts)
        shares = np.array([part.weight for part in parts]) / (total or 1.0)
        mean = shares @ np.array([part.mean for part in parts])
        about = [part.covariance + np.outer(part.mean - mean, part.mean - mean) for part in parts]
        return cls(total, mean, np.tensordot(shares, about, 1))
