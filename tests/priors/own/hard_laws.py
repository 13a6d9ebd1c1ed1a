"""Laws that are hard to integrate, and a plain sum over millions of points to hold them to."""

import numpy as np
from scipy import special, stats


class TwoModes(stats.rv_continuous):
    def _logpdf(self, x):
        low = np.log(0.8) + stats.lognorm.logpdf(x, 0.05, scale=0.03)
        return np.logaddexp(low, np.log(0.2) + stats.lognorm.logpdf(x, 0.02, scale=0.9))

    def _pdf(self, x):
        return np.exp(self._logpdf(x))


HARD = {
    "narrow": stats.lognorm(0.003, scale=0.07),
    "heavy tail": stats.lomax(1.5, scale=0.1),
    "two modes": TwoModes(a=0)(),
    "bounded": stats.uniform(0.05, 0.2),
    "bounded below": stats.pareto(2.5, scale=0.05),
    "a kink": stats.triang(0.3, 0, 0.4),
    "infinite at zero": stats.gamma(0.08),
}


def log_terms(law, exposure, claims, count=400_000):
    """θ at the midpoints of a grid in log θ, and the log of prior mass × Poisson probability."""
    low, high = law.support()
    edges = np.linspace(np.log(max(low, 1e-130)), np.log(min(high, 1e6)), count + 1)
    theta = np.exp((edges[1:] + edges[:-1]) / 2)
    width = np.log(theta * (edges[1] - edges[0]))
    return theta, law.logpdf(theta) + width + stats.poisson.logpmf(claims, exposure * theta)


def posterior_mean(law, exposure, claims):
    theta, logs = log_terms(law, exposure, claims)
    return special.softmax(logs) @ theta
