"""One risk's posterior as a textbook would work it out, where the prior is conjugate."""

from bayesrate.display import Step, step
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.pricing_priors.families import GivenPrior
from bayesrate.fitting.protocols import PricingPrior


def risk_steps(prior: PricingPrior, record: Patterns) -> list[Step]:
    """None are given for a prior that was learned, or that has no closed form."""
    if not (isinstance(prior, GivenPrior) and prior.prior.is_conjugate and prior.classes <= 2):
        return []
    (alpha, beta, *share), m, n = prior.prior.parameters(), record.exposure[0], record.claims[0]
    formula, numbers = r"E\,\theta_1 = \frac{\alpha + N}{\beta + m}", r"\frac{# + #}{# + #}"
    steps = [
        step("The frequency", formula, numbers, alpha, n, beta, m, answer=(alpha + n) / (beta + m))
    ]
    formula, numbers, values = (
        r"Z_v = 1 - \frac{\beta}{\beta + m}",
        r"1 - \frac{#}{# + #}",
        [beta, beta, m],
    )
    rest = beta / (beta + m)
    if share:
        (a, b), large, sized = share, record.large[0], record.large[0] + record.small[0]
        mean = r"E\,\theta_2 = \frac{a + X}{a + b + X + Z}", r"\frac{# + #}{# + #}"
        answer = (a + large) / (a + b + sized)
        steps.append(step("The large share", *mean, a, large, a + b, sized, answer=answer))
        formula += r" \times \frac{a + b}{a + b + X + Z}"
        numbers += r" \times \frac{#}{# + #}"
        values, rest = [*values, a + b, a + b, sized], rest * (a + b) / (a + b + sized)
    return [*steps, step("The credibility", formula, numbers, *values, answer=1 - rest)]
