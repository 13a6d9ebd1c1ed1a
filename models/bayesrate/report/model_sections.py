"""The report's sections on what was fitted: data, model, and how to repeat the run."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from bayesrate.experience.formulas.timing import period_label
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.fitting.fit import BookFit, Fit, is_book
from bayesrate.fitting.pro_rata import pro_rata_lines
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.law import Law
from bayesrate.priors.prior import Prior, describe
from bayesrate.report import plots
from bayesrate.report.blocks import Block, Facts, Gallery, Table, Text, picture, rows_of
from bayesrate.report.plots import quantities
from bayesrate.report.plots.tariff import relativity_table, scale_of
from bayesrate.report.wording import counted, number

METHODS = {
    "mcmc": "MCMC",
    "exact": "the exact posterior",
    "importance": "importance sampling",
    "ml": "maximum likelihood",
    "moments": "the method of moments",
}
_POSTERIOR = ["", "mean", "sd", "2.5%", "97.5%"]


def subject(fit: Fit) -> str:
    totals = fit.patterns.summary()
    claims = counted(totals["claims"], "claim")
    if is_book(fit):
        return f"{counted(totals['policies'], 'policy', 'policies')} with {claims}"
    return f"One risk with {claims} in {counted(totals['exposure'], 'period')}"


def data(fit: Fit) -> Iterator[Block]:
    totals, source, of_book = fit.patterns.summary(), fit.source, is_book(fit)
    facts = {
        "Policies": totals["policies"] if of_book else None,
        "Exposure, in periods": totals["exposure"],
        "Claims": totals["claims"],
        "Claims per period": totals["claims"] / totals["exposure"] if of_book else None,
    }
    if not fit.sizes.is_numbered:
        facts |= {
            "Large claims": totals["large_claims"] if fit.patterns.has_sizes else None,
            "A claim is large from": source.threshold,
            "Mean large amount": source.mean_large_amount,
            "Mean small amount": source.mean_small_amount,
        }
    elif not of_book:
        facts |= {f"Claims in class {k}": n for k, n in enumerate(fit.patterns.by_class[0], 1)}
    facts["Claims of unknown size"] = totals["unknown_size_claims"]
    facts["Rows dropped as invalid"] = source.dropped_rows if of_book else None
    yield Facts({name: value for name, value in facts.items() if value is not None})
    if fit.sizes.is_numbered and is_book(fit):
        header = ["class", "from", "below", "claims", "mean amount"]
        yield Table("Size classes", header, rows_of(fit.classes.replace(math.inf, math.nan)))
    if source.columns:
        used = "; ".join(f"“{name}” as {role}" for role, name in source.columns.items())
        yield Text(f"Columns read: {used}.")


def model(fit: Fit) -> Iterator[Block]:
    if quantities.is_priced_as_written(fit):
        yield Text(
            "You wrote this model, and it is not the built-in one, so its code alone describes it. "
            "Any premium below is from its own forecast."
        )
        if len(summary := fit.summary()):
            yield Table("The posterior", _POSTERIOR, rows_of(summary))
        return
    process = "A risk's claims arrive as a Poisson process with its own frequency θ₁."
    if fit.sizes.is_numbered:
        process += (
            f" Each claim falls into one of {fit.sizes.classes} size classes, numbered from the "
            "smallest, by the risk's own shares θ₂."
        )
    elif fit.sizes.classes > 1:
        process += " Each claim is large with the risk's own chance θ₂."
    if is_book(fit):
        yield Text(f"{process} Every policy draws θ from one population, learned from the data.")
        yield from _population(fit)
        yield from _tariff(fit)
        return
    yield Text(f"{process} The prior was given, not learned.")
    yield Facts(_prior(fit), is_code=True)
    yield Table("The posterior", _POSTERIOR, rows_of(fit.summary()))
    names = quantities.names(fit)
    pictures = [picture(plots.prior_posterior, fit.reference, name) for name in names]
    yield Gallery(pictures, "From the prior to the exact posterior.")


def _prior(fit: Fit) -> dict[str, Any]:
    if (
        not isinstance(prior := fit.prior, Prior)
        or prior.classes != 2
        or isinstance(prior, DependentPrior)
    ):
        return {"Prior": str(prior)}
    laws = {"Prior of θ₁": describe(prior.frequency), "Prior of θ₂": describe(prior.large_share)}
    return laws | ({"Correlation": prior.correlation} if prior.is_correlated else {})


def _law(law: Any) -> str:
    return law.map(lambda x: float(f"{x:.4g}")).spec if isinstance(law, Law) else describe(law)


def _calendar(fit: BookFit) -> str | None:
    if not (calendar := fit.tariff.timed and fit.tariff.timed.calendar):
        return None
    parts = ["free levels" if calendar.is_free else "a random walk"]
    parts.append(f"relative to {period_label(calendar.periods[-1])}")
    if calendar.left_out is not None:
        parts.append(f"{period_label(calendar.left_out)} left out")
    stated = {"trend": calendar.trend, "next level": calendar.next_level}
    return ", ".join(parts + [f"{k} stated as {v:g}" for k, v in stated.items() if v is not None])


def _population(fit: BookFit) -> Iterator[Block]:
    population, share = fit.population, str(fit.population.share or "")
    dependence = "as the joint family states it" if population.is_joint else "Gaussian copula"
    facts = {
        "Family of θ₁": str(population.frequency),
        "Its rating factors": population.formula,
        "Family of θ₂": share.replace("beta", "Dirichlet") if population.thresholds else share,
        "Its factors": population.share_formula,
        "Exposure": "a row expects θ₁·m^p claims" if population.exposure_power else None,
        "Calendar": _calendar(fit),
        "Dependence": dependence if population.correlated else None,
    }
    yield Facts({name: value for name, value in facts.items() if value}, is_code=True)
    is_bayesian = fit.method in ("mcmc", "exact", "importance")
    kind = "posterior means and credible" if is_bayesian else "estimates and confidence"
    header = ["", "estimate", "sd" if is_bayesian else "standard error", "2.5%", "97.5%"]
    yield Table(f"Parameters: {kind} intervals", header, rows_of(fit.summary()))
    yield from map(Text, pro_rata_lines(fit.pro_rata))
    if fit.log_likelihood:
        parts = (f"{value:,.2f} for {name}" for name, value in fit.log_likelihood.items())
        yield Text(f"Log-likelihood at the maximum: {', '.join(parts)}.")
    if not is_bayesian:
        yield Text("This method has no hyperpriors, and its premiums take the estimates as known.")
        return
    if fit.own_model:
        yield Text("You wrote or extended this model, so its hyperpriors are those of your code.")
        return
    names = [parameter.name for parameter in population.parameters()]
    for side, design in fit.tariff.designs.items():
        names += [f"{side}_effect"] * bool(design.fixed)
        names += [population.group_deviation(side, group).name for group in design.groups]
    hyperpriors = {
        "(1 + correlation)/2" if name == "correlation" else name: _law(population.hyperprior(name))
        for name in names
    }
    yield Facts(hyperpriors, is_code=True, caption="Hyperpriors")


def _tariff(fit: BookFit) -> Iterator[Block]:
    for side in fit.tariff.formulas:
        if rows := min(len(relativity_table(fit, side)), 40):
            scale = scale_of(fit, side)
            yield Gallery(
                [picture(plots.relativities, fit, side, size=(5.6, 1.1 + 0.26 * rows))],
                f"The table's effects are on the log of the {scale}, and these are their "
                "exponentials. Reference levels are hollow, and splines are left out.",
            )


def repeat(fit: Fit) -> Iterator[Block]:
    facts = {"Command": fit.provenance.get("command", "none: the fit was made from Python")}
    facts["Method"] = fit.method + (", latent form" if fit.latent else "")
    if fit.run:
        settings = asdict(fit.run.settings)
        facts["Seed"] = str(settings.pop("seed"))
        facts["Sampling"] = ", ".join(f"{k} {v}" for k, v in settings.items() if k != "progress")
    versions = fit.provenance.get("versions", {})
    facts["Versions"] = ", ".join(f"{name} {version}" for name, version in versions.items())
    yield Facts(facts, is_code=True)
    if is_book(fit):
        checksums = {f"File {name}": value for name, value in fit.source.checksums.items()}
        if not isinstance(fit.patterns, Tally):
            checksums[f"The {number(fit.data['policies'])} records"] = fit.patterns.fingerprint()
        yield Facts(checksums, is_code=True, caption="SHA-256 checksums")
