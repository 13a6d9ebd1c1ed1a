"""A gross premium: any principle's premium, loaded for safety and expenses."""

from dataclasses import dataclass

from bayesrate.errors import non_negative
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.premiums.many_losses import ManyFormula, many_formula
from bayesrate.premiums.premium import Principle, label
from bayesrate.premiums.principles import MomentFormula, moment_formula
from bayesrate.premiums.specs import as_principle


@dataclass(frozen=True)
class Gross:
    """A gross premium: (1 + safety + expenses) × another premium (Fu et al. 2004, eq. 5).

    Parameters
    ----------
    principle
        The principle that is loaded, or its spec.
    safety, expenses
        The two loadings, as shares of its premium.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Gross("net", safety=0.1, expenses=0.2))
    13 (predictive)
    """

    principle: Principle
    safety: float = 0.0
    expenses: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "principle", as_principle(self.principle))
        non_negative("The safety loading", self.safety)
        non_negative("The expense loading", self.expenses)

    @property
    def factor(self) -> float:
        """1 + safety + expenses."""
        return 1 + self.safety + self.expenses

    @property
    def spec(self) -> str:
        """The principle's name in tables."""
        return f"gross({label(self.principle)},{self.safety:g},{self.expenses:g})"

    @property
    def moment_formula(self) -> MomentFormula | None:
        """The premium as a function of mean and variance, if the net principle has one."""
        net = moment_formula(self.principle)
        return None if net is None else lambda mean, variance: self.factor * net(mean, variance)

    @property
    def _of_many(self) -> ManyFormula | None:
        net = many_formula(self.principle)
        return None if net is None else lambda losses: self.factor * net(losses)

    def __call__(self, loss: LossLaw) -> float:
        return self.factor * self.principle(loss)
