"""bayesrate's side. Each job is one process: python ours.py JOB ARGUMENTS_AS_JSON"""

import json
import sys
import warnings
from typing import Any

from clock import CLAIMS, POLICIES, THRESHOLD, Clock


def _fit(clock: Clock, book: Any, **options: Any) -> Any:
    import bayesrate as br
    from bayesrate.cli.families import named_family

    options["frequency"] = named_family("frequency", options.get("frequency", "gamma"))
    fit = br.fit(book, seed=1, progress=False, **options)
    clock.lap("compile" if fit.run else "sample")
    if fit.run:
        clock.phases["sample"] = fit.run.sampling_seconds
        clock.phases["compile"] -= fit.run.sampling_seconds
    return fit


def fit(policies: str = str(POLICIES), claims: str = str(CLAIMS), **options: Any) -> None:
    clock = Clock()
    import bayesrate as br
    import bayesrate.fitting.entry

    if options.get("method") != "ml":
        import nutpie  # noqa: F401

        import bayesrate.mcmc.engine
    if options.get("formula"):
        import formulaic  # noqa: F401
    clock.lap("import")
    if options.get("formula"):
        book = br.read_portfolio(policies)
    else:
        book = br.read_portfolio(policies, claims, THRESHOLD, factors=[])
    clock.lap("read")
    result = _fit(clock, book, **options)
    result.price_table(book, ["net", "sd:0.5"])
    clock.lap("price")
    clock.report(
        ess=result.run and result.diagnostics.min_ess_bulk,
        estimates={name: list(row) for name, *row in result.parameters.iloc[:, :2].itertuples()},
        draws=result.run and [getattr(result.run.settings, k) for k in ("chains", "tune", "draws")],
    )


def checked(**options: Any) -> None:
    """A fit in a new process, as a user waits for it, and then its cross-check."""
    import bayesrate as br

    book, clock = br.read_portfolio(POLICIES, CLAIMS, THRESHOLD), Clock()
    result = _fit(Clock(), book, cross_check=False, **options)
    clock.lap("fit")
    assert br.cross_check(result).verdict != "failed"
    clock.lap("check")
    clock.report()


def refit() -> None:
    """A first fit, then the same model with other data and another hyperprior."""
    import bayesrate as br

    book = br.read_portfolio(POLICIES, CLAIMS, THRESHOLD, factors=[])
    other, clock = br.with_threshold(book, 2 * THRESHOLD), Clock()
    import nutpie  # noqa: F401

    import bayesrate.mcmc.engine

    clock.lap("import")
    br.fit(book, seed=1, progress=False)
    clock.lap("first")
    br.fit(other, seed=2, progress=False, hyperpriors={"frequency_shape": br.LogNormal(0, 1)})
    clock.lap("again")
    clock.report()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"fit": fit, "refit": refit, "checked": checked}[sys.argv[1]](**json.loads(sys.argv[2]))
