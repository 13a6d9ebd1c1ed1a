"""What is priced, and the three kinds of premium (see docs/principles.md)."""

from dataclasses import dataclass

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import positive
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.fitting.protocols import LossMoments
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind, check_kind
from bayesrate.premiums.principles import MomentFormula, moment_formula, require_moment_formula


@dataclass(frozen=True, eq=False)
class Terms:
    """The loss over `horizon` periods, when a claim of each size class costs its amount."""

    amounts: Floats
    horizon: float = 1.0
    kind: Kind = "predictive"

    def __post_init__(self) -> None:
        check_kind(self.kind)
        positive("horizon", self.horizon)

    def formula(self, principle: Principle) -> MomentFormula | None:
        """The premium as a function of mean and variance. Only a predictive one can do without."""
        if self.kind == "predictive":
            return moment_formula(principle)
        return require_moment_formula(principle, f"The {self.kind} premium")

    def from_moments(self, formula: MomentFormula, moments: LossMoments) -> Numbers:
        """The predictive premium, or the plug-in one, which leaves out the doubt about θ."""
        mean, process, parameter = moments.of_loss(self.amounts, self.horizon)
        return formula(mean, process + parameter if self.kind == "predictive" else process)

    def given_theta(self, formula: MomentFormula, frequency: Numbers, shares: Floats) -> Numbers:
        """The risk premium R(θ). The shares run along the last axis."""
        return formula(*(self.horizon * frequency * (shares @ self.amounts**k) for k in (1, 2)))

    def on_nodes(self, formula: MomentFormula, nodes: Nodes) -> Floats:
        expected = self.horizon * nodes.frequency
        return formula(*(expected * moment for moment in nodes.claim_moments(self.amounts)))

    def posterior_mean(self, formula: MomentFormula, posterior: RiskPosterior) -> float:
        nodes = posterior.nodes_for(self.amounts)
        return float(nodes.mass @ self.on_nodes(formula, nodes))
