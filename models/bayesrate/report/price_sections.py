"""The report's sections on prices: premiums and the bonus-malus table."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from bayesrate.errors import InputError
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.fit import Fit
from bayesrate.fitting.sizes import AnyRecord, WeightsLike
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import KINDS, Premium
from bayesrate.premiums.severity.severities import Severities
from bayesrate.report import plots
from bayesrate.report.blocks import Block, Facts, Gallery, Table, Text, picture, rows_of
from bayesrate.report.plots.amounts import split_premiums
from bayesrate.report.plots.quantities import is_priced_as_written
from bayesrate.report.wording import counted, number

_MOST_HISTORIES = 15


def premiums(fit: Fit, principles: Mapping[str, Principle], paid: Severities) -> Iterator[Block]:
    amounts = paid.means
    if not np.ptp(np.minimum(amounts, 1e300)):
        costs = f"Every claim costs {number(amounts[0])}"
    elif fit.sizes.is_numbered:
        each = (f"{number(amount)} in class {k}" for k, amount in enumerate(amounts, 1))
        costs = f"A claim costs {'; '.join(each)}"
    else:
        costs = f"A large claim costs {number(amounts[1])} and a small one {number(amounts[0])}"
    meaning = "These costs are fixed, so the loadings leave out how amounts vary within a class."
    if paid.constants is None:
        most = max(law.most for law in paid.laws)
        bound = (
            f"No claim pays more than {number(most, 7)}" if most < math.inf else "There is no limit"
        )
        meaning = (
            "These are the mean payments, after any deductible, and the loadings allow for how "
            f"amounts vary. {bound}."
        )
    yield Text(f"Premiums are for one period, before expenses. {costs}. {meaning}")
    yield from (_portfolio_premiums if fit.population else _risk_premiums)(fit, principles, paid)
    if paid.constants is None:
        yield from _split(fit, principles, paid)


def _split(fit: Fit, principles: Mapping[str, Principle], paid: Severities) -> Iterator[Block]:
    risk, whose = fit.condition(), "A new policy's" if fit.population else "The"
    parts = split_premiums(risk, principles, paid)
    yield Table(f"{whose} premium, in parts", ["principle", *parts.columns], rows_of(parts))
    if np.isfinite(parts).all(axis=1).any():
        yield Gallery(
            [picture(plots.premium_split, risk, principles, paid, size=(5.6, 3))],
            "The mean cost of each size of claim, and what the principle adds for risk.",
        )


def _with_error(premium: Premium | None) -> str:
    if premium is None:
        return "–"
    return number(premium) + (f" ± {number(premium.mcse, 1)}" if premium.mcse else "")


def _reasons(prices: list[dict[str, Premium]]) -> Iterator[Block]:
    reasons = {name: p.reason for row in prices for name, p in row.items() if not math.isfinite(p)}
    for name, reason in reasons.items():
        yield Text(f"Where the {name} premium is infinite, it is because {reason}.")


def _risk_premiums(
    fit: Fit, principles: Mapping[str, Principle], weights: WeightsLike
) -> Iterator[Block]:
    risk = fit.condition()
    facts: dict[str, float | str] = {"Mean loss after the record": risk.mean(weights)}
    with suppress(InputError):  # A user's model need not tell what a new risk would claim.
        facts = {"Mean loss before the record": risk.collective(weights), **facts}
        facts["Credibility of the record"] = f"{risk.credibility:.3f}"
    yield Facts(facts)
    prices = risk.premiums(principles, weights)
    rows = [(name, *(_with_error(p.get(kind)) for kind in KINDS)) for name, p in prices.items()]
    caption = "Premiums" + (", ± their Monte Carlo standard errors" if fit.run else "")
    yield Table(caption, ["principle", "predictive", "plug-in", "posterior mean"], rows)
    yield Text(
        "Charge the predictive premium: it alone loads the doubt about θ. The other two estimate "
        "the premium of a known θ, and exist for variance-related principles only."
    )
    yield from _reasons([{name: kinds["predictive"] for name, kinds in prices.items()}])
    exact = None if is_priced_as_written(fit) else fit.reference
    yield Gallery(
        [
            picture(
                plots.predictive, (exact or risk).predictive(weights), principles, size=(5.6, 3.2)
            )
        ],
        f"The {'exact' if exact else 'simulated'} law of the next period's loss.",
    )


def _histories(fit: Fit) -> dict[str, AnyRecord | None]:
    """Five periods with no claim, with about the expected number in each class, and with many."""
    sizes, usual = fit.sizes, max(1, round(5 * float(fit.condition().moments.frequency)))
    classes = range(2, sizes.classes + 1)
    cases = [(0, 0, 1), (usual, 0, 1), *((usual, max(1, round(usual / 4)), k) for k in classes)]
    histories: dict[str, AnyRecord | None] = {"A new policy": None}
    for claims, dearer, k in [*cases, (3 * usual, usual, sizes.classes)]:
        name = f"5 periods, {counted(claims, 'claim') if claims else 'no claim'}"
        counts = np.zeros((1, max(sizes.classes, 2)), dtype=np.int64)
        if claims and sizes.classes > 1:
            counts[0, 0] = claims - dearer
            counts[0, k - 1] += dearer
            where = f"{dearer or 'all'} in class {k}"
            name += f", {where}" if sizes.is_numbered else f", {dearer or 'none'} large"
        histories[name] = sizes.record(
            Patterns(np.array([5.0]), np.array([claims]), counts, np.ones(1))
        )
    return histories


def _portfolio_premiums(
    fit: Fit, principles: Mapping[str, Principle], weights: WeightsLike
) -> Iterator[Block]:
    risks = {name: fit.condition(record) for name, record in _histories(fit).items()}
    losses = [risk.predictive(weights) for risk in risks.values()]
    prices = [{name: loss.premium(p) for name, p in principles.items()} for loss in losses]
    rows = [
        (history, f"{risk.credibility:.2f}", *row.values())
        for (history, risk), row in zip(risks.items(), prices, strict=True)
    ]
    caption = "Predictive premiums" + (", at average rating factors" if fit.tariff.formulas else "")
    caption += ". The other claims are in class 1" * fit.sizes.is_numbered
    yield Table(caption, ["history", "credibility", *principles], rows)
    yield from _reasons(prices)
    pictures = [picture(plots.predictive, losses[0], principles)]
    caption = "The law of a new policy's loss"
    if not isinstance(fit.patterns, Tally):
        pictures.append(picture(plots.shrinkage, fit))
        caption += "; and how far the fitted policies' own records move their estimated frequencies"
    yield Gallery(pictures, f"{caption}.")


def bonus_malus(fit: Fit, paid: Severities) -> Iterator[Block]:
    classes = fit.sizes.classes
    claims = next((n for n in (3, 2) if math.comb(n + classes, n) <= _MOST_HISTORIES), 1)
    table = fit.bonus_malus("net", paid, claims=claims)
    factors = " with average rating factors" if fit.tariff.formulas else ""
    yield Text(
        f"The net premium after each history, when a new policy{factors} pays 100. The scale is "
        "balanced: over all possible histories, each year's premiums average 100."
    )
    caption = "Darker is dearer. The command “bayesrate bonus-malus” gives longer tables."
    if (covered := float(table["probability"].isel(years=-1).sum())) < 0.9:
        caption += f" Only {covered:.0%} of new policies are still within this table in year 5."
    by_size = table["relativity"].dims[2:]
    if not (table["relativity"].std(by_size) > 0.01).any():  # The claims' sizes make no difference.
        table = table.isel(dict.fromkeys(by_size, slice(1)))
    yield Gallery([picture(plots.bonus_malus, table, size=(5.6, 3))], caption)
