"""The fits that the release saved, and the prices that are asked of each."""

from functools import cache
from pathlib import Path

import numpy as np

import bayesrate as br

HERE = Path(__file__).parent
POLICIES, CLAIMS = HERE / "policies.csv", HERE / "claims.csv"
PRINCIPLES = ["net", "sd:0.5", "tvar:0.9", "wang:0.25", "exponential:0.05"]
WEIGHTS, CLASS_WEIGHTS = (1.5, 0.8), [0.5, 1, 2]
SHORT = {"seed": 1, "draws": 50, "chains": 2, "progress": False}
RECORD = br.Experience(10, 3, 1)
PRIOR = br.Prior(br.Gamma(2, 10), br.Beta(2, 8))
RATED = {"formula": "Fuel + bs(Age, df=4)", "share_formula": "Fuel"}


@cache
def book(amounts=True):
    """300 simulated policies over two years. Some change their fuel, and all grow older."""
    return br.read_portfolio(POLICIES, CLAIMS, 5000) if amounts else br.read_portfolio(POLICIES)


def first_policies(whole, count=3):
    return br.select_rows(whole, np.asarray(whole.policy) < count)


def weibull_prior():
    import pymc as pm

    return br.Prior(pm.Weibull.dist(1.5, 0.2), br.Beta(2, 8))


def shared_cause():
    import pymc as pm

    care, luck = pm.Normal("care"), pm.Normal("luck")
    return pm.math.exp(care - 3), pm.math.sigmoid(care + luck - 3)


def extended_risk():
    import pymc as pm

    with br.build_model(RECORD, PRIOR) as model:
        pm.Poisson("trailer_claims", 20 * model["frequency"], observed=9)
    return br.fit(RECORD, PRIOR, model=model, **SHORT)


def hyperprior_in_code():
    import pymc as pm

    return br.fit(book(), hyperpriors={"share_mean": pm.Beta.dist(1, 9)}, **SHORT)


def risk(frequency, share, correlation=0.0, **options):
    prior = br.Prior(br.parse_law(frequency), br.parse_law(share), correlation)
    return br.fit(RECORD, prior, **options)


def class_risk(**options):
    prior = br.ClassPrior(br.Gamma(2, 10), br.Dirichlet([4, 1.8, 0.5]))
    return br.fit(br.ClassExperience(10, [2, 0, 1], unknown=1), prior, **options)


DETERMINISTIC = {
    "risk_exact": lambda: br.fit(RECORD, PRIOR, method="exact"),
    "risk_correlated": lambda: risk("lognormal:-2,0.7", "logitnormal:-1.5,1", 0.5, method="exact"),
    "risk_mixture": lambda: risk("0.8*gamma:4,80+0.2*gamma:4,10", "beta:2,8", method="exact"),
    "risk_zero": lambda: risk("0.3*zero+0.7*invgauss:0.2,0.5", "beta:2,8", method="exact"),
    "risk_code_exact": lambda: br.fit(RECORD, weibull_prior(), method="exact"),
    "class_risk_exact": lambda: class_risk(method="exact"),
    "book_exact": lambda: br.fit(book(), method="exact"),
    "book_ml": lambda: br.fit(book(), method="ml"),
    "book_moments": lambda: br.fit(book(), method="moments"),
    "book_counts_ml": lambda: br.fit(book(amounts=False), method="ml"),
    "book_rated_ml": lambda: br.fit(book(), method="ml", **RATED),
    "book_lognormal_ml": lambda: br.fit(
        book(), frequency="lognormal", share="logitnormal", method="ml"
    ),
    "class_book_ml": lambda: br.fit(book(), thresholds=[1000, 5000], method="ml"),
}
SAMPLED = {
    "risk_mcmc": lambda: br.fit(RECORD, PRIOR, **SHORT),
    "risk_code_mcmc": lambda: br.fit(RECORD, weibull_prior(), **SHORT),
    "risk_joint": lambda: br.fit(RECORD, br.JointPrior(shared_cause), **SHORT),
    "risk_extended": extended_risk,
    "class_risk_mcmc": lambda: class_risk(**SHORT),
    "book_mcmc": lambda: br.fit(book(), **SHORT),
    "book_rated_mcmc": lambda: br.fit(book(), **RATED, **SHORT),
    "book_pooled": lambda: br.fit(book(), formula="Fuel + (1|Region)", **SHORT),
    "book_correlated": lambda: br.fit(first_policies(book(), 60), correlated=True, **SHORT),
    "book_zero": lambda: br.fit(book(), frequency="zero+gamma", **SHORT),
    "book_mixture": lambda: br.fit(book(amounts=False), frequency="gamma+gamma", **SHORT),
    "book_latent": lambda: br.fit(first_policies(book(), 25), latent=True, **SHORT),
    "book_code": hyperprior_in_code,
    "class_book_mcmc": lambda: br.fit(book(), thresholds=[1000, 5000], **SHORT),
}
# One pair was written on each PyMC stack, from the first 150 policies of the sample portfolio.
FROM_BOTH_STACKS = ["risk_pymc5", "risk_pymc6", "portfolio_pymc5", "portfolio_pymc6"]
# Quadrature nodes take half a megabyte, and those of risk_code_exact are in risk_code_mcmc too.
SAVED = [name for name in DETERMINISTIC | SAMPLED if name != "risk_code_exact"]


def load(name):
    return br.load(HERE / "fits" / f"{name}.nc")


def figures(name, fit):
    """Everything that is held fixed about a fit, as lists of numbers."""
    found = _risk_figures(name, fit) if "risk" in name else _portfolio_figures(name, fit)
    if not name.startswith("class") and name != "risk_extended":
        weights = (1, 1) if _counts_alone(name) else WEIGHTS
        table = br.bonus_malus_rows(fit.bonus_malus("sd:0.5", weights, years=1, claims=1))
        found["bonus-malus"] = table["relativity"]
    return {key: np.asarray(value, float).ravel().tolist() for key, value in found.items()}


def _counts_alone(name):
    return name in ("book_counts_ml", "book_mixture")


def _risk_figures(name, fit):
    weights = CLASS_WEIGHTS if name.startswith("class") else WEIGHTS
    found = {
        f"{spec} {kind}": premium
        for spec, kinds in fit.premiums(PRINCIPLES, weights).items()
        for kind, premium in kinds.items()
    }
    found["two periods"] = fit.premium("sd:0.5", weights, horizon=2)
    # The release gave an extended model the plain prior's figures here, which were wrong for it.
    if name != "risk_extended":
        found["exact"] = [fit.exact.premium(spec, weights) for spec in PRINCIPLES]
        found["credibility"] = fit.credibility
    found["posterior means"] = fit.summary()["mean"]
    return found


def _portfolio_figures(name, fit):
    if name in FROM_BOTH_STACKS:
        whole = br.datasets.sample_portfolio()
    else:
        whole = book(amounts=not _counts_alone(name))
    few, weights = first_policies(whole), (1, 1) if _counts_alone(name) else WEIGHTS
    if name.startswith("class"):
        weights = CLASS_WEIGHTS
    prices = br.to_frame(fit.price(few, PRINCIPLES, weights))
    found = {column: prices[column] for column in [*PRINCIPLES, "frequency", "credibility"]}
    for kind in ("plug_in", "posterior_mean"):
        found[kind] = br.to_frame(fit.price(few, "sd:0.5", weights, kind=kind))["sd:0.5"]
    found["default weights"] = br.to_frame(fit.price(few, "net", horizon=2))["net"]
    found |= {f"estimate of {key}": value for key, value in fit.parameters["estimate"].items()}
    if not name.startswith("class"):
        found["total's mean"] = fit.total(few, weights).mean()
    return found
