"""What a fit keeps of a model that the user wrote or extended."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayesrate.fitting.pricing_priors.sampled import SampledPrior

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True, eq=False)
class OwnModel:
    """The result of an `Audit`.

    Attributes
    ----------
    pricing_prior
        What the model forecasts, or None if it was shown to be priced as the built-in one is.
    is_comparable
        False if it declares its own claims or adds evidence. It is then not meant to be the
        built-in model, so no exact posterior can check it.
    model
        The PyMC model, which a saved fit does not hold.
    """

    pricing_prior: SampledPrior | None
    is_comparable: bool
    model: "Model | None" = None
