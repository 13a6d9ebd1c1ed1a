"""Make the two sample files again: python -m bayesrate.experience.sample.simulate"""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesrate.tables.writing import write_table

POLICIES = 5000
THRESHOLD = 5000
REGION_RELATIVITY = {"Capital": 1.0, "Coast": 0.75, "North": 0.6, "South": 0.85}


def simulate(seed: int = 2022) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Policies and claims from the Poisson-Beta model, with three rating factors."""
    rng = np.random.default_rng(seed)
    fuel = rng.choice(["Diesel", "Petrol"], POLICIES)
    region = rng.choice(list(REGION_RELATIVITY), POLICIES, p=[0.3, 0.25, 0.2, 0.25])
    age = 18 + np.round(67 * rng.beta(2, 3, POLICIES)).astype(int)
    exposure = np.where(rng.random(POLICIES) < 0.7, 1, rng.integers(5, 100, POLICIES) / 100)

    mean = 0.5 * np.where(fuel == "Petrol", 0.75, 1) * np.exp(-0.015 * (age - 45))
    mean *= [REGION_RELATIVITY[name] for name in region]
    frequency = rng.gamma(1.2, mean / 1.2, POLICIES)
    large_share = rng.beta(0.6, 3.4, POLICIES)
    count = rng.poisson(exposure * frequency)

    owner = np.repeat(np.arange(POLICIES), count)
    is_large = rng.random(len(owner)) < large_share[owner]
    large = THRESHOLD * (1 + rng.pareto(2.2, len(owner)))
    small = 50 + (THRESHOLD - 51) * rng.beta(1.3, 4, len(owner))

    ids = np.array([f"SIM{number:04}" for number in range(1, POLICIES + 1)])
    policies = {"PolicyID": ids, "Exposure": exposure, "ClaimNb": count}
    factors = {"Fuel": fuel, "Region": region, "DriverAge": age}
    claims = {"PolicyID": ids[owner], "ClaimAmount": np.where(is_large, large, small).round(2)}
    return pd.DataFrame(policies | factors), pd.DataFrame(claims)


if __name__ == "__main__":
    for name, frame in zip(("policies", "claims"), simulate(), strict=True):
        write_table(frame, Path(__file__).with_name(f"simulated_{name}.csv"))
