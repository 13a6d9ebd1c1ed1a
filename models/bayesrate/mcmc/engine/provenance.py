"""Tell a model that bayesrate built, and nobody has touched since, from every other."""

import operator
from collections.abc import Iterator
from contextlib import contextmanager

import pymc as pm

from bayesrate.priors.law import Law

_MARK = "bayesrate_parts"


@contextmanager
def built_in(model: pm.Model, *priors: object) -> Iterator[None]:
    """Mark what this block adds as built in, unless the model or a prior holds a user's code."""
    is_ours = not model.named_vars or is_built_in(model)
    yield
    if is_ours and all(isinstance(p, Law) or not getattr(p, "is_code", True) for p in priors):
        setattr(model, _MARK, _parts(model))


def is_built_in(model: pm.Model) -> bool:
    """False once a variable has been added or replaced, or given other data. So is any copy."""
    marked, parts = getattr(model, _MARK, None), _parts(model)
    return (
        marked is not None and len(marked) == len(parts) and all(map(operator.is_, marked, parts))
    )


def _parts(model: pm.Model) -> list[object]:
    return [
        *model.named_vars.values(),
        *model.basic_RVs,
        *model.potentials,
        *model.rvs_to_values.values(),
        *model.rvs_to_transforms.values(),
        *(data.get_value(borrow=True) for data in model.data_vars),
    ]
