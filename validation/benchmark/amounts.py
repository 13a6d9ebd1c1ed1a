"""Random claim amounts. Each job is one process: python amounts.py JOB ARGUMENTS_AS_JSON

The aggregate law has negative binomial counts of size 4 and mean 6, and lognormal(7, 1) claims.
"""

import json
import math
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

from clock import CLAIMS, POLICIES, THRESHOLD

LEVELS = (0.9, 0.99, 0.995)
# VaR and then TVaR at those levels, from R's actuar and confirmed by a transform with a finer step.
EXACT = (22693.0, 41506.25, 47419.5, 30928.93899, 50594.7149, 57083.37801)
TOLERANCE = 1e-4
LIMIT = 100_000


def _seconds(work: Callable[[], Any], repeats: int = 9) -> float:
    """The median processor time, after a first run that loads and compiles."""
    work()
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return statistics.median(times)


def _error(figures: list[float]) -> float:
    return max(abs(found / exact - 1) for found, exact in zip(figures, EXACT, strict=True))


def _report(seconds: float) -> None:
    print(json.dumps({"phases": {"price": seconds}}))


def our_law() -> None:
    import bayesrate as br

    def figures() -> list[float]:
        risk = br.fit(br.Experience(), br.Prior(br.Gamma(4, rate=4 / 6)), method="exact")
        loss = risk.predictive(severities=[br.LogNormal(7, 1)])
        return [loss.premium(kind(p)) for kind in (br.ValueAtRisk, br.TVaR) for p in LEVELS]

    if (error := _error(figures())) > TOLERANCE:
        sys.exit(f"bayesrate's figures are off by {error:.1e}.")
    _report(_seconds(figures))


def aggregate_law() -> None:
    """With the fewest cells, and any step, that reach the same accuracy."""
    from aggregate import Aggregate

    def figures(log2: int, step: float) -> list[float]:
        claims = {"sev_name": "lognorm", "sev_a": 1, "sev_scale": math.exp(7)}
        law = Aggregate("law", exp_en=6, freq_name="gamma", freq_a=0.5, **claims)
        law.update(log2=log2, bs=step)
        return [measure(p) for measure in (law.q, law.tvar) for p in LEVELS]

    choices = ((log2, step) for log2 in range(13, 21) for step in (16, 8, 4, 2))
    cheapest = next(choice for choice in choices if _error(figures(*choice)) <= TOLERANCE)
    print("aggregate needs 2^{} cells of {}".format(*cheapest), file=sys.stderr)
    _report(_seconds(lambda: figures(*cheapest)))


def french_book(severity: str) -> None:
    import bayesrate as br

    book = br.read_portfolio(POLICIES, CLAIMS, THRESHOLD, factors=[])
    fit = br.fit(book, method="exact", severity=severity)
    cover = {} if severity == "fixed" else {"claim_limit": LIMIT}
    _report(_seconds(lambda: fit.price_table(book, "tvar:0.99", **cover), 5))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs: list[Any] = [our_law, aggregate_law, french_book]
    {job.__name__: job for job in jobs}[sys.argv[1]](**json.loads(sys.argv[2]))
