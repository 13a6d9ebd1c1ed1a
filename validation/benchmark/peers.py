"""The peers' side, run in their own environment: python peers.py JOB ARGUMENTS_AS_JSON

The priors are bayesrate's defaults, so that both sides have the same posterior.
"""

import json
import math
import os
import sys
from typing import Any

from clock import CLAIMS, POLICIES, THRESHOLD, Clock


def _sample(clock: Clock, model: Any, names: list[str], draws: list[int]) -> None:
    import arviz as az
    import nutpie

    compiled = nutpie.compile_pymc_model(model, var_names=names)
    clock.lap("compile")
    chains, tune, kept = draws
    options = {"chains": chains, "tune": tune, "draws": kept, "cores": os.cpu_count()}
    trace = nutpie.sample(compiled, seed=1, progress_bar=False, **options)
    clock.lap("sample")
    estimates, least = {}, math.inf
    for name in names:
        values = trace["posterior"][name]
        least = min(least, float(az.ess(trace, var_names=[name])[name].min()))
        levels = values[values.dims[2]].to_numpy() if values.ndim == 3 else [None]
        for level, column in zip(levels, values.to_numpy().reshape(-1, len(levels)).T, strict=True):
            key = name if level is None else f"{name}[T.{level}]"
            estimates["frequency_shape" if key == "alpha" else key] = [column.mean(), column.std()]
    clock.report(ess=least, estimates=estimates, draws=draws)


def plain_pymc(draws: list[int]) -> None:
    """The integrated likelihood, with a row per policy."""
    clock = Clock()
    import nutpie  # noqa: F401
    import pandas as pd
    import pymc as pm

    clock.lap("import")
    book, claims = pd.read_csv(POLICIES), pd.read_csv(CLAIMS)
    is_large = (claims["ClaimAmount"] >= THRESHOLD).groupby(claims["PolicyID"]).sum()
    counts, large = book["ClaimNb"].to_numpy(), book["PolicyID"].map(is_large).fillna(0).to_numpy()
    clock.lap("read")
    with pm.Model() as model:
        mean = pm.LogNormal("frequency_mean", math.log(0.1), 2)
        shape = pm.LogNormal("frequency_shape", 0, 2)
        share = pm.LogitNormal("share_mean", 0, 2)
        total = pm.LogNormal("share_concentration", math.log(10), 1.5)
        pm.NegativeBinomial(
            "n", mu=mean * book["Exposure"].to_numpy(), alpha=shape, observed=counts
        )
        # A policy with no claims adds nothing to this term, so the peer is spared those.
        some = counts > 0
        beta = {"alpha": share * total, "beta": (1 - share) * total}
        pm.BetaBinomial("x", n=counts[some], **beta, observed=large[some])
    _sample(clock, model, [rv.name for rv in model.free_RVs], draws)


def bambi(formula: str, draws: list[int]) -> None:
    clock = Clock()
    import bambi as bmb
    import nutpie  # noqa: F401
    import pandas as pd

    clock.lap("import")
    book = pd.read_csv(POLICIES)
    clock.lap("read")
    priors = {
        "Intercept": bmb.Prior("Normal", mu=math.log(0.1), sigma=2),
        "common": bmb.Prior("Normal", mu=0, sigma=2.5),
        "alpha": bmb.Prior("LogNormal", mu=0, sigma=2),
    }
    text = f"ClaimNb ~ {formula} + offset(log(Exposure))"
    model = bmb.Model(text, book, family="negativebinomial", priors=priors)
    model.build()
    graph = model.backend.model
    _sample(clock, graph, [rv.name for rv in graph.free_RVs], draws)


def statsmodels(formula: str) -> None:
    clock = Clock()
    import pandas as pd
    import statsmodels.formula.api as smf

    clock.lap("import")
    book = pd.read_csv(POLICIES)
    clock.lap("read")
    model = smf.negativebinomial(f"ClaimNb ~ {formula}", book, exposure=book["Exposure"])
    # From its own start, neither BFGS nor Newton's method converges on these data.
    flat_rate = math.log(book["ClaimNb"].sum() / book["Exposure"].sum())
    start = [flat_rate, *[0] * (model.exog.shape[1] - 1), 1]
    fit = model.fit(start_params=start, method="newton", disp=False)
    clock.lap("sample")
    clock.report(estimates={name: [value, fit.bse[name]] for name, value in fit.params.items()})


def read_and_write(out: str) -> None:
    """What any pricing script must do: read the input, and write a table of the output's size."""
    clock = Clock()
    import numpy as np
    import pandas as pd

    clock.lap("import")
    book, _ = pd.read_csv(POLICIES), pd.read_csv(CLAIMS)
    clock.lap("read")
    table = book[["PolicyID", "Exposure", "ClaimNb"]].assign(large=book["ClaimNb"])
    table[list("abcdefg")] = np.random.default_rng(1).random((len(book), 7))
    table.to_csv(out, index=False)
    clock.lap("price")
    clock.report()


if __name__ == "__main__":
    jobs: list[Any] = [plain_pymc, bambi, statsmodels, read_and_write]
    {job.__name__: job for job in jobs}[sys.argv[1]](**json.loads(sys.argv[2]))
