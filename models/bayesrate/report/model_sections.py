"""The report's sections on what was fitted: data, model, and how to repeat the run."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.priors.law import Law
from bayesrate.priors.prior import JointPrior, describe
from bayesrate.report import plots
from bayesrate.report.blocks import Block, Facts, Gallery, Table, Text, picture, rows_of
from bayesrate.report.plots import quantities
from bayesrate.report.plots.tariff import relativity_table
from bayesrate.report.wording import counted, number

METHODS = {
    "mcmc": "MCMC",
    "exact": "the exact posterior",
    "ml": "maximum likelihood",
    "moments": "the method of moments",
}


def subject(fit: Any) -> str:
    if isinstance(fit, PortfolioFit):
        policies = counted(fit.data["policies"], "policy", "policies")
        return f"{policies} with {counted(fit.data['claims'], 'claim')}"
    record = fit.record
    return (
        f"One risk with {counted(record.claims, 'claim')} in {counted(record.exposure, 'period')}"
    )


def data(fit: Any) -> Iterator[Block]:
    if not isinstance(fit, PortfolioFit):
        record = fit.record
        yield Facts(
            {
                "Exposure, in periods": record.exposure,
                "Claims": record.claims,
                "Large claims": record.large,
                "Claims of unknown size": record.unknown,
            }
        )
        return
    totals, source = fit.data, fit.source
    facts = {
        "Policies": totals["policies"],
        "Exposure, in periods": totals["exposure"],
        "Claims": totals["claims"],
        "Claims per period": totals["claims"] / totals["exposure"],
        "Large claims": totals["large_claims"] if fit.patterns.has_sizes else None,
        "A claim is large from": source.threshold,
        "Mean large amount": source.mean_large_amount,
        "Mean small amount": source.mean_small_amount,
        "Claims of unknown size": totals["unknown_size_claims"],
        "Rows dropped as invalid": totals["dropped_rows"],
    }
    yield Facts({name: value for name, value in facts.items() if value is not None})
    if source.columns:
        used = "; ".join(f"“{name}” as {role}" for role, name in source.columns.items())
        yield Text(f"Columns read: {used}.")


def model(fit: Any) -> Iterator[Block]:
    sizes = (
        " Each claim is large with the risk's own chance θ₂." if fit.pricing_prior.has_share else ""
    )
    process = f"A risk's claims arrive as a Poisson process with its own frequency θ₁.{sizes}"
    if isinstance(fit, PortfolioFit):
        yield Text(f"{process} Every policy draws θ from one population, learned from the data.")
        yield from _population(fit)
        yield from _tariff(fit)
        return
    yield Text(f"{process} The prior was given, not learned.")
    prior = fit.prior
    if isinstance(prior, JointPrior):
        yield Facts({"Prior": str(prior)}, is_code=True)
    else:
        laws = {
            "Prior of θ₁": describe(prior.frequency),
            "Prior of θ₂": describe(prior.large_share),
        }
        yield Facts(
            laws | ({"Correlation": prior.correlation} if prior.is_correlated else {}), True
        )
    yield Table("The posterior", ["", "mean", "sd", "2.5%", "97.5%"], rows_of(fit.summary()))
    pictures = [picture(plots.prior_posterior, fit.exact, name) for name in quantities.names(fit)]
    yield Gallery(pictures, "From the prior to the exact posterior.")


def _law(law: Any) -> str:
    return law.map(lambda x: float(f"{x:.4g}")).spec if isinstance(law, Law) else describe(law)


def _population(fit: PortfolioFit) -> Iterator[Block]:
    population = fit.population
    facts = {
        "Family of θ₁": population.frequency,
        "Its rating factors": population.formula,
        "Family of θ₂": population.share,
        "Its factors": population.share_formula,
        "Dependence": "Gaussian copula" if population.correlated else None,
    }
    yield Facts({name: value for name, value in facts.items() if value}, is_code=True)
    is_bayesian = fit.method in ("mcmc", "exact")
    kind = "posterior means and credible" if is_bayesian else "estimates and confidence"
    header = ["", "estimate", "sd" if is_bayesian else "standard error", "2.5%", "97.5%"]
    yield Table(f"Parameters: {kind} intervals", header, rows_of(fit.parameters))
    if fit.log_likelihood:
        parts = (f"{value:,.2f} for {name}" for name, value in fit.log_likelihood.items())
        yield Text(f"Log-likelihood at the maximum: {', '.join(parts)}.")
    if not is_bayesian:
        yield Text("This method has no hyperpriors, and its premiums take the estimates as known.")
        return
    names = [parameter.name for parameter in population.parameters()]
    for side, design in fit.tariff.designs.items():
        names += [f"{side}_effect"] * bool(design.fixed) + [f"{side}_group_sd"] * bool(
            design.groups
        )
    hyperpriors = {
        "(1 + correlation)/2" if name == "correlation" else name: _law(population.hyperprior(name))
        for name in names
    }
    yield Facts(hyperpriors, is_code=True, caption="Hyperpriors")


def _tariff(fit: PortfolioFit) -> Iterator[Block]:
    for side in fit.tariff.designs:
        if rows := min(len(relativity_table(fit, side)), 40):
            scale = "frequency" if side == "frequency" else "odds of a large claim"
            yield Gallery(
                [picture(plots.relativities, fit, side, size=(5.6, 1.1 + 0.26 * rows))],
                f"The table's effects are on the log of the {scale}, and these are their "
                "exponentials. Reference levels are hollow, and splines are left out.",
            )


def repeat(fit: Any) -> Iterator[Block]:
    facts = {"Command": fit.provenance.get("command", "none: the fit was made from Python")}
    facts["Method"] = fit.method + (", latent form" if getattr(fit, "latent", False) else "")
    if fit.run:
        settings = asdict(fit.run.settings)
        facts["Seed"] = str(settings.pop("seed"))
        facts["Sampling"] = ", ".join(f"{k} {v}" for k, v in settings.items() if k != "progress")
    versions = fit.provenance.get("versions", {})
    facts["Versions"] = ", ".join(f"{name} {version}" for name, version in versions.items())
    yield Facts(facts, is_code=True)
    if isinstance(fit, PortfolioFit):
        checksums = {f"File {name}": value for name, value in fit.source.checksums.items()}
        checksums[f"The {number(fit.data['policies'])} records"] = fit.patterns.fingerprint()
        yield Facts(checksums, is_code=True, caption="SHA-256 checksums")
