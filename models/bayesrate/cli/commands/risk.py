"""`bayesrate risk`: the posterior and the premiums of one risk."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bayesrate.cli import options as o
from bayesrate.cli.output import JsonFlag, invocation, number, print_json, print_table, warn
from bayesrate.cli.verdicts import Verdicts
from bayesrate.errors import InputError, caution

if TYPE_CHECKING:
    from bayesrate.fitting.fit import Fit
    from bayesrate.fitting.sizes import WeightsLike
    from bayesrate.premiums.loss import Principle
    from bayesrate.premiums.premium import Premium


def risk(
    prior_frequency: o.PriorFrequency,
    prior_share: o.PriorShare,
    correlation: o.Correlation = 0.0,
    exposure: Annotated[float, o.option("--exposure M", "Time insured so far, in periods.")] = 0,
    claims: Annotated[float, o.option("--claims N", "All claims in that time.")] = 0,
    large: Annotated[float | None, o.option("--large X", "How many of them were large.")] = None,
    unknown: Annotated[float, o.option("--unknown U", "How many were of unknown size.")] = 0,
    weights: o.WeightsSpec = None,
    severity_large: o.SeverityLarge = None,
    severity_small: o.SeveritySmall = None,
    claim_deductible: o.ClaimDeductible = None,
    claim_limit: o.ClaimLimit = None,
    horizon: o.Horizon = 1.0,
    principle: o.PrincipleSpecs = None,
    safety: o.Safety = 0.0,
    expenses: o.Expenses = 0.0,
    level: Annotated[float, o.option("--level P", "Of the credible interval for R(θ).")] = 0.95,
    method: Annotated[str, o.option("--method exact|mcmc", "How to find the posterior.")] = "exact",
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    sampler: o.Sampler = None,
    target_accept: o.TargetAccept = None,
    out: Annotated[Path | None, o.option("--out FIT.nc", "Save the fit here.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Update a prior with one risk's record, and price its next period.

    Example: bayesrate risk --prior-frequency gamma:0.62,15.83 --prior-share beta:0.25,5.8
    --exposure 10 --claims 3 --large 1 --weights 1.5,0.8 --principle sd:0.5
    """
    from bayesrate.checks.cross_check.fits import cross_check
    from bayesrate.errors import between, positive
    from bayesrate.experience.record import Experience
    from bayesrate.fitting.entry import unchecked_fit
    from bayesrate.tables.atomic import check_output_as

    prior = read_prior(prior_frequency, prior_share, correlation)
    # Experience refuses a fraction, with a better message than the parser's.
    record = Experience(exposure, claims, large, unknown)  # type: ignore[arg-type]
    if large is None and record.unknown > unknown:
        warn(["No --large was given, so the claims count as being of unknown size."])
    principles = o.choose_principles(principle, safety, expenses)
    chosen, about_weights = o.choose_weights(
        weights,
        severity_large=severity_large,
        severity_small=severity_small,
        claim_deductible=claim_deductible,
        claim_limit=claim_limit,
    )
    horizon, level = positive("horizon", horizon), between("--level", level, 0, 1)
    if out:
        check_output_as(".nc", out)
    settings = o.given(
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        sampler=sampler,
        target_accept=target_accept,
    )
    fitted: Fit = unchecked_fit(record, prior, method=method, **settings)
    if fitted.run:
        fitted = fitted.checked(cross_check(fitted, principles, chosen, horizon=horizon))
    result = {"method": method, "weights": about_weights, "horizon": horizon, "level": level}
    result["loadings"] = {"safety": safety, "expenses": expenses}
    result |= _describe(fitted, principles, chosen, horizon, level)
    verdicts = Verdicts.of(fitted)
    if out:
        fitted.made_by(invocation.command).save(out)
    if as_json:
        print_json(result | verdicts.to_dict() | {"warnings": invocation.warnings})
    else:
        print(f"Prior: {prior}.")
        _print(result)
        verdicts.print_rows()
    verdicts.conclude(as_json)


def read_prior(frequency: o.Text, share: o.Text, correlation: float) -> Any:
    """A `Prior`, or a frequency law alone when no share is given."""
    from bayesrate.priors.prior import Prior
    from bayesrate.priors.specs import parse_law

    if frequency is None or (share is None and correlation):
        raise InputError("Give --prior-frequency, and --prior-share to tell large claims apart.")
    if share is None:
        return parse_law(frequency)
    return Prior(parse_law(frequency), parse_law(share), correlation)


def _describe(
    fit: "Fit",
    principles: dict[str, "Principle"],
    weights: "WeightsLike",
    horizon: float,
    level: float,
) -> dict[str, Any]:
    from bayesrate.premiums.premium import KINDS
    from bayesrate.premiums.principles import moment_formula

    risk = fit.condition()
    loss, split = risk.predictive(weights, horizon), risk.variance_split(weights, horizon)
    premiums: dict[str, Any] = risk.premiums(principles, weights, horizon=horizon)
    for name, kinds in premiums.items():
        principle, drawn = principles[name], kinds["predictive"]
        if not moment_formula(principle) and (error := loss.lattice_error(principle)):
            kinds["lattice_error"] = error
        if drawn.reason:
            warn([f"The {name} premium is infinite: {drawn.reason}."])
            kinds["reason"] = drawn.reason
        elif fit.run and fit.reference:
            kinds["mcse"] = {kind: kinds[kind].mcse for kind in KINDS if kind in kinds}
            with suppress(InputError):  # The exact law is too wide to tabulate.
                exact = fit.reference.premium(principle, weights, horizon=horizon)
                _warn_of_shortfall(name, drawn, exact)
        if "plug_in" in kinds and not kinds["posterior_mean"].reason:
            kinds["interval"] = risk.risk_premium(principle, weights, horizon).interval(level)
    return {
        "record": asdict(risk.record),
        "seed": fit.run and fit.run.settings.seed,
        "posterior": risk.summary().to_dict("index"),
        "mean": risk.mean(weights),
        "process_variance": risk.variance_split(weights).process,
        "credibility": risk.credibility,
        "collective": risk.collective(weights),
        "predictive": {
            "mean": loss.mean(),
            "variance": loss.variance(),
            "p_zero": risk.chance_of_no_loss(weights, horizon),
            "process_variance": split.process,
            "parameter_variance": split.parameter,
        },
        "premiums": premiums,
    }


def _warn_of_shortfall(name: str, drawn: "Premium", exact: float) -> None:
    """A sample misses the far tail, and its standard error cannot show that."""
    if abs(drawn - exact) > max(4 * (drawn.mcse or 0), 1e-9 * abs(exact)):
        caution(
            f"The {name} premium from draws is {drawn:.5g}, but the exact one is {exact:.5g}. It "
            "rests on losses too rare to simulate, so use --method exact for it."
        )


def _print(result: dict[str, Any]) -> None:
    from bayesrate.experience.record import describe_claims

    exposure, *counts = result["record"].values()
    print(f"Record: exposure {exposure:g}, {describe_claims(*counts)}.")
    print(o.weights_line(result["weights"]), end="\n\n")
    rows = [(name, *row.values()) for name, row in result["posterior"].items()]
    seed = "" if result["seed"] is None else f", seed {result['seed']}"
    print_table(f"Posterior ({result['method']}{seed})", ["", "mean", "sd", "2.5%", "97.5%"], rows)
    predictive = result["predictive"]
    losses = {
        "mean loss of one period, before the record": result["collective"],
        "mean loss of one period, after it": result["mean"],
        "credibility of the record": result["credibility"],
        f"predictive mean over a horizon of {result['horizon']:g}": predictive["mean"],
        "predictive variance": predictive["variance"],
        "  from chance, given θ": predictive["process_variance"],
        "  from doubt about θ": predictive["parameter_variance"],
        "chance of no loss": predictive["p_zero"],
    }
    print_table("Loss", ["", "value"], losses.items())

    def cell(premium: Any) -> str:
        error = getattr(premium, "mcse", None)
        return number(premium) + ("" if error is None else f" ± {error:.2g}")

    kinds = ["predictive", "plug_in", "posterior_mean"]
    rows = [
        (
            name,
            *(cell(row.get(k)) for k in kinds),
            " to ".join(map(number, row.get("interval", [None]))),
        )
        for name, row in result["premiums"].items()
    ]
    print_table(
        f"Premiums{o.gross_of(result['loadings'])}",
        ["principle", *kinds, f"{100 * result['level']:g}% of R(θ)"],
        rows,
    )
    o.print_lattice_errors(result["premiums"])
