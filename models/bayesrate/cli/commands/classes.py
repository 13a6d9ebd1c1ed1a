"""`bayesrate classes`: fit and price a portfolio with several classes of claim size."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bayesrate.cli import options as o
from bayesrate.cli.commands.fit import CLASS_HEADER, PARAMETER_HEADER
from bayesrate.cli.commands.price import print_premiums
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.cli.verdicts import Verdicts
from bayesrate.errors import InputError

if TYPE_CHECKING:
    from bayesrate.fitting.fit import Fit


@with_table_options
def classes(
    policies: o.Policies,
    table: TableOptions,
    thresholds: o.Thresholds = None,
    saved: Annotated[
        Path | None, o.option("--fit FIT.nc", "Price with a fit from --save, and do not fit again.")
    ] = None,
    method: Annotated[o.Text, o.option("--method NAME", "As in fit: mcmc.")] = None,
    frequency: Annotated[o.Text, o.option("--frequency FAMILY", "As in fit: gamma.")] = None,
    principle: o.PrincipleSpecs = None,
    kind: o.KindName = "predictive",
    weights: Annotated[
        o.Text,
        o.option("--weights W1,W2,…", "A weight per class, smallest first. Or the mean amounts."),
    ] = None,
    severity: o.Severity = None,
    claim_deductible: o.ClaimDeductible = None,
    claim_limit: o.ClaimLimit = None,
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

    This is 'fit --thresholds' and 'price' in one step.

    Example: bayesrate classes policies.csv --claims claims.csv --thresholds 1500,5000,20000
    --principle sd:0.5 --seed 1 --out premiums.csv
    """
    from bayesrate.checks.cross_check.fits import with_cross_check
    from bayesrate.fitting.entry import unchecked_fit
    from bayesrate.fitting.fit import is_book
    from bayesrate.fitting.pricing import price_table
    from bayesrate.fitting.sizes import Sizes
    from bayesrate.tables.atomic import check_output_as
    from bayesrate.tables.writing import check_table_output, write_table

    options = o.given(method=method, frequency=frequency, seed=seed, draws=draws, tune=tune)
    options |= o.given(
        chains=chains, sampler=sampler, target_accept=target_accept, severity=severity
    )
    if table.threshold is not None or table.out_of_core or table.scheduler:
        raise InputError("classes takes --thresholds, not --threshold, and works in memory only.")
    if (thresholds is None) == (saved is None) or (saved and (options or save)):
        raise InputError(
            "Give either --thresholds, to fit the book, or --fit without options for fitting."
        )
    table, edges = table.split_at(thresholds)
    result = _load(saved) if saved else None
    sizes = result.sizes if result else Sizes((1.0,) * (len(edges or ()) + 1), is_numbered=True)
    principles = o.choose_principles(principle, safety, expenses)
    chosen = o.numbers("--weights", weights) if weights else None
    asked = o.choose_terms(sizes, chosen, horizon, kind, principles)
    if out:
        check_table_output(out, [policies, table.claims, saved, save])
    if save:
        check_output_as(".nc", save, [policies, table.claims])

    cover = o.given(claim_deductible=claim_deductible, claim_limit=claim_limit)
    book = table.read(
        policies,
        factors=result.tariff.columns if result else (),
        fitted=result.source if result else None,
    )
    if result is None:
        result = unchecked_fit(book, thresholds=edges, **options).made_by(invocation.command)
        if result.run:
            result = with_cross_check(result, True, principles, chosen, horizon)
    assert is_book(result)
    if save:
        result.save(save)
    terms = result.terms(chosen, horizon, asked.kind, **cover)
    prices = price_table(result.pricing_prior, result.sizes, book, principles, terms)
    if out:
        prices.insert(prices.columns.tolist().index("frequency"), "weight", book.weight)
        write_table(book.with_keys(prices), out)
    verdicts = Verdicts() if saved else Verdicts.of(result)
    sums = {name: book.weight @ prices[name].to_numpy() for name in principles}
    by_class = result.classes.assign(weight=terms.severities.means).reset_index()
    description = {
        "data": {k: v for k, v in book.summary().items() if k not in ("large_claims", "patterns")},
        "method": result.method,
        "seed": result.run and result.run.settings.seed,
        "classes": by_class.to_dict("records"),
        "weights_origin": "as given" if chosen else result.sizes.origin,
        **cover,
        "parameters": result.summary().to_dict("index"),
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


def _load(path: Path) -> "Fit":
    if not ((fit := o.open_fit(path)).population and fit.sizes.is_numbered):
        raise InputError(f"{path} is not a portfolio's fit with classes. Use 'bayesrate price'.")
    return fit


def _print(result: dict[str, Any]) -> None:
    print_table(
        f"Classes of the fitted book (weights: {result['weights_origin']})",
        [*CLASS_HEADER, "weight"],
        [[*row.values()] for row in result["classes"]],
    )
    seed = "" if result["seed"] is None else f", seed {result['seed']}"
    print_table(
        f"Method {result['method']}{seed}",
        PARAMETER_HEADER,
        [(name, *row.values()) for name, row in result["parameters"].items()],
    )
    print_premiums(result)
