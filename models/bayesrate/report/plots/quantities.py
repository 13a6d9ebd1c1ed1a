"""The quantities of a fit that a plot can be asked for by name."""

from collections.abc import Iterable
from typing import Any

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.report.plots.style import literal

_LABELS = {"frequency": "claim frequency θ₁", "large_share": "share of large claims θ₂"}


def label(quantity: str) -> str:
    return _LABELS.get(quantity, literal(quantity))


def names(fit: Any) -> list[str]:
    """θ for a risk, and the population's parameters for a portfolio."""
    if isinstance(fit, PortfolioFit):
        return [parameter.name for parameter in fit.population.parameters()]
    return list(_LABELS)[: 1 + fit.pricing_prior.has_share]


def choose(quantity: str | None, choices: Iterable[str]) -> str:
    """`quantity`, or the first choice."""
    choices = list(choices)
    if quantity is not None and quantity not in choices:
        raise InputError(f"There is no '{quantity}' to plot. Choose from {', '.join(choices)}.")
    return quantity or choices[0]


def scalar_draws(fit: Any, quantity: str | None) -> tuple[str, Floats]:
    """The name, and the draws by (chain, draw), of any scalar variable of the model."""
    posterior = fit.require_run("This plot").posterior
    scalars = [str(name) for name, values in posterior.items() if values.ndim == 2]
    name = choose(quantity, dict.fromkeys([n for n in names(fit) if n in scalars] + scalars))
    return name, posterior[name].to_numpy()
