"""The report's sections on prices: premiums and the bonus-malus table."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from bayesrate.experience.record import Experience
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import KINDS, Premium
from bayesrate.premiums.weights import Weights
from bayesrate.report import plots
from bayesrate.report.blocks import Block, Facts, Gallery, Table, Text, picture
from bayesrate.report.typical import typical_risk
from bayesrate.report.wording import counted, number


def premiums(fit: Any, principles: Mapping[str, Principle], weights: Weights) -> Iterator[Block]:
    if weights.large != weights.small:
        costs = (
            f"A large claim costs {number(weights.large)} and a small one {number(weights.small)}"
        )
    else:
        costs = f"Every claim costs {number(weights.large)}"
    yield Text(
        f"Premiums are for one period, before expenses. {costs}. These costs are fixed, so the "
        "loadings leave out how amounts vary within a class."
    )
    tables = _portfolio_premiums if isinstance(fit, PortfolioFit) else _risk_premiums
    yield from tables(fit, principles, weights)


def _with_error(premium: Premium | None) -> str:
    if premium is None:
        return "–"
    return number(premium) + (f" ± {number(premium.mcse, 1)}" if premium.mcse else "")


def _reasons(prices: list[dict[str, Premium]]) -> Iterator[Block]:
    reasons = {name: p.reason for row in prices for name, p in row.items() if not math.isfinite(p)}
    for name, reason in reasons.items():
        yield Text(f"Where the {name} premium is infinite, it is because {reason}.")


def _risk_premiums(
    fit: Any, principles: Mapping[str, Principle], weights: Weights
) -> Iterator[Block]:
    yield Facts(
        {
            "Mean loss before the record": fit.collective(weights),
            "Mean loss after it": fit.mean(weights),
            "Credibility of the record": f"{fit.credibility:.3f}",
        }
    )
    prices = fit.premiums(principles, weights)
    rows = [(name, *(_with_error(p.get(kind)) for kind in KINDS)) for name, p in prices.items()]
    caption = "Premiums" + (", ± their Monte Carlo standard errors" if fit.run else "")
    yield Table(caption, ["principle", "predictive", "plug-in", "posterior mean"], rows)
    yield Text(
        "Charge the predictive premium: it alone loads the doubt about θ. The other two estimate "
        "the premium of a known θ, and exist for variance-related principles only."
    )
    yield from _reasons([{name: kinds["predictive"] for name, kinds in prices.items()}])
    loss = fit.exact.predictive(weights)
    yield Gallery(
        [picture(plots.predictive, loss, principles, size=(5.6, 3.2))],
        "The exact law of the next period's loss.",
    )


def _histories(fit: PortfolioFit) -> dict[str, Experience]:
    """Five periods with no claim, with about the expected number, and with many."""
    expected = 5 * float(fit.prior.frequency.mean())
    usual = max(1, round(expected))
    records = [(0, 0), (usual, 0), (usual, max(1, round(usual / 4))), (3 * usual, usual)]
    histories = {"A new policy": Experience()}
    for claims, large in records:
        name = f"5 periods, {counted(claims, 'claim') if claims else 'no claim'}"
        if claims and fit.pricing_prior.has_share:
            histories[f"{name}, {large or 'none'} large"] = Experience(5, claims, large)
        else:
            histories[name] = Experience(5, claims)
    return histories


def _portfolio_premiums(
    fit: PortfolioFit, principles: Mapping[str, Principle], weights: Weights
) -> Iterator[Block]:
    risks = {name: typical_risk(fit, record) for name, record in _histories(fit).items()}
    losses = [risk.predictive(weights) for risk in risks.values()]
    prices = [{name: loss.premium(p) for name, p in principles.items()} for loss in losses]
    rows = [
        (history, f"{risk.credibility:.2f}", *row.values())
        for (history, risk), row in zip(risks.items(), prices, strict=True)
    ]
    caption = "Predictive premiums" + (", at average rating factors" if fit.tariff.designs else "")
    yield Table(caption, ["history", "credibility", *principles], rows)
    yield from _reasons(prices)
    yield Gallery(
        [picture(plots.predictive, losses[0], principles), picture(plots.shrinkage, fit)],
        "The law of a new policy's loss; and how far the fitted policies' own records move their "
        "estimated frequencies.",
    )


def bonus_malus(fit: Any, weights: Weights) -> Iterator[Block]:
    table = fit.bonus_malus("net", weights)
    factors = " with average rating factors" if fit.pricing_prior.tariff.designs else ""
    yield Text(
        f"The net premium after each history, when a new policy{factors} pays 100. The scale is "
        "balanced: over all possible histories, each year's premiums average 100."
    )
    caption = "Darker is dearer. The command “bayesrate bonus-malus” gives longer tables."
    if (covered := float(table["probability"].isel(years=-1).sum())) < 0.9:
        caption += f" Only {covered:.0%} of new policies are still within this table in year 5."
    if weights.large == weights.small:
        table = table.isel(large=[0])
    yield Gallery([picture(plots.bonus_malus, table, size=(5.6, 3))], caption)
