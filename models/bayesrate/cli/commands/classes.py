"""`bayesrate classes`: fit and price a portfolio with several classes of claim size."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from bayesrate.cli import options as o
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.cli.verdicts import Verdicts
from bayesrate.errors import InputError


@with_table_options
def classes(
    policies: o.Policies,
    table: TableOptions,
    thresholds: Annotated[
        o.Text, o.option("--thresholds D1,D2,…", "The least amount of each class but the first.")
    ] = None,
    saved: Annotated[
        Path | None, o.option("--fit FIT.nc", "Price with a fit from --save, and do not fit again.")
    ] = None,
    method: Annotated[o.Text, o.option("--method mcmc|ml", "mcmc by default.")] = None,
    frequency: Annotated[o.Text, o.option("--frequency FAMILY", "As in fit: gamma.")] = None,
    principle: o.PrincipleSpecs = None,
    kind: o.KindName = "predictive",
    weights: Annotated[
        o.Text,
        o.option("--weights W1,W2,…", "A weight per class, smallest first. Or the mean amounts."),
    ] = None,
    horizon: o.Horizon = 1.0,
    safety: o.Safety = 0.0,
    expenses: o.Expenses = 0.0,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    sampler: o.Sampler = None,
    target_accept: o.TargetAccept = None,
    save: Annotated[Path | None, o.option("--save FIT.nc", "Save the fit here.")] = None,
    out: Annotated[Path | None, o.option("--out FILE", "Write every policy's premiums.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit and price a portfolio whose claims are split at several thresholds.

    Example: bayesrate classes policies.csv --claims claims.csv --thresholds 1500,5000,20000
    --principle sd:0.5 --seed 1 --out premiums.csv
    """
    from bayesrate.entry import fit
    from bayesrate.experience.size_classes import check_thresholds
    from bayesrate.fitting.class_risk import ClassTerms
    from bayesrate.fitting.pricing import to_frame
    from bayesrate.tables.atomic import check_output_as
    from bayesrate.tables.writing import check_table_output, write_table

    options = o.given(method=method, frequency=frequency, seed=seed, draws=draws, tune=tune)
    options |= o.given(chains=chains, sampler=sampler, target_accept=target_accept)
    if table.threshold is not None or table.out_of_core or table.scheduler:
        raise InputError("classes takes --thresholds, not --threshold, and works in memory only.")
    if (thresholds is None) == (saved is None) or (saved and (options or save)):
        raise InputError(
            "Give either --thresholds, to fit the book, or --fit without options for fitting."
        )
    if not (saved or table.claims):
        raise InputError("Thresholds need each claim's amount. Give a claims table with --claims.")
    result = _load(saved) if saved else None
    edges = result.thresholds if result else check_thresholds(_numbers("--thresholds", thresholds))
    principles = o.choose_principles(principle, safety, expenses)
    chosen = _numbers("--weights", weights) if weights else None
    # Wrong terms are refused before the book is read.
    terms = ClassTerms.of(chosen, [1.0] * (len(edges) + 1), horizon, kind)  # type: ignore[arg-type]
    for each in principles.values() if kind != "predictive" else ():
        terms.formula(each)
    if out:
        check_table_output(out, [policies, table.claims, saved, save])
    if save:
        check_output_as(".nc", save, [policies, table.claims])

    source = result and replace(result.source, threshold=None)
    book = replace(table, threshold=edges[-1] if table.claims else None).read(
        policies, fitted=source
    )
    if result is None:
        result = fit(book, thresholds=edges, **options)
        result.provenance["command"] = shlex.join(["bayesrate", *invocation.arguments])
    if save:
        result.save(save)
    prices = result.price(book, principles, chosen, horizon=horizon, kind=kind)
    if out:
        frame = to_frame(prices).drop(columns=["mean", "process_variance", "parameter_variance"])
        write_table(frame.set_axis(book.ids.rename("id")), out)
    verdicts = Verdicts() if saved else Verdicts.of(result, principles, chosen, horizon=horizon)
    sums = dict(zip(principles, book.weight @ prices["premium"].to_numpy(), strict=True))
    by_class = result.classes.assign(weight=prices.attrs["weights"]).reset_index()
    description = {
        "data": {k: v for k, v in book.summary().items() if k not in ("large_claims", "patterns")},
        "method": result.method,
        "seed": result.run and result.run.settings.seed,
        "classes": by_class.to_dict("records"),
        "weights_origin": "as given" if chosen else "the mean amounts",
        "parameters": result.parameters.to_dict("index"),
        "log_likelihood": result.log_likelihood,
        "kind": kind,
        "horizon": horizon,
        "loadings": {"safety": safety, "expenses": expenses},
        "premiums": {k: {"mean": v / book.weight.sum(), "total": v} for k, v in sums.items()},
        "out": out and str(out),
    }
    description |= verdicts.to_dict() | {"warnings": invocation.warnings}
    print_json(description) if as_json else _print(description)
    verdicts.conclude(as_json)


def _numbers(name: str, text: o.Text) -> list[float]:
    try:
        return [float(part) for part in str(text).split(",")]
    except ValueError:
        raise InputError(f"{name} takes numbers with commas between them, not '{text}'.") from None


def _load(path: Path) -> Any:
    from bayesrate.fitting.class_portfolio_fit import ClassPortfolioFit
    from bayesrate.fitting.saving.loading import load

    if not isinstance(fit := load(path), ClassPortfolioFit):
        raise InputError(f"{path} is not a portfolio's fit with classes. Use 'bayesrate price'.")
    return fit


def _print(result: dict[str, Any]) -> None:
    print_table(
        f"Classes of the fitted book (weights: {result['weights_origin']})",
        ["class", "from", "below", "claims", "mean amount", "weight"],
        [[*row.values()] for row in result["classes"]],
    )
    seed = "" if result["seed"] is None else f", seed {result['seed']}"
    print_table(
        f"Method {result['method']}{seed}",
        ["parameter", "estimate", "sd", "2.5%", "97.5%"],
        [(name, *row.values()) for name, row in result["parameters"].items()],
    )
    gross = ", gross of loadings" if any(result["loadings"].values()) else ""
    print_table(
        f"Premiums, {result['kind']}, over a horizon of {result['horizon']:g}{gross}",
        ["principle", "mean", "sum"],
        [(name, *row.values()) for name, row in result["premiums"].items()],
    )
    if result["out"]:
        print(f"Wrote the premiums of {result['data']['policies']:,} policies to {result['out']}.")
