"""The learned amounts in a saved fit: a lattice for each size class, and any Pareto tail."""

from collections.abc import Mapping
from typing import Any

from bayesrate.exact.quadrature.margins import Margin
from bayesrate.fitting.amounts.learned import LearnedAmounts, Tail
from bayesrate.fitting.saving.container import Groups
from bayesrate.fitting.saving.encoding import arrays_in
from bayesrate.premiums.severity.pareto import ShapePosterior
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.priors.law import Support

_SUPPORTS = {"tail_shape": Support.REAL, "tail_scale": Support.POSITIVE}


def amount_parts(learned: LearnedAmounts) -> tuple[dict[str, Any], dict[str, Mapping[str, Any]]]:
    """Settings, and arrays by group and name."""
    settings: dict[str, Any] = {"claims": learned.claims, "tail": None}
    arrays: dict[str, Mapping[str, Any]] = {
        f"amounts_{k}": {"values": table.values, "probabilities": table.probabilities}
        for k, table in enumerate(learned.observed, 1)
    }
    if tail := learned.tail:
        shape = tail.posterior
        settings["tail"] = {
            "start": tail.start,
            "shape": {"mean": shape.mean, "sd": shape.sd, "highest": shape.highest},
            "margins": {name: [law.mean(), law.std()] for name, law in tail.margins.items()},
        }
        arrays["tail_draws"] = {"shapes": tail.shapes, "scales": tail.scales, "mass": tail.mass}
        arrays["tail_chances"] = {"shapes": shape.shapes, "at_least": shape.at_least}
        for name, law in tail.margins.items():
            arrays[name] = {"positions": law.positions, "below": law.below}
    return settings, arrays


def read_amounts(settings: dict[str, Any] | None, groups: Groups) -> LearnedAmounts | None:
    if settings is None:
        return None
    names = (f"amounts_{k + 1}" for k in range(len(settings["claims"])))
    observed, tail = tuple(ProbabilityTable(**arrays_in(groups[name])) for name in names), None
    if saved := settings["tail"]:
        margins = {
            name: Margin(_SUPPORTS[name], **arrays_in(groups[name]), first=mean, deviation=sd)
            for name, (mean, sd) in saved["margins"].items()
        }
        shape = ShapePosterior(**arrays_in(groups["tail_chances"]), **saved["shape"])
        tail = Tail(
            saved["start"], **arrays_in(groups["tail_draws"]), posterior=shape, margins=margins
        )
    return LearnedAmounts(observed, tuple(settings["claims"]), tail)
