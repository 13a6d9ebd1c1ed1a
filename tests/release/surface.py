"""The names that a user can reach from `import bayesrate`, and how each can be called."""

import inspect
from functools import cache

import pandas as pd
import xarray as xr

import bayesrate as br
from tests.release.cases import (
    CLASS_WEIGHTS,
    PRIOR,
    RATED,
    RECORD,
    SAMPLED,
    WEIGHTS,
    book,
    first_policies,
)
from tests.release.cases import load as _load

load = cache(_load)
_TOTALS = [870, 627, 599, 400, 437, 659]
_YEARS = {"policies": [2427, 6982], "claims": [320, 951], "mean_claim": [4500, 4550]}
_REVISION = br.RevisionModel(br.Gamma(64, 432), br.Normal(4000, 1000), 20_000)
_CLASS_PRIOR = br.ClassPrior(br.Gamma(2, 10), br.Dirichlet([4, 1.8, 0.5]))
_SURVEY = {"asset": ["homes"] * 3, "depth": [0.5, 1, 3], "loss_rate": [0.04, 0.11, 0.3]}
_FLOODED = {"return_period": [5, 20], "asset": ["homes"] * 2, "value": [1, 4], "depth": [1, 2]}
_FLEETS = {"fleet": list("aabbb"), "cost": [310, 290, 420, 380, 450]}


def _few():
    return first_policies(book())


@cache
def _total():
    return load("book_ml").total(_few(), WEIGHTS)


@cache
def _cross_check():
    return br.cross_check(load("risk_mcmc"))


@cache
def _predictive_check():
    return br.predictive_check(load("book_ml"))


@cache
def _comparison():
    return br.compare({"exact": load("book_exact"), "mcmc": load("book_mcmc")})


def _formula_check():
    return br.check_formula(lambda prior, record: 0.5, "large_share", cases=2)


# Objects are named by how a user gets them, because their classes may be renamed.
OBJECTS = {
    "bayesrate": lambda: br,
    "datasets": lambda: br.datasets,
    "plots": lambda: br.plots,
    "risk fit": lambda: load("risk_mcmc"),
    "exact risk fit": lambda: load("risk_exact"),
    "risk under code": lambda: load("risk_code_mcmc").exact,
    "portfolio fit": lambda: load("book_mcmc"),
    "rated fit": lambda: load("book_rated_ml"),
    "class risk fit": lambda: load("class_risk_mcmc"),
    "exact class risk fit": lambda: load("class_risk_exact"),
    "class portfolio fit": lambda: load("class_book_mcmc"),
    "policy": lambda: load("book_ml").policy(book(), "P1"),
    "class policy": lambda: load("class_book_ml").policy(book(), "P1"),
    "theta": lambda: load("risk_exact").theta,
    "moments": lambda: load("risk_exact").moments,
    "posterior": lambda: load("risk_exact").posterior,
    "posterior of a frequency": lambda: load("risk_correlated").posterior.frequency,
    "variance split": lambda: load("risk_exact").variance_split(),
    "risk premium": lambda: load("risk_exact").risk_premium(),
    "premium": lambda: load("risk_mcmc").premium("net"),
    "loss": lambda: load("risk_exact").predictive(),
    "sampled loss": lambda: load("risk_mcmc").predictive(),
    "class loss": lambda: load("class_risk_exact").predictive(CLASS_WEIGHTS),
    "covered loss": lambda: load("risk_exact").predictive().limit(2),
    "table of a loss": lambda: load("risk_exact").predictive().table(),
    "discrete loss": lambda: br.Discrete([0, 1], [0.5, 0.5]),
    "draws": lambda: br.Draws([0.0, 1.0, 2.0, 3.0]),
    "compound Poisson": lambda: br.CompoundPoisson(2, br.Gamma(2, 1)),
    "total": _total,
    "diagnostics": lambda: load("risk_mcmc").diagnostics,
    "cross-check": _cross_check,
    "cross-check row": lambda: _cross_check().rows[0],
    "predictive check": _predictive_check,
    "comparison": _comparison,
    "formula check": _formula_check,
    "book": book,
    "record": lambda: RECORD,
    "class record": lambda: br.ClassExperience(10, [2, 0, 1]),
    "prior": lambda: PRIOR,
    "class prior": lambda: _CLASS_PRIOR,
    "Dirichlet": lambda: _CLASS_PRIOR.shares,
    "population": br.Population,
    "sampling": br.Sampling,
    "weights": br.Weights,
    **{
        f"law {spec}": lambda spec=spec: br.parse_law(spec)
        for spec in [
            "gamma:2,1",
            "beta:2,8",
            "lognormal:0,1",
            "logitnormal:0,1",
            "invgauss:1,1",
            "normal:0,1",
            "0.3*zero+0.7*gamma:2,1",
            "0.5*gamma:2,1+0.5*gamma:4,1",
        ]
    },
    **{
        f"principle {spec}": lambda spec=spec: br.parse_principle(spec)
        for spec in [
            "net",
            "expected-value:1",
            "variance:1",
            "sd:1",
            "modified-variance:1",
            "semivariance:1",
            "dutch:1",
            "exponential:1",
            "esscher:1",
            "value-at-risk:0.9",
            "tvar:0.9",
            "wang:1",
            "proportional-hazard:0.5",
            "dual-power:2",
        ]
    },
    "Bayes estimates": lambda: br.bayes_estimates(PRIOR, RECORD, br.Weights()),
    "credibility form": lambda: br.credibility_form(PRIOR, RECORD, br.Weights()),
    "estimate from totals": lambda: br.estimate_premium(_TOTALS, "sd:0.2"),
    "posterior of totals": lambda: br.totals_posterior(_TOTALS),
    "revision model": lambda: _REVISION,
    "revision": lambda: br.revise(_YEARS, _REVISION),
    "flood premium": lambda: br.flood_premium(_FLOODED, br.loss_rate_curves(_SURVEY, "depth")),
    "Bühlmann": lambda: br.buhlmann([[3, 5, 7], [6, 12, 9]]),
    "Bühlmann-Straub": lambda: br.buhlmann_straub(_FLEETS, risk="fleet", ratio="cost"),
    "credibility structure": lambda: br.CredibilityStructure(1, 1, 1),
    "calibration class": lambda: br.Calibration,
    "joint prior": lambda: br.JointPrior(lambda: None),
}

RESULTS = {
    "risk summary": lambda: load("risk_exact").summary(),
    "sampled risk summary": lambda: load("risk_mcmc").summary(),
    "class risk summary": lambda: load("class_risk_exact").summary(),
    "portfolio summary": lambda: load("book_mcmc").summary(),
    "parameters": lambda: load("book_rated_ml").parameters,
    "class parameters": lambda: load("class_book_ml").parameters,
    "classes": lambda: load("class_book_ml").classes,
    "draws": lambda: load("book_pooled").draws,
    "data": lambda: load("book_ml").data,
    "book summary": lambda: book().summary(),
    "prices": lambda: load("book_ml").price(_few()),
    "prices as a frame": lambda: br.to_frame(load("book_ml").price(_few())),
    "price table": lambda: load("book_ml").price_table(_few()),
    "prices under a prior": lambda: br.price(_few(), PRIOR),
    "class prices": lambda: load("class_book_ml").price(_few()),
    "class prices as a frame": lambda: br.to_frame(load("class_book_ml").price(_few())),
    "bonus-malus": lambda: load("book_ml").bonus_malus(years=1),
    "bonus-malus rows": lambda: br.bonus_malus_rows(br.bonus_malus(PRIOR, years=1)),
    "allocation": lambda: _total().allocate("sd:0.5"),
    "diagnostics": lambda: load("risk_mcmc").diagnostics.to_dict(),
    "diagnostics table": lambda: load("risk_mcmc").diagnostics.table,
    "cross-check": lambda: _cross_check().to_dict(),
    "predictive check": lambda: _predictive_check().to_dict(),
    "comparison": lambda: _comparison().to_dict(),
    "comparison table": lambda: _comparison().table,
    "sensitivity": lambda: br.sensitivity(RECORD, {"gamma": PRIOR}, progress=False),
    **{f"trace of {name}": lambda name=name: load(name).trace.posterior for name in SAMPLED},
}

MODELS = {
    "risk": lambda: br.build_model(RECORD, PRIOR),
    "class risk": lambda: br.build_model(br.ClassExperience(10, [2, 0, 1]), _CLASS_PRIOR),
    **{
        f"book, {name}": lambda options=options: br.build_model(book(), **options)
        for name, options in {
            "plain": {},
            "rated": RATED,
            "pooled": {"formula": "Fuel + (1|Region)"},
            "latent": {"latent": True},
            "correlated": {"frequency": "lognormal", "share": "logitnormal", "correlated": True},
            "with zeros": {"frequency": "zero+gamma"},
            "mixed": {"frequency": "gamma+gamma"},
            "in classes": {"thresholds": [1000, 5000]},
        }.items()
    },
}


def labels(result):
    """The columns, variables, coordinates, attributes or keys of a result."""
    if isinstance(result, xr.DataTree):
        result = result.to_dataset()
    if isinstance(result, xr.Dataset | xr.DataArray):
        found = [*getattr(result, "data_vars", ()), *result.coords, *result.dims]
        # The sampler's own attributes, such as its version, are not ours to keep.
        found += [] if "chain" in result.dims else [f"attrs {key}" for key in result.attrs]
    elif isinstance(result, pd.DataFrame):
        found = [*result.columns, *(f"row {key}" for key in result.index if isinstance(key, str))]
    else:
        found = list(result)
    return sorted(set(map(str, found)))


def member(owner, name):
    """A member's parameters, or None if it cannot be called. A property is not evaluated."""
    static = getattr(owner, name) if inspect.ismodule(owner) else None
    if static is None:
        static = inspect.getattr_static(owner, name, None)
    if static is None:
        getattr(owner, name)
    if not (callable(static) or isinstance(static, classmethod)):
        return None
    try:
        parameters = inspect.signature(getattr(owner, name)).parameters.values()
    except (TypeError, ValueError):
        return None
    return [_spelled(parameter) for parameter in parameters]


def _spelled(parameter):
    """Such as 'x', 'x=1.0', 'keyword x=?', '*rest' or '**options'. Only plain defaults are kept."""
    prefixes = {
        parameter.VAR_POSITIONAL: "*",
        parameter.VAR_KEYWORD: "**",
        parameter.KEYWORD_ONLY: "keyword ",
    }
    name, default = prefixes.get(parameter.kind, "") + parameter.name, parameter.default
    if default is parameter.empty:
        return name
    return f"{name}={default!r}" if isinstance(default, int | float | str) else f"{name}=?"


def broken_calls(released, current):
    """Why a call that suited the released parameters might not suit the current ones."""
    if released is None:
        return []
    if current is None:
        return ["it cannot be called"]
    old, new = _defaults(released), _defaults(current)
    faults = [
        f"{name} is newly required"
        for name, default in new.items()
        if not default and name[0] != "*" and old.get(name, "?")
    ]
    if _positional(current)[: len(_positional(released))] != _positional(released):
        faults.append("its positional parameters have changed")
    for name, default in old.items():
        if name[0] != "*" and name not in new and "**" not in new:
            faults.append(f"{name} is gone")
        elif default not in ("", "?") and new.get(name, "?") not in (default, "?"):
            faults.append(f"the default of {name} has changed")
    return faults


def _defaults(parameters):
    pairs = (text.removeprefix("keyword ").partition("=") for text in parameters)
    return {"**" if name[:2] == "**" else name: default for name, _, default in pairs}


def _positional(parameters):
    names = [text.split("=")[0] for text in parameters if not text.startswith(("keyword ", "**"))]
    return ["*" if name[0] == "*" else name for name in names]
