"""Next period's claims in a model: left out of the sampling, and drawn after it."""

from collections.abc import Iterable, Sequence

import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesrate.errors import InputError

NEXT = ("next_claims", "next_large")
# A fit reads these from the draws, even where only the next period depends on them.
_ALWAYS_SAMPLED = ("frequency", "large_share", "shares")


def left_out(model: pm.Model, monitored: Sequence[str] = ()) -> list[TensorVariable]:
    """`next_claims`, `next_large`, and the variables that serve only them or follow from them.

    No observation depends on these, so leaving them out changes no other variable's posterior.
    A Deterministic in `monitored` stays if it can.
    """
    unobserved = model.free_RVs + model.deterministics

    def following(sources: Iterable[TensorVariable]) -> set[TensorVariable]:
        chosen = set(sources)
        return {v for v in unobserved if chosen and not chosen.isdisjoint(ancestors([v]))}

    future = following(v for v in unobserved if v.name in NEXT)
    if not future:
        return []
    evidence = model.observed_RVs + model.potentials
    for term in evidence:
        for source in (v for v in ancestors([term]) if v in future and v.name in NEXT):
            raise InputError(
                f"'{term.name}' depends on '{source.name}', which is next period's count and is "
                "drawn after the fit. No observation or potential may depend on it."
            )
    wanted = [v for v in unobserved if v.name in _ALWAYS_SAMPLED]
    wanted += [v for v in model.deterministics if v.name in monitored]
    feeding = set(ancestors(future)) - set(ancestors(evidence + list(set(wanted) - future)))
    future |= following(feeding.intersection(model.free_RVs))
    feeding -= set(ancestors(set(unobserved) - future - feeding))
    return [v for v in unobserved if v in future or v in feeding]


def sampled_part(model: pm.Model, monitored: Sequence[str] = ()) -> pm.Model:
    """A view of the model without `left_out`. It shares the model's variables and data."""
    dropped = set(left_out(model, monitored))
    # PyMC 5's sample_posterior_predictive lists each observed variable again in the model that
    # it is given, which would count the data twice.
    if not dropped and len(set(model.observed_RVs)) == len(model.observed_RVs):
        return model
    # PyMC's own copy refuses a model with initial values.
    view = object.__new__(type(model))
    vars(view).update(vars(model))
    for name in ("free_RVs", "observed_RVs", "deterministics"):
        setattr(view, name, [v for v in dict.fromkeys(getattr(model, name)) if v not in dropped])
    view.named_vars = {k: v for k, v in model.named_vars.items() if v not in dropped}
    return view
