"""Which of a fit's parameters the data do not identify."""

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.methods.effect_remarks import effect_remarks
from bayesrate.fitting.methods.own_families import law_remarks, lookalikes, prepared
from bayesrate.fitting.methods.sampled import MAX_LIKELIHOOD_ERROR
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.priors.law import Law
from bayesrate.priors.policies import Values, count_draws, rated_exposure

# A score test below this many standard errors is no evidence that policies differ.
_EVIDENT = 2.0
# Four steps fix a deviation only to within a factor of five, however large the book.
_FEW_PERIODS = 5
# With a larger standard error, a power of 1 cannot be told from one of a half.
_LOOSE_POWER = 0.25


def remarks(fit: PortfolioFit, book: Parts[Portfolio], parts: Parts[Patterns]) -> list[str]:
    """Warnings about a new fit of this book, whose patterns are `parts`."""
    reasons = _frequency_reasons(fit, parts) | _share_reasons(fit)
    for name in lookalikes(prepared(fit.population), fit.draws):
        reasons[name] = "they can change together and leave the family's law as it is"
    for name in _vague(fit):
        reasons.setdefault(name, "they say little about it")
    if fit.population.is_nonparametric:  # Its parameters matter only through the law they make.
        reasons = {k: v for k, v in reasons.items() if k not in _names(fit, "frequency")[1:]}
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        by_reason.setdefault(reason, []).append(name)
    is_posterior = count_draws(fit.draws) > 1
    effect = "The hyperprior largely sets" if is_posterior else "Do not rely on"
    messages = [
        f"The data cannot identify {', '.join(names)}: {reason}. {effect} "
        f"{'that value' if len(names) == 1 else 'those values'}."
        for reason, names in by_reason.items()
    ]
    messages += (
        _far_means(fit)
        + law_remarks(fit.population, fit.draws)
        + effect_remarks(fit, book, parts)
        + _time_remarks(fit)
    )
    if (fit.likelihood_error or 0) > MAX_LIKELIHOOD_ERROR:
        messages.append(
            f"The model's log-likelihood is integrated with an error of {fit.likelihood_error:.2g} "
            "even on its finest rule, which may bias the posterior. Use a simpler population."
        )
    return messages


def _time_remarks(fit: PortfolioFit) -> list[str]:
    messages, timed = [], fit.tariff.timed
    if timed and timed.has_power and not fit.parameters["sd"]["exposure_power"] < _LOOSE_POWER:
        messages.append(
            "The data say little about exposure_power: there are too few claims on rows of "
            "different lengths. The price of a full period is as uncertain, so consider leaving "
            "the option out."
        )
    if not (calendar := timed and timed.calendar):
        return messages
    if calendar.is_free:
        messages.append(
            "Maximum likelihood takes next period's calendar level as known, so a total's interval "
            "is far too narrow. The methods mcmc and importance carry the doubt about it."
        )
    elif (periods := len(calendar.periods)) <= _FEW_PERIODS or _is_walk_unseen(fit):
        messages.append(
            f"With {periods} periods of this size, calendar_sd is mostly its prior, and so is the "
            "width of next period's total. If you know how far the level moves in a period, say "
            "so with --hyperprior calendar_sd=gamma:SHAPE,RATE."
        )
    return messages


def _is_walk_unseen(fit: PortfolioFit) -> bool:
    """Whether the posterior of calendar_sd is nearly as wide as its hyperprior."""
    if not isinstance(law := fit.population.hyperprior("calendar_sd"), Law):
        return False
    row = fit.parameters.loc["calendar_sd"]
    return bool(row["upper"] - row["lower"] > 0.7 * np.ptp(law.quantile(np.array([0.025, 0.975]))))


def _far_means(fit: PortfolioFit) -> list[str]:
    """A vague hyperprior can leave a remote tail that rules a mean, though it moves no price."""
    rows = fit.parameters.loc[list(reported := fit.population.reported(fit.draws))]
    return [
        f"The estimate of {name}, {row['estimate']:.3g}, is a posterior mean that the far tail of "
        f"its hyperprior sets. Its median is {np.median(reported[str(name)][1]):.3g}. Prices use "
        "the whole posterior, but fit.prior uses that mean: narrow the hyperprior if you need it."
        for name, row in rows.iterrows()
        if row["estimate"] > 2 * abs(row["upper"]) and row["estimate"] > 1
    ]


def _names(fit: PortfolioFit, side: str) -> list[str]:
    """A side's level, or that of its top class; then the parameters of its spread."""
    names = [name for name in fit.population.reported(fit.draws) if name.startswith(side)]
    parts = fit.population.components(side)
    if parts and len(parts[0].family.hyperpriors) == 1 and not parts[0].family.level:
        return names[:1]  # A family's only parameter follows from its level.
    return (
        names[fit.population.classes - 1 :]
        if side == "share" and fit.population.thresholds
        else names
    )


def _frequency_reasons(fit: PortfolioFit, parts: Parts[Patterns]) -> dict[str, str]:
    names, claims = _names(fit, "frequency"), fit.patterns.claims
    if not claims.any():
        return dict.fromkeys(names, "there are no claims, which only bounds the frequency")
    centre = {name: np.mean(column, axis=0, keepdims=True) for name, column in fit.draws.items()}
    policies, exposure = np.sum(parts.gather(_policies_and_exposure, centre), axis=0)
    if policies < 2:
        return dict.fromkeys(names, "one policy shows nothing of how policies differ")
    frequency = fit.patterns.weight @ claims / exposure
    excess, variance = np.sum(parts.gather(_dispersion, centre, frequency), axis=0)
    reason = "the claim counts show no clear overdispersion, so all policies may be alike"
    return dict.fromkeys(names[1:], reason) if excess / np.sqrt(variance) < _EVIDENT else {}


def _policies_and_exposure(patterns: Patterns, centre: Values) -> list[float]:
    weight = patterns.weight
    return [
        weight[patterns.exposure > 0].sum(),
        float(weight @ rated_exposure(centre, patterns)[:, 0]),
    ]


def _dispersion(patterns: Patterns, centre: Values, frequency: float) -> Floats:
    """Dean and Lawless's (1989) score and its variance, damped so that no fleet drowns the rest."""
    claims, expected = patterns.claims, frequency * rated_exposure(centre, patterns)[:, 0]
    damping = (1 + expected) ** -2.0
    terms = damping * ((claims - expected) ** 2 - claims), 2 * (damping * expected) ** 2
    return np.array(terms) @ patterns.weight


def _share_reasons(fit: PortfolioFit) -> dict[str, str]:
    patterns, names = fit.patterns, _names(fit, "share")
    weight, sized = patterns.weight, patterns.by_class.sum(axis=1).astype(float)
    if not sized.any():
        return dict.fromkeys(names, "there are no claims of known size")
    shares = (weight @ patterns.by_class) / (weight @ sized)
    if not shares.all():
        absent = "large" if shares[-1] == 0 else "small"
        return dict.fromkeys(names, f"there are no {absent} claims, which only bounds the share")
    if not weight @ (sized * (sized - 1)):
        return dict.fromkeys(names[1:], "no policy has two claims of known size")
    # How much more often two claims of one policy share a class, weighted in the same way.
    counts, damping = patterns.by_class.astype(float), (10 + sized) ** -2.0
    gaps = counts - sized[:, None] * shares
    products = ((gaps**2 - counts) / shares).sum(axis=1) + sized
    variance = 2 * (len(shares) - 1) * weight @ (damping**2 * sized * (sized - 1))
    score = weight @ (damping * products) / np.sqrt(variance)
    subject = "shares" if fit.population.thresholds else "large shares"
    reason = f"the policies' {subject} differ no more than chance explains"
    return dict.fromkeys(names[1:], reason) if score < _EVIDENT else {}


def _vague(fit: PortfolioFit) -> list[str]:
    """Those with no usable standard error, or a posterior nearly as wide as their hyperprior."""
    if count_draws(fit.draws) == 1:
        names = fit.population.reported(fit.draws)
        return [name for name in names if np.isnan(fit.parameters.loc[name, "sd"])]
    vague = []
    for parameter in fit.population.parameters():
        if isinstance(law := parameter.hyperprior, Law):
            before = np.ptp(law.unconstrained_at_score(np.array([-1.0, 1.0])))
            drawn = parameter.support.unconstrain(fit.draws[parameter.name])
            if np.ptp(np.quantile(drawn, [0.159, 0.841])) > 0.7 * before:
                vague.append(parameter.name)
    return vague
