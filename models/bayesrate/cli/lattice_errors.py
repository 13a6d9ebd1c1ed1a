"""How far the lattice of amounts moves the premiums of a book."""

from collections.abc import Mapping

import numpy as np

from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.bonus_malus import with_average_factors
from bayesrate.fitting.fit import Fit
from bayesrate.fitting.terms import Terms
from bayesrate.premiums.loss import Principle


def lattice_errors(fit: Fit, principles: Mapping[str, Principle], terms: Terms) -> dict[str, float]:
    """For a new policy, by each principle that needs a lattice. A model of your own has none."""
    needing = {name: each for name, each in principles.items() if terms.formula(each) is None}
    if not needing or terms.severities.constants is not None or fit.own_model:
        return {}
    # Two policies are a book, and so are priced on the lattice that a book shares.
    counts = np.zeros((2, max(fit.sizes.classes, 2)), dtype=np.int64)
    pair = with_average_factors(Patterns(np.zeros(2), counts[:, 0], counts, np.ones(2)), fit.tariff)
    loss = next(terms.losses(next(fit.pricing_prior.condition(pair))))
    return {name: loss.lattice_error(each) for name, each in needing.items()}
