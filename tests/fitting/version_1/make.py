"""How these files were written, once on each PyMC stack. They must never be written again."""

import json
import warnings
from pathlib import Path

import numpy as np
import pymc as pm

import bayesrate as br

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    here, stack = Path(__file__).parent, f"pymc{pm.__version__[0]}"
    book = br.select_rows(br.datasets.sample_portfolio(), np.arange(5000) < 150)
    short = {"seed": 1, "draws": 50, "chains": 2, "progress": False}
    prior = br.Prior(br.parse_law("0.2*zero+0.8*lognormal:-2,1"), br.Beta(1, 9), 0.3)
    fits = {
        "risk": br.fit(br.Experience(10, 3, 1), prior, **short),
        "portfolio": br.fit(book, formula="Fuel + (1|Region)", **short),
    }
    prices = json.loads((here / "prices.json").read_text())
    for name, fit in fits.items():
        fit.save(here / f"{name}_{stack}.nc")
        factors = {"Fuel": "Diesel", "Region": "North"}
        risk = fit.exact if name == "risk" else fit.risk(br.Experience(2, 1, 1), factors)
        prices[f"{name}_{stack}.nc"] = {
            "premiums": [risk.premium(spec) for spec in ("net", "sd:0.5", "tvar:0.99")],
            "ess": fit.diagnostics.min_ess_bulk,
        }
    (here / "prices.json").write_text(json.dumps(prices, indent=1) + "\n")
