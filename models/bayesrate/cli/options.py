"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli.output import warn
from bayesrate.premiums.specs import CHOICES
from bayesrate.priors.law import Support
from bayesrate.priors.specs import law_usage

if TYPE_CHECKING:
    from bayesrate.premiums.weights import Weights

Text = str | None


def option(usage: str, text: str) -> Any:
    name, metavar = usage.split()
    return typer.Option(name, metavar=metavar, help=text)


SavedFit = Annotated[Path, typer.Argument(metavar="FIT.nc", help="A fit saved by 'fit --out'.")]
Policies = Annotated[Path, typer.Argument(help="A table with a row per policy and period.")]

PrincipleSpecs = Annotated[
    list[str] | None,
    option(
        "--principle SPEC",
        f"{CHOICES}, or your own module:function. May be repeated.",
    ),
]
WeightsSpec = Annotated[
    Text,
    option(
        "--weights LARGE,SMALL",
        "What a large and a small claim cost. By default the fit's mean amounts, or else 1,1.",
    ),
]
Horizon = Annotated[float, option("--horizon H", "The number of periods to price.")]
KindName = Annotated[str, option("--kind KIND", "predictive, plug_in or posterior_mean.")]
Safety = Annotated[float, option("--safety S", "A safety loading, for a gross premium.")]
Expenses = Annotated[float, option("--expenses E", "An expense loading, for a gross premium.")]

_FREQUENCY = f"{law_usage(Support.POSITIVE)}; or a mixture, such as 0.3*zero+0.7*gamma:2,20."
PriorFrequency = Annotated[Text, option("--prior-frequency P", _FREQUENCY)]
PriorShare = Annotated[Text, option("--prior-share P", f"{law_usage(Support.UNIT)}.")]
Correlation = Annotated[float, option("--correlation R", "Joins the two by a Gaussian copula.")]

Seed = Annotated[int | None, option("--seed N", "The same seed gives the same draws.")]
Draws = Annotated[int | None, option("--draws N", "Draws kept in each chain.")]
Tune = Annotated[int | None, option("--tune N", "Warm-up draws in each chain.")]
Chains = Annotated[int | None, option("--chains N", "The number of chains: 4 by default.")]
Sampler = Annotated[Text, option("--sampler nutpie|pymc", "Which NUTS runs: nutpie by default.")]
TargetAccept = Annotated[float | None, option("--target-accept P", "Raise it against divergences.")]


def given(**options: Any) -> dict[str, Any]:
    """The options that were set. The library knows the best default for each of the others."""
    return {name: value for name, value in options.items() if value is not None}


def open_fit(path: Path) -> Any:
    """Load a saved fit, and repeat the warnings that it was made with."""
    from bayesrate.fitting.saving.loading import load

    fit = load(path)
    warn(getattr(fit, "warnings", ()))
    return fit


def choose_weights(spec: Text, fit: Any = None) -> tuple["Weights", dict[str, Any]]:
    """The weights, and a description that says where they came from."""
    from bayesrate.experience.portfolio import Source
    from bayesrate.fitting.pricing import default_weights
    from bayesrate.premiums.weights import Weights

    if spec is None:
        has_share = fit is None or fit.pricing_prior.has_share
        weights, origin = default_weights(getattr(fit, "source", Source()), has_share)
    else:
        weights, origin = Weights.parse(spec), "as given"
    return weights, {"large": weights.large, "small": weights.small, "origin": origin}


def weights_line(description: dict[str, Any]) -> str:
    return "Weights: large {large:,.6g}, small {small:,.6g} ({origin}).".format(**description)


def gross_of(loadings: dict[str, float]) -> str:
    """What to add to a title when premiums carry loadings."""
    text = ", gross of safety {safety:g} and expenses {expenses:g}"
    return text.format(**loadings) if any(loadings.values()) else ""


def choose_principles(
    specs: list[str] | None, safety: float = 0.0, expenses: float = 0.0
) -> dict[str, Any]:
    """The principles by spec, and gross of any loadings. With none, the net premium."""
    from bayesrate.premiums.gross import Gross
    from bayesrate.premiums.specs import named

    principles = named(specs or ["net"])
    if not (safety or expenses):
        return principles
    return {name: Gross(principle, safety, expenses) for name, principle in principles.items()}
