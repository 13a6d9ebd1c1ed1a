"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Unpack, cast

import typer

from bayesrate.cli.output import invocation, warn
from bayesrate.errors import InputError
from bayesrate.premiums.severity.specs import USAGE as SEVERITIES
from bayesrate.premiums.specs import CHOICES
from bayesrate.priors.law import Support
from bayesrate.priors.specs import law_usage

if TYPE_CHECKING:
    from bayesrate.fitting.fit import Fit
    from bayesrate.fitting.sizes import PerClaim, Sizes, WeightsLike
    from bayesrate.fitting.terms import Terms
    from bayesrate.premiums.loss import Principle
    from bayesrate.premiums.premium import Kind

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
        "What a large and a small claim cost; after --thresholds, one amount per class, smallest "
        "first. By default the fit's mean amounts, or else 1 each.",
    ),
]
Severity = Annotated[
    Text,
    option(
        "--severity NAME",
        "What a claim costs: fixed, the mean of its class (the default); empirical, the law of "
        "its class's amounts; or pareto, the same with a generalised Pareto tail.",
    ),
]
SeverityLarge = Annotated[
    Text, option("--severity-large SPEC", f"The law of a large claim's amount: {SEVERITIES}.")
]
SeveritySmall = Annotated[Text, option("--severity-small SPEC", "The same for a small claim.")]
ClaimDeductible = Annotated[
    float | None, option("--claim-deductible D", "A claim pays min(max(amount − D, 0), L).")
]
ClaimLimit = Annotated[float | None, option("--claim-limit L", "The most that one claim pays.")]
Thresholds = Annotated[
    Text, option("--thresholds D1,D2,…", "Size classes: the least amount of each but the first.")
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


def numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{name} takes numbers with commas between them, not '{text}'.") from None


def open_fit(path: Path) -> "Fit":
    """Load a saved fit, and repeat the warnings that it was made with."""
    from bayesrate.fitting.loading import load

    fit: Fit = load(path)
    invocation.repeats += fit.failures  # `load` has given them, with the file's name.
    warn(fit.warnings)
    return fit


def choose_weights(
    spec: Text, sizes: "Sizes | None" = None, **per_claim: "Unpack[PerClaim]"
) -> tuple["WeightsLike", dict[str, Any]]:
    """What is paid on a claim, and a description of its means that says where they came from."""
    from bayesrate.fitting.sizes import Sizes
    from bayesrate.premiums.weights import Weights

    sizes = sizes or Sizes((1.0, 1.0))
    asked: WeightsLike = None
    if spec is not None:
        asked = numbers("--weights", spec) if sizes.is_numbered else Weights.parse(spec)
    paid, stated = sizes.severities(asked, **per_claim), given(**per_claim)
    amounts, origin = paid.means, sizes.origin if spec is None else "as given"
    if laws := [law for name, law in stated.items() if name.startswith("severity")]:
        origin = f"the mean of {' and of '.join(laws)}"
    costs = {"large": amounts[-1], "small": amounts[0]}
    description = {"by_class": amounts.tolist()} if sizes.is_numbered else costs
    description = {**description, "origin": origin} | stated
    return paid if stated or paid.constants is None else sizes.weights(amounts), description


def weights_line(description: dict[str, Any]) -> str:
    if amounts := description.get("by_class"):
        costs = "; ".join(f"{amount:,.6g} in class {k}" for k, amount in enumerate(amounts, 1))
    else:
        costs = "large {large:,.6g}, small {small:,.6g}".format(**description)
    cover = " and ".join(
        f"a {term} of {description[f'claim_{term}']:,.10g}"
        for term in ("deductible", "limit")
        if f"claim_{term}" in description
    )
    return f"Weights: {costs} ({description['origin']}{cover and f', after {cover} per claim'})."


def print_lattice_errors(premiums: dict[str, Any], whose: str = "") -> None:
    rows = premiums.items()
    if errors := [f"{k} {row['lattice_error']:.2g}" for k, row in rows if "lattice_error" in row]:
        print(f"Errors of the lattice of amounts{whose}: {', '.join(errors)}.")


def choose_terms(
    sizes: "Sizes",
    weights: "WeightsLike",
    horizon: float,
    kind: str,
    principles: dict[str, "Principle"],
) -> "Terms":
    """What is to be priced. A wrong pairing is refused here, before any book is read."""
    from bayesrate.fitting.terms import Terms

    terms = Terms(sizes.severities(weights), horizon, cast("Kind", kind))
    for principle in principles.values():
        terms.formula(principle)
    return terms


def gross_of(loadings: dict[str, float]) -> str:
    """What to add to a title when premiums carry loadings."""
    text = ", gross of safety {safety:g} and expenses {expenses:g}"
    return text.format(**loadings) if any(loadings.values()) else ""


def choose_principles(
    specs: list[str] | None, safety: float = 0.0, expenses: float = 0.0
) -> dict[str, "Principle"]:
    """The principles by spec, and gross of any loadings. With none, the net premium."""
    from bayesrate.premiums.gross import Gross
    from bayesrate.premiums.specs import named

    principles = named(specs or ["net"])
    if not (safety or expenses):
        return principles
    return {name: Gross(principle, safety, expenses) for name, principle in principles.items()}
