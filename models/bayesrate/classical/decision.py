"""The estimate that minimises posterior expected loss (Fu et al. 2004, eq. 3)."""

from dataclasses import dataclass

from bayesrate.classical.marginals import Marginal
from bayesrate.errors import InputError, finite
from bayesrate.priors.law import exact_text


@dataclass(frozen=True)
class SquaredLoss:
    """(estimate − θ)², which the posterior mean minimises."""

    spec = "squared"

    def estimate(self, posterior: Marginal) -> float:
        return float(posterior.mean())


@dataclass(frozen=True)
class AbsoluteLoss:
    """|estimate − θ|, which the posterior median minimises."""

    spec = "absolute"

    def estimate(self, posterior: Marginal) -> float:
        return float(posterior.quantile(0.5))


@dataclass(frozen=True)
class LinexLoss:
    """e^(ad) − ad − 1 for the error d = estimate − θ, which −log E e^(−aθ) / a minimises.

    A negative `a` makes too low an estimate the costlier mistake, and so raises it. It is in
    units of 1/θ: a normal posterior's estimate is mean − a × variance / 2.
    """

    a: float

    def __post_init__(self) -> None:
        finite("The LINEX parameter", self.a)

    @property
    def spec(self) -> str:
        return f"linex:{exact_text(self.a)}"

    def estimate(self, posterior: Marginal) -> float:
        return -posterior.log_mgf(-self.a) / self.a if self.a else float(posterior.mean())


LossFunction = SquaredLoss | AbsoluteLoss | LinexLoss


def loss_functions(
    loss: str | LossFunction | tuple[LossFunction, LossFunction],
) -> tuple[LossFunction, LossFunction]:
    """One loss function for the frequency and one for the mean claim, from a spec, one or two.

    >>> loss_functions("linex:-100,-0.001")
    (LinexLoss(a=-100.0), LinexLoss(a=-0.001))
    """
    pair = _parsed(loss) if isinstance(loss, str) else loss
    pair = (pair, pair) if isinstance(pair, LossFunction) else pair
    if not isinstance(pair, tuple) or [isinstance(f, LossFunction) for f in pair] != [True, True]:
        raise InputError(
            f"Unknown loss function {loss!r}. Choose squared, absolute, or linex:A,B with A for "
            "the frequency and B for the mean claim."
        )
    return pair


def _parsed(spec: str) -> LossFunction | tuple[LossFunction, LossFunction] | None:
    name, _, numbers = spec.replace(" ", "").lower().partition(":")
    if name != "linex":
        plain: dict[str, LossFunction] = {"squared": SquaredLoss(), "absolute": AbsoluteLoss()}
        return None if numbers else plain.get(name)
    try:
        values = [float(number) for number in numbers.split(",")]
    except ValueError:
        return None
    return (LinexLoss(values[0]), LinexLoss(values[-1])) if len(values) <= 2 else None
