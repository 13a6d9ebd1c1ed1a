"""Saved fits: netCDF groups of arrays, with the settings as JSON. Loading runs no code.

docs/saved-fits.md describes the format.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.exact.posterior.class_shares import Shares
from bayesrate.exact.posterior.code_posterior import StoredPosterior
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.classes import ClassExperience
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns, Rating
from bayesrate.experience.portfolio import Source
from bayesrate.experience.record import Experience
from bayesrate.fitting.class_portfolio_fit import ClassPortfolioFit
from bayesrate.fitting.class_risk_fit import ClassRiskFit, SampledClassRiskFit
from bayesrate.fitting.code_prior import CodePrior, reweighted
from bayesrate.fitting.pairing import Pairing
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.pricing_prior import GivenPrior, PricingPrior, as_patterns
from bayesrate.fitting.risk_fit import RiskFit, SampledRiskFit
from bayesrate.fitting.saving.container import Groups, read_groups, write_groups
from bayesrate.fitting.user_model.forecast import CountDraws, ThetaDraws
from bayesrate.fitting.user_model.pricing import UserModel
from bayesrate.fitting.user_model.released import of_released_book, of_released_risk
from bayesrate.fitting.verdict import CrossCheck, Row, failures
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.priors.dirichlet import ClassPrior, Dirichlet
from bayesrate.priors.law import Law
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior, describe
from bayesrate.priors.specs import parse_law

_RUN_GROUPS = ("posterior", "sample_stats", "observed_data", "constant_data")
_PLAIN = ("method", "log_likelihood", "likelihood_error", "fineness", "latent")


def save(fit: Any, path: str | Path) -> None:
    settings, groups = _parts(fit)
    settings["provenance"] = fit.provenance
    if run := fit.run:
        timing = {name: getattr(run, name) for name in ("sampling_seconds", "compile_seconds")}
        settings["run"] = {"settings": asdict(run.settings), "monitored": run.monitored, **timing}
        settings["failed_diagnostics"] = fit.diagnostics.advice
        groups |= run.groups
        check = fit.cross_check
        settings["cross_check"] = None if check is None else asdict(check)
        settings |= {"no_cross_check": fit.no_cross_check, "is_comparable": fit.is_comparable}
        if own := getattr(fit, "user_model", None):
            settings["user_model"] = {"digest": own.digest}
            groups["user_records"] = _dataset(own.records.arrays())
            for name in ("after", "before"):
                if forecast := getattr(own, name):
                    groups[f"user_{name}"] = _dataset(
                        {k: np.asarray(v) * 1 for k, v in _fields(forecast).items()}
                    )
    write_groups(path, settings, groups)


def load(path: str | Path) -> Any:
    """Open a saved fit, written on either PyMC stack. This imports neither PyMC nor ArviZ."""
    settings, groups = read_groups(path)
    try:
        run = None
        if saved := settings.get("run"):
            sampled = {name: groups[name] for name in _RUN_GROUPS if name in groups}
            run = Run(sampled, **saved | {"settings": Sampling(**saved["settings"])})
        builders: dict[str, Any] = {"portfolio": _portfolio, "risk": _risk}
        builders |= {"class_portfolio": _class_portfolio, "class_risk": _class_risk}
        fit: Any = builders[settings["fit"]](settings, groups, run)
        fit.provenance = settings["provenance"]
        if check := settings.get("cross_check"):
            fit.cross_check = CrossCheck(**check | {"rows": [Row(**r) for r in check["rows"]]})
        if run:
            fit.no_cross_check = settings.get("no_cross_check", "The file holds no cross-check.")
            fit.is_comparable = settings.get("is_comparable", True)
            fit.failures = failures(settings.get("failed_diagnostics", ()), fit.cross_check)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The saved fit {path} is damaged or was edited ({type(error).__name__}: {error}). "
            "Restore it from a copy, or fit again."
        ) from error
    for failure in fit.failures:
        message = failure.replace("The fit", f"The fit in {path}", 1)
        warnings.warn(message, BayesrateWarning, stacklevel=2)
    return fit


def _user_model(settings: dict[str, Any], groups: Groups) -> UserModel | None:
    def forecast(name: str) -> Any:
        arrays = _arrays(groups[name]) if name in groups else None
        return arrays and (CountDraws if "counts" in arrays else ThetaDraws)(**arrays)

    if not (saved := settings.get("user_model")):
        return None
    records = Patterns(**_arrays(groups["user_records"]))
    return UserModel(forecast("user_after"), forecast("user_before"), saved["digest"], records)


def _parts(fit: Any) -> tuple[dict[str, Any], Groups]:
    if isinstance(fit, ClassPortfolioFit):
        return _class_portfolio_parts(fit)
    if isinstance(fit, ClassRiskFit):
        prior = {"frequency": _write_law(fit.prior.frequency), "shares": fit.prior.shares.a}
        settings = {"method": fit.method, "record": asdict(fit.record), "prior": prior}
        return settings | {"fit": "class_risk"}, {}
    return _portfolio_parts(fit) if isinstance(fit, PortfolioFit) else _risk_parts(fit)


def _dataset(arrays: Mapping[str, Any]) -> xr.Dataset:
    """Each array has dimensions of its own, as their lengths are unrelated."""
    return xr.Dataset(
        {name: ([f"{name}_{k}" for k in range(np.ndim(a))], a) for name, a in arrays.items()}
    )


def _arrays(group: xr.Dataset) -> dict[str, Any]:
    return {str(name): variable.to_numpy() for name, variable in group.items()}


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _unsaved(description: str) -> Callable[[], Any]:
    """Stands in for a prior that was code, and says so if it is ever called."""

    def build() -> Any:
        raise InputError(
            f"The prior {description} is code, which a saved fit does not hold. The fit can "
            "still be priced. To sample again, fit with the prior itself."
        )

    build.__name__ = description.removesuffix("()")
    return build


def _write_law(law: Any) -> dict[str, str]:
    return {"spec": law.spec} if isinstance(law, Law) else {"code": describe(law)}


def _read_law(saved: Mapping[str, str]) -> Any:
    return parse_law(saved["spec"]) if "spec" in saved else _unsaved(saved["code"])


def _portfolio_parts(fit: PortfolioFit) -> tuple[dict[str, Any], Groups]:
    hyperpriors = {name: _write_law(law) for name, law in fit.population.hyperpriors.items()}
    settings = {name: getattr(fit, name) for name in (*_PLAIN, "warnings")} | {
        "fit": "portfolio",
        "population": _fields(fit.population) | {"hyperpriors": hyperpriors},
        "tariff": {side: asdict(design) for side, design in fit.tariff.designs.items()},
        "source": asdict(fit.source) | {"warnings": []},
        "parameters": list(fit.parameters.index),
    }
    groups = {
        "parameters": {name: column.to_numpy() for name, column in fit.parameters.items()},
        "patterns": fit.patterns.arrays(),
        "draws": fit.draws,
        "points": {**fit.points.values, "mass": fit.points.mass},
    }
    if fit.patterns.rating:
        groups["rating"] = _fields(fit.patterns.rating)
    if fit.pairing:
        settings["pairing"] = fit.pairing.digest
        groups["pairing"] = {"pattern": fit.pairing.pattern, "weight": fit.pairing.weight}
    return settings, {name: _dataset(arrays) for name, arrays in groups.items()}


def _portfolio(settings: dict[str, Any], groups: Groups, run: Run | None) -> PortfolioFit:
    hyperpriors = {k: _read_law(law) for k, law in settings["population"]["hyperpriors"].items()}
    population = Population(**settings["population"] | {"hyperpriors": hyperpriors})
    designs: dict[str, Any] = {side: Design(**saved) for side, saved in settings["tariff"].items()}
    tariff = Tariff(**designs)
    rating = Rating(**_arrays(groups["rating"])) if tariff.designs else None
    values, draws = _arrays(groups["points"]), _arrays(groups["draws"])
    mass = values.pop("mass")
    for name in [p.name for p in population.parameters()] + [
        f"{s}_effects" for s in tariff.designs
    ]:
        if "user_model" in settings:
            break
        if len(values[name]) != len(mass) or not np.isfinite(draws[name]).all():
            raise ValueError(f"the values of {name} are incomplete")
    names = pd.Index(settings["parameters"], name="parameter")
    digest = settings.get("pairing")
    patterns = Patterns(**_arrays(groups["patterns"]), rating=rating)
    user_model = _user_model(settings, groups)
    if run and "cross_check" not in settings and settings["likelihood_error"] is None:
        user_model = of_released_book(run, patterns, population, draws)
    return PortfolioFit(
        population,
        tariff,
        patterns,
        Source(**settings["source"] | {"warnings": ()}),
        parameters=pd.DataFrame(_arrays(groups["parameters"]), index=names),
        draws=draws,
        points=HyperDraws(values, mass),
        run=run,
        user_model=user_model,
        pairing=Pairing(digest, **_arrays(groups["pairing"])) if digest else None,
        warnings=tuple(settings["warnings"]),
        **{name: settings[name] for name in _PLAIN},
    )


def _risk_parts(fit: RiskFit) -> tuple[dict[str, Any], Groups]:
    settings: dict[str, Any] = {"fit": "risk", "method": fit.method, "record": asdict(fit.record)}
    settings["own_model"] = getattr(fit, "has_own_model", False)
    if isinstance(prior := fit.prior, JointPrior):
        settings["prior"] = {"joint": _write_law(prior.build)}
    else:
        margins = {name: _write_law(getattr(prior, name)) for name in ("frequency", "large_share")}
        settings["prior"] = margins | {"correlation": float(prior.correlation)}
    if not isinstance(pricing_prior := fit.built_in.pricing_prior, CodePrior):
        return settings, {}
    before, after = pricing_prior.before, fit.built_in.theta
    rates = before.tail_rates()
    settings["nodes"] = {
        "error": after.error,
        "prior_tail_rate": min(rates.values()),
        "prior_tail_rates": list(rates.items()),
    }
    nodes = {"prior_nodes": pricing_prior.prior_nodes, "posterior_nodes": after.nodes(50, (2, 2))}
    return settings, {name: _dataset(_fields(each)) for name, each in nodes.items()}


def _risk(settings: dict[str, Any], groups: Groups, run: Run | None) -> RiskFit:
    record, saved = Experience(**settings["record"]), settings["prior"]
    prior: Any
    if "joint" in saved:
        prior = JointPrior(_read_law(saved["joint"]))
    else:
        margins = _read_law(saved["frequency"]), _read_law(saved["large_share"])
        prior = Prior(*margins, saved["correlation"])
    pricing_prior: PricingPrior = GivenPrior(prior)
    if prior.is_code:
        error, rate = settings["nodes"]["error"], settings["nodes"]["prior_tail_rate"]
        # A file without the rates by share cannot show that the share is bounded.
        rates = dict(settings["nodes"].get("prior_tail_rates", [(1, rate), (0, rate)]))
        known = {
            seen: StoredPosterior(seen, Nodes(**_arrays(groups[name])), error, rates)
            for name, seen in (("prior_nodes", Record()), ("posterior_nodes", Record.of(record)))
        }
        pricing_prior = CodePrior(partial(_stored_posterior, known))
    if not run:
        return RiskFit(record, prior, pricing_prior)
    user_model = _user_model(settings, groups)
    if "cross_check" not in settings and settings.get("own_model"):
        user_model = of_released_risk(run, as_patterns(record))
    fit = SampledRiskFit(record, prior, pricing_prior, run, user_model)
    fit.has_own_model = settings.get("own_model", False)
    return fit


def _class_risk(settings: dict[str, Any], groups: Groups, run: Run | None) -> ClassRiskFit:
    saved = settings["prior"]
    prior = ClassPrior(_read_law(saved["frequency"]), Dirichlet(saved["shares"]))
    record = ClassExperience(**settings["record"])
    return (SampledClassRiskFit if run else ClassRiskFit)(record, prior, run)


def _class_portfolio_parts(fit: ClassPortfolioFit) -> tuple[dict[str, Any], Groups]:
    """The fit of the claim counts, and the classes beside it."""
    settings, groups = _portfolio_parts(fit.frequency)
    settings["fit"] = "class_portfolio"
    settings["classes"] = {
        "concentration_prior": _write_law(fit.concentration_prior),
        "parameters": list(fit.share_parameters.index),
        "log_likelihood": fit.log_likelihood,
        "warnings": fit.warnings,
    }
    arrays = {
        "classes": {name: column.to_numpy() for name, column in fit.classes.items()},
        "class_parameters": {k: column.to_numpy() for k, column in fit.share_parameters.items()},
        "class_patterns": {"counts": fit.counts, "policies": fit.policies},
        "class_points": _fields(fit.shares),
    }
    return settings, groups | {name: _dataset(each) for name, each in arrays.items()}


def _class_portfolio(settings: dict[str, Any], groups: Groups, run: Run | None) -> Any:
    saved, classes = settings["classes"], pd.DataFrame(_arrays(groups["classes"]))
    names = pd.Index(saved["parameters"], name="parameter")
    return ClassPortfolioFit(
        _portfolio(settings, groups, run),
        classes.set_axis(pd.RangeIndex(1, len(classes) + 1, name="class")),
        **_arrays(groups["class_patterns"]),
        share_parameters=pd.DataFrame(_arrays(groups["class_parameters"]), index=names),
        shares=Shares(**_arrays(groups["class_points"])),
        concentration_prior=_read_law(saved["concentration_prior"]),
        log_likelihood=saved["log_likelihood"],
        warnings=tuple(saved["warnings"]),
    )


def _stored_posterior(known: dict[Record, StoredPosterior], record: Record) -> StoredPosterior:
    prior = known[Record()]
    return known.get(record) or reweighted(prior.nodes(), prior, record)
