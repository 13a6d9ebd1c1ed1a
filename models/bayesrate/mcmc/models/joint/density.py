"""The log density of what a joint family's function returns."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.graph.traversal import toposort
from pytensor.tensor.blockwise import Blockwise

from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families import distribution
from bayesrate.priors.joint.forms import is_pair, share_given
from bayesrate.priors.law import Law


def as_distribution(law: Law | Tensor) -> Tensor:
    return distribution(law) if isinstance(law, Law) else law


def grid_log_density(built: Any, first: Tensor, second: Tensor) -> Tensor:
    """As `GridCode.on_grid`, for what a family's function returned. The coordinates broadcast."""
    if is_pair(built):
        share = as_distribution(share_given(built[1], first))
        return pm.logp(share, second, warn_rvs=False) + pt.zeros_like(first)
    points = pt.stack(pt.broadcast_arrays(first, second), axis=-1)
    logs = pm.logp(built, points, warn_rvs=False)
    while True:
        nodes = (node for node in toposort([logs]) if isinstance(node.op, Blockwise))
        pairs = ((node.outputs[0], _two_by_two(node)) for node in nodes)
        if not (found := next((pair for pair in pairs if pair[1] is not None), None)):
            return logs
        logs = graph_replace(logs, [found])


def _two_by_two(node: Any) -> Tensor | None:
    """The linear algebra of a bivariate law, written out, so that nothing has to be compiled."""
    op, matrix = node.op.core_op, node.inputs[0]
    name = type(op).__name__
    if name not in ("Cholesky", "SolveTriangular", "MatrixInverse"):
        return None
    if not set(matrix.type.shape[-2:]) <= {2, None} or not getattr(op, "lower", True):
        return None
    matrix = pt.specify_shape(matrix, (*[None] * (matrix.ndim - 2), 2, 2))
    a, b, c, d = (matrix[..., i, j] for i in (0, 1) for j in (0, 1))
    if name == "SolveTriangular":
        if op.b_ndim != 1 or op.unit_diagonal:
            return None
        first = node.inputs[1][..., 0] / a
        result = pt.stack([first, (node.inputs[1][..., 1] - c * first) / d], axis=-1)
    else:
        if name == "Cholesky":
            rows = [[pt.sqrt(a), 0 * a], [c / pt.sqrt(a), pt.sqrt(d - c * c / a)]]
        else:
            rows = [[x / (a * d - b * c) for x in row] for row in ([d, -b], [-c, a])]
        result = pt.stack([pt.stack(row, axis=-1) for row in rows], axis=-2)
    return pt.specify_shape(result, node.outputs[0].type.shape)
