"""The draws of a Pareto tail, against its posterior by quadrature."""

from bayesrate.checks.cross_check.agreement import margin_rows
from bayesrate.fitting.fit import Fit
from bayesrate.fitting.verdict import Row


def tail_rows(fit: Fit) -> list[Row]:
    """The rows of its shape and scale. A fit without a tail has none."""
    if (learned := fit.sizes.learned) is None or learned.tail is None:
        return []
    drawn = fit.require_run("A cross-check").posterior
    return [
        row
        for name, law in learned.tail.margins.items()
        for row in margin_rows(name, drawn[name].to_numpy(), law)
    ]
