"""Opening a saved fit. This runs no code from the file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.errors import InputError, caution
from bayesrate.exact.importance.weights import Importance
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.exact.posterior.code_posterior import StoredPosterior
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.timing import TimedDesign
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.pairing import Pairing
from bayesrate.experience.patterns import Patterns, Rating
from bayesrate.experience.portfolio import Source
from bayesrate.experience.record import ClassExperience, Experience
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.pricing_priors.code import CodePrior, given_prior
from bayesrate.fitting.pricing_priors.forecast import CountDraws, Forecast, ThetaDraws
from bayesrate.fitting.pricing_priors.sampled import SampledPrior
from bayesrate.fitting.risk_fit import RiskFit
from bayesrate.fitting.saving import unaudited, version_1
from bayesrate.fitting.saving.amounts import read_amounts
from bayesrate.fitting.saving.container import Groups, read_groups
from bayesrate.fitting.saving.encoding import arrays_in, read_family, read_law
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.fitting.verdict import CrossCheck, Row, failures, importance_failures
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.priors.components import SUPPORTS
from bayesrate.priors.dirichlet import ClassPrior, Dirichlet
from bayesrate.priors.joint.density import JointDensity
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior

_RUN_GROUPS = ("posterior", "sample_stats", "observed_data", "constant_data")
_PLAIN = ("method", "log_likelihood", "likelihood_error", "fineness", "latent")


def load(path: str | Path) -> Any:
    """Open a saved fit, written by any release on either PyMC stack.

    This imports neither PyMC nor ArviZ. A fit that failed a check says so in a warning.

    Parameters
    ----------
    path
        The file that `save` or `bayesrate fit --out` wrote.

    Returns
    -------
    RiskFit or PortfolioFit

    Examples
    --------
    >>> import tempfile, bayesrate as br
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     br.fit(br.datasets.sample_portfolio(), method="ml").save(f"{folder}/fit.nc")
    ...     load(f"{folder}/fit.nc").method
    'ml'
    """
    version, settings, groups = read_groups(path)
    try:
        if version == 1:
            version_1.migrate(settings, groups)
        fit = _fit(settings, groups)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The saved fit {path} is damaged or was edited ({type(error).__name__}: {error}). "
            "Restore it from a copy, or fit again."
        ) from error
    caution(*(failure.replace("The fit", f"The fit in {path}", 1) for failure in fit.failures))
    return fit


def _fit(settings: dict[str, Any], groups: Groups) -> RiskFit | PortfolioFit:
    run, found = None, {"provenance": settings["provenance"]}
    if saved := settings.get("run"):
        sampled = {name: groups[name] for name in _RUN_GROUPS if name in groups}
        run = Run(sampled, **saved | {"settings": Sampling(**saved["settings"])})
        if check := settings["cross_check"]:
            check = CrossCheck(**check | {"rows": [Row(**row) for row in check["rows"]]})
        found |= {"cross_check": check, "no_cross_check": settings["no_cross_check"]}
        found["failures"] = failures(settings["failed_diagnostics"], check)
    if settings["fit"] == "risk":
        return replace(_risk(settings, groups, run), **found)
    return replace(_portfolio(settings, groups, run), **found)


def _own_model(settings: dict[str, Any], groups: Groups) -> OwnModel | None:
    def forecast(name: str) -> Forecast | None:
        if name not in groups:
            return None
        return (CountDraws if "counts" in groups[name] else ThetaDraws)(**arrays_in(groups[name]))

    if not (saved := settings.get("own_model")):
        return None
    written = None
    if "digest" in saved:
        records, before = Patterns(**arrays_in(groups["own_records"])), forecast("own_before")
        written = SampledPrior(
            forecast("own_after"), records, before=before, digest=saved["digest"]
        )
    return OwnModel(written, saved["is_comparable"])


def _portfolio(settings: dict[str, Any], groups: Groups, run: Run | None) -> PortfolioFit:
    hyperpriors = {k: read_law(law) for k, law in settings["population"]["hyperpriors"].items()}
    families, joint = {}, None
    if "joint_tables" in groups:
        family = settings["population"]["frequency"]
        arrays = arrays_in(groups["joint_tables"])
        joint = JointDensity.from_arrays(family["name"], family["hyperpriors"], arrays)
    for side, support in SUPPORTS.items():
        tables = [groups[name] for name in sorted(groups) if name.startswith(f"{side}_tables_")]
        families[side] = read_family(settings["population"][side], support, tables, joint)
    population = Population(**settings["population"] | families | {"hyperpriors": hyperpriors})
    importance = Importance(**saved) if (saved := settings.get("importance")) else None
    designs: dict[str, Any] = {
        side: TimedDesign.restored(saved) for side, saved in settings["tariff"].items()
    }
    patterns = Patterns(**arrays_in(groups["patterns"]))
    if "tally" in settings:
        patterns = Tally(patterns, **settings["tally"])
    elif designs:
        patterns = replace(patterns, rating=Rating.from_arrays(arrays_in(groups["rating"])))
    values, draws = arrays_in(groups["hyper_draws"]), arrays_in(groups["draws"])
    mass, own = values.pop("mass"), _own_model(settings, groups)
    if run and settings.get("unaudited"):
        own = unaudited.of_book(run, patterns, population, draws)
    needed = [p.name for p in population.parameters()] + [f"{side}_effects" for side in designs]
    for name in [] if own and own.pricing_prior else needed:
        if len(values[name]) != len(mass) or not np.isfinite(draws[name]).all():
            raise ValueError(f"the values of {name} are incomplete")
    names, digest = pd.Index(settings["parameters"], name="parameter"), settings.get("pairing")
    source = settings["source"] | {"warnings": ()}
    return PortfolioFit.of(
        population=population,
        tariff=Tariff(**designs),
        patterns=patterns,
        source=Source(**source),
        parameters=pd.DataFrame(arrays_in(groups["parameters"]), index=names),
        draws=draws,
        hyper_draws=HyperDraws(values, mass),
        run=run,
        own_model=own,
        amounts=read_amounts(settings.get("amounts"), groups),
        importance=importance,
        failures=importance_failures(importance),
        pairing=Pairing(digest, **arrays_in(groups["pairing"])) if digest else None,
        warnings=tuple(settings["warnings"]),
        **{name: settings[name] for name in _PLAIN},
    )


def _prior(saved: dict[str, Any]) -> Prior | JointPrior | ClassPrior:
    if "joint" in saved:
        return JointPrior(read_law(saved["joint"]))
    if "dependent" in saved:
        return DependentPrior.read(saved["dependent"])
    frequency = read_law(saved["frequency"])
    if shares := saved.get("shares"):
        return ClassPrior(frequency, read_law(shares) if "code" in shares else Dirichlet(shares))
    return Prior.from_splits(frequency, [*map(read_law, saved["splits"])], saved["correlation"])


def _risk(settings: dict[str, Any], groups: Groups, run: Run | None) -> RiskFit:
    record = (ClassExperience if "counts" in settings["record"] else Experience)(
        **settings["record"]
    )
    prior, own = _prior(settings["prior"]), _own_model(settings, groups)
    if run and settings.get("unaudited"):
        own = unaudited.of_risk(run, Patterns.of(record))
    if not (nodes := settings.get("nodes")):
        return RiskFit.of(record, prior, given_prior(prior), run, own)
    rates = {tuple(shares): rate for shares, rate in nodes["tail_rates"]}
    before, after = (
        StoredPosterior(seen, Nodes(**arrays_in(groups[name])), nodes["error"], rates)
        for name, seen in (("prior_nodes", Record()), ("posterior_nodes", Record.of(record)))
    )
    written = prior.as_prior() if isinstance(prior, ClassPrior) else prior
    return RiskFit.of(record, prior, CodePrior(written, record, (before, after)), run, own)
