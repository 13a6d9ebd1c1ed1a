"""How far weighted draws can be trusted."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats

MIN_ESS, MAX_PARETO_K = 400, 0.7


@dataclass(frozen=True)
class Importance:
    """The verdict on an importance sample (Vehtari et al. 2024).

    Attributes
    ----------
    draws, ess
        How many draws were weighed, and how many independent ones they are worth.
    pareto_k
        The shape of the weights' upper tail. Above 0.7, a rare draw could change every result.
    """

    draws: int
    ess: float
    pareto_k: float

    @classmethod
    def of(cls, log_weights: Floats) -> "Importance":
        return cls(len(log_weights), effective_size(log_weights), pareto_k(log_weights))

    @property
    def ok(self) -> bool:
        return self.ess >= MIN_ESS and self.pareto_k <= MAX_PARETO_K

    @property
    def verdict(self) -> str:
        return "ok" if self.ok else "inconclusive"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"ok": self.ok, "verdict": self.verdict}

    def __str__(self) -> str:
        figures = f"{self.ess:,.0f} effective draws of {self.draws:,}, Pareto k {self.pareto_k:.2f}"
        if self.ok:
            return f"Importance sampling ok: {figures}"
        return (
            f"Importance sampling is inconclusive: {figures}. It needs {MIN_ESS} effective draws "
            f"and a k of at most {MAX_PARETO_K}."
        )


def effective_size(log_weights: Floats) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def pareto_k(log_weights: Floats) -> float:
    """The generalised Pareto shape of the largest weights, as Zhang and Stephens (2009) fit it."""
    count = int(np.ceil(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights)))))
    largest = np.exp(np.sort(log_weights)[-count - 1 :] - log_weights.max())
    excess = largest[1:] - largest[0]
    if not (quartile := excess[int(count / 4 + 0.5) - 1]) > 1e-100:
        return np.inf
    size = 30 + int(np.sqrt(count))
    rates = 1 / excess[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = special.softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    # Ten imagined weights of shape 1/2 steady the estimate.
    return float((np.log1p(-rate * excess).sum() + 5) / (count + 10))
