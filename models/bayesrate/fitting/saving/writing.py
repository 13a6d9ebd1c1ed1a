"""Saving a fit: its settings as JSON, and its arrays as netCDF groups."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.fitting.fit import BookFit, Fit
from bayesrate.fitting.pricing_priors.code import CodePrior
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.saving.amounts import amount_parts
from bayesrate.fitting.saving.container import write_groups
from bayesrate.fitting.saving.encoding import as_group, fields_of, write_family, write_law
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.priors.components import SUPPORTS
from bayesrate.priors.dirichlet import ClassPrior, Dirichlet
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.policies import Values
from bayesrate.priors.prior import JointPrior, Prior

# Settings, and arrays by group and name.
Parts: TypeAlias = tuple[dict[str, Any], dict[str, Mapping[str, Any]]]


def save(fit: Fit, parts: Parts, path: str | Path) -> None:
    """Write what all fits have, with the `parts` of one risk or of a portfolio."""
    settings, arrays = parts
    settings |= {"method": fit.method, "provenance": dict(fit.provenance)}
    if fit.own_model:
        settings["own_model"], forecasts = _own_model_parts(fit.own_model)
        arrays |= forecasts
    groups = {name: as_group(each) for name, each in arrays.items()}
    if (run := fit.run) and fit.diagnostics is not None:
        timing = {name: getattr(run, name) for name in ("sampling_seconds", "compile_seconds")}
        settings["run"] = {"settings": asdict(run.settings), "monitored": run.monitored, **timing}
        settings["failed_diagnostics"] = fit.diagnostics.advice
        settings["cross_check"] = None if fit.cross_check is None else asdict(fit.cross_check)
        settings["no_cross_check"] = fit.no_cross_check
        groups |= run.groups
    write_groups(path, settings, groups)


def _own_model_parts(own: OwnModel) -> Parts:
    if (written := own.pricing_prior) is None:
        return {"is_comparable": own.is_comparable}, {}
    arrays: dict[str, Mapping[str, Any]] = {"own_records": written.records.arrays()}
    for name, forecast in {"own_after": written.after, "own_before": written.before}.items():
        if forecast:  # netCDF has no booleans.
            arrays[name] = {key: np.asarray(v) * 1 for key, v in fields_of(forecast).items()}
    return {"is_comparable": own.is_comparable, "digest": dict(written.digest)}, arrays


def portfolio_parts(fit: BookFit, draws: Values, retained: HyperDraws, fineness: float) -> Parts:
    families = {side: write_family(getattr(fit.population, side)) for side in SUPPORTS}
    hyperpriors = {name: write_law(law) for name, law in fit.population.hyperpriors.items()}
    parameters = fit.summary()
    settings: dict[str, Any] = {
        "fit": "portfolio",
        "population": fields_of(fit.population) | families | {"hyperpriors": hyperpriors},
        "importance": fit.importance and asdict(fit.importance),
        "tariff": {side: asdict(design) for side, design in fit.tariff.designs.items()},
        "source": asdict(fit.source) | {"warnings": []},
        "parameters": list(parameters.index),
        "log_likelihood": fit.log_likelihood,
        "likelihood_error": fit.likelihood_error,
        "fineness": fineness,
        "latent": fit.latent,
        "warnings": fit.warnings,
    }
    arrays: dict[str, Mapping[str, Any]] = {
        "parameters": {str(name): column.to_numpy() for name, column in parameters.items()},
        "draws": draws,
        "hyper_draws": {**retained.values, "mass": retained.mass},
    }
    for side, density in fit.population.own_densities().items():
        arrays |= {f"{side}_tables_{k}": t.arrays() for k, t in enumerate(density.all_tables())}
    if joint := fit.population.joint_density:
        arrays["joint_tables"] = joint.arrays()
    if fit.sizes.learned:
        settings["amounts"], amounts = amount_parts(fit.sizes.learned)
        arrays |= amounts
    if isinstance(patterns := fit.patterns, Tally):
        settings["tally"] = {"size": patterns.size, "pro_rata": patterns.pro_rata}
        patterns = patterns.cells
    arrays["patterns"] = patterns.arrays()
    if patterns.rating:
        arrays["rating"] = patterns.rating.arrays()
    if fit.pairing:
        settings["pairing"] = fit.pairing.digest
        arrays["pairing"] = {"pattern": fit.pairing.pattern, "weight": fit.pairing.weight}
    return settings, arrays


def risk_parts(fit: Fit, reference: Risk) -> Parts:
    settings = {"fit": "risk", "record": asdict(reference.record), "prior": _prior(fit.prior)}
    if not isinstance(code := reference.pricing_prior, CodePrior):
        return settings, {}
    after = code.integrated(Record.of(code.record))
    settings["nodes"] = {"error": after.error, "tail_rates": list(code.before.tail_rates().items())}
    nodes = {"prior_nodes": code.prior_nodes, "posterior_nodes": after.nodes(50, (2, 2))}
    return settings, {name: fields_of(each) for name, each in nodes.items()}


def _prior(prior: Prior | JointPrior | ClassPrior) -> dict[str, Any]:
    if isinstance(prior, JointPrior):
        return {"joint": write_law(prior.build)}
    if isinstance(prior, DependentPrior):
        return {"dependent": prior.written()}
    saved: dict[str, Any] = {"frequency": write_law(prior.frequency)}
    if isinstance(prior, ClassPrior):
        shares = prior.shares
        return saved | {"shares": shares.a if isinstance(shares, Dirichlet) else write_law(shares)}
    return saved | {
        "splits": [*map(write_law, prior.splits)],
        "correlation": float(prior.correlation),
    }
