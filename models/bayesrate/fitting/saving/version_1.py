"""Format 1, brought to format 2. It kept numbered classes apart from large and small claims."""

from typing import Any

import numpy as np

from bayesrate.fitting.saving.container import Groups
from bayesrate.fitting.saving.encoding import arrays_in, as_group
from bayesrate.priors.class_means import log_odds_names


def migrate(settings: dict[str, Any], groups: Groups) -> None:
    """Rewrite the contents of a file in place."""
    settings |= {"cross_check": None, "no_cross_check": "The file holds no cross-check."}
    settings.setdefault("failed_diagnostics", [])
    kind = settings["fit"]
    settings["fit"] = kind.removeprefix("class_")
    # Only the built-in model of a portfolio had its likelihood checked.
    is_unchecked = kind == "portfolio" and settings["likelihood_error"] is None
    settings["unaudited"] = settings.pop("own_model", False) or is_unchecked
    if kind == "risk":
        _risk(settings, groups)
    if kind.endswith("portfolio"):
        patterns = arrays_in(groups["patterns"])
        by_class = np.column_stack([patterns.pop("small"), patterns.pop("large")])
        groups["patterns"] = as_group(patterns | {"by_class": by_class})
        groups["hyper_draws"] = groups.pop("points")
    if kind == "class_portfolio":
        _join_settings(settings, groups)
        _join_draws(groups)
        _join_patterns(groups)


def _risk(settings: dict[str, Any], groups: Groups) -> None:
    if "large_share" in (prior := settings["prior"]):
        prior["splits"] = [prior.pop("large_share")]
    if nodes := settings.get("nodes"):
        nodes["tail_rates"] = [(shares, nodes["prior_tail_rate"]) for shares in ((0, 1), (1, 0))]
        for name in ("prior_nodes", "posterior_nodes"):
            arrays = arrays_in(groups[name])
            arrays["logit_splits"] = arrays.pop("logit_share")[:, None]
            groups[name] = as_group(arrays)


def _join_settings(settings: dict[str, Any], groups: Groups) -> None:
    saved, classes = settings.pop("classes"), arrays_in(groups.pop("classes"))
    thresholds, population = classes["lower"][1:].tolist(), settings["population"]
    population |= {"share": "beta", "thresholds": thresholds}
    if settings["method"] == "mcmc":
        population["hyperpriors"]["share_concentration"] = saved["concentration_prior"]
    settings["source"] |= {
        "threshold": thresholds[-1],
        "mean_amounts": classes["mean_amount"].tolist(),
    }
    settings["parameters"] += saved["parameters"]
    settings |= {name: saved[name] for name in ("log_likelihood", "warnings")}
    own, more = (arrays_in(groups[name]) for name in ("parameters", "class_parameters"))
    groups["parameters"] = as_group({name: np.append(own[name], more[name]) for name in own})


def _join_draws(groups: Groups) -> None:
    """The two sides were independent, so their retained draws are paired in every way."""
    counts, shares = arrays_in(groups["hyper_draws"]), arrays_in(groups["class_points"])
    a, names = shares["a"], log_odds_names(shares["a"].shape[1])
    values = dict(zip(names, np.log(a[:, 1:] / a[:, :1]).T, strict=True))
    values["share_concentration"] = a.sum(axis=1)
    paired = {name: np.repeat(column, len(a)) for name, column in counts.items()}
    paired |= {name: np.tile(column, len(counts["mass"])) for name, column in values.items()}
    paired["mass"] = np.outer(counts["mass"], shares["mass"]).ravel()
    groups["hyper_draws"] = as_group(paired)
    if "posterior" in groups:
        drawn = arrays_in(groups["posterior"])
        values = dict(zip(names, drawn["share_log_odds"].reshape(-1, len(names)).T, strict=True))
        values["share_concentration"] = drawn["share_concentration"].ravel()
    groups["draws"] = as_group(arrays_in(groups["draws"]) | values)


def _join_patterns(groups: Groups) -> None:
    """The file has the policies by claim count and by class, but not by both.

    They are matched in order of their claims. The likelihood is the same under any matching.
    """
    counts, classes = arrays_in(groups["patterns"]), arrays_in(groups["class_patterns"])
    first, second = (
        np.argsort(n, kind="stable") for n in (counts["claims"], classes["counts"].sum(1))
    )
    ends = np.cumsum(counts["weight"][first]), np.cumsum(classes["policies"][second])
    # Policies with no claim of known size come first, and may not have been listed by class.
    by_class = np.vstack([0 * classes["counts"][:1], classes["counts"][second]])
    ends = ends[0], np.append(0, ends[1]) + ends[0][-1] - ends[1][-1]
    edges = np.setdiff1d(np.union1d(*ends), 0)
    rows = first[np.searchsorted(ends[0], edges)]
    joined = {name: counts[name][rows] for name in ("exposure", "claims")}
    joined |= {
        "by_class": by_class[np.searchsorted(ends[1], edges)],
        "weight": np.diff(edges, prepend=0),
    }
    groups["patterns"] = as_group(joined)
