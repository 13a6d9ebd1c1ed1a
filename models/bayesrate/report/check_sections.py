"""The report's sections on checks: the sampler, the cross-check, and the fit to the data."""

from collections.abc import Iterator

from bayesrate.checks.criticism.actual_expected.analysis import ActualVsExpected
from bayesrate.fitting.fit import Fit
from bayesrate.mcmc.diagnostics import MAX_R_HAT, MIN_BFMI, MIN_ESS
from bayesrate.report import plots
from bayesrate.report.blocks import Block, Gallery, Table, Text, picture
from bayesrate.report.findings import Findings
from bayesrate.report.plots import quantities
from bayesrate.report.wording import number

_MOST_PICTURES = 12


def diagnostics(fit: Fit, findings: Findings) -> Iterator[Block]:
    if (found := findings.diagnostics) is None or fit.run is None:
        return
    yield from map(Text, found.advice)
    rows = [
        ("Largest R-hat", f"{found.max_r_hat:.3f}", f"at most {MAX_R_HAT}"),
        ("Least effective draws, bulk", f"{found.min_ess_bulk:,.0f}", f"at least {MIN_ESS}"),
        ("Least effective draws, tails", f"{found.min_ess_tail:,.0f}", f"at least {MIN_ESS}"),
        ("Divergences", found.divergences, "none"),
        ("Least BFMI", f"{found.min_bfmi:.2f}", f"at least {MIN_BFMI}"),
    ]
    met = [
        found.max_r_hat <= MAX_R_HAT,
        found.min_ess_bulk >= MIN_ESS,
        found.min_ess_tail >= MIN_ESS,
        not found.divergences,
        not found.min_bfmi < MIN_BFMI,
    ]
    caption = f"Over {len(found.table):,} sampled quantities"
    yield Table(caption, ["", "found", "required"], rows, [not ok for ok in met])
    scalars = found.table[found.table.index.isin(list(quantities.drawn(fit)))]
    slowest = scalars["ess_bulk"].fillna(0).idxmin() if len(scalars) else None
    if not quantities.drawn(fit):
        return
    views = [plots.trace, plots.rank][: fit.run.settings.chains]
    yield Gallery(
        [picture(view, fit, slowest, dense=True) for view in views],
        "The parameter that mixed slowest. Healthy chains overlap, and their ranks are even.",
    )


def cross_check(fit: Fit, findings: Findings) -> Iterator[Block]:
    if (check := findings.cross_check) is None:
        return
    yield Text(
        "The exact answer is found without the sampler or its model. A gap is measured "
        "in Monte Carlo standard errors (s.e.), and a right run exceeds the limit at most once in "
        f"{1 / check.false_alarm_rate:,.0f}."
    )
    # Where the check needed importance sampling, quadrature is out of reach or too slow.
    if not check.reference.startswith("importance"):
        yield Gallery(
            [picture(plots.draws_over_exact, fit, name) for name in quantities.names(fit)],
            "Draws over the exact density. One bar in twenty leaves ±2 by chance.",
        )
    rows = [
        (
            r.quantity,
            number(r.mcmc, 5),
            number(r.exact, 5),
            number(r.mcse, 2),
            f"{r.z:z.1f}".replace("-", "−"),
        )
        for r in check.rows
    ]
    flagged = [not abs(row.z) <= check.threshold for row in check.rows]
    yield Table(
        f"MCMC beside {check.reference}", ["", "MCMC", "exact", "s.e.", "gap"], rows, flagged
    )


def fit_to_data(fit: Fit, findings: Findings) -> Iterator[Block]:
    yield from map(Text, findings.causes[1:])  # The section opens with the first.
    yield from _counts(fit, findings)
    if findings.groups is not None:
        yield from _groups(findings.groups)


def _groups(groups: ActualVsExpected) -> Iterator[Block]:
    if groups.rootogram is not None:
        yield Gallery(
            [picture(plots.rootogram, groups, size=(5.6, 3.8))],
            "Policies by their number of claims. Each bar hangs from the expected number, and "
            "should end inside the band.",
        )
    if groups.tables:
        rows = []
        for name, table in groups.tables.items():
            worst = table.iloc[table["z"].abs().argmax()]
            p_value = groups.tests.loc[name, "p_value"]
            shown = f"{p_value:.2g}" if p_value >= 0.001 else "< 0.001"
            rows.append(
                (name, worst.name, int(worst["actual"]), f"{worst['expected']:,.1f}", shown)
            )
        header = ["by", "furthest group", "actual", "expected", "p"]
        flagged = [name in groups.failing for name in groups.tables]
        yield Table("Actual against expected claims", header, rows, flagged, 2)
        first = [cause.table for cause in groups.causes if cause.table in groups.tables]
        names = list(dict.fromkeys([*first, *groups.failing, *groups.tables]))[:_MOST_PICTURES]
        yield Gallery(
            [picture(plots.actual_vs_expected, groups, name) for name in names],
            "Actual over expected claims, given each policy's earlier record, with the model's 95% "
            "band. One group in twenty may leave it by chance. The verdicts allow for the number "
            "of groups and of tables.",
        )
    yield from map(Text, groups.notes)


def _counts(fit: Fit, findings: Findings) -> Iterator[Block]:
    if (check := findings.predictive) is None:
        return
    if fit.population is None:
        subject = "prior" if check.kind == "prior" else "model"
        caption = (
            f"What the {subject} predicts for this much exposure, and the record that was seen."
        )
        yield Gallery([picture(plots.counts, check, size=(5.6, 3.2))], caption)
        return
    yield Gallery(
        [picture(plots.counts, check, size=(5.6, 3.8))],
        "Below, observed over predicted, with the model's 95% range. A cross lies outside it, as "
        "one cell in twenty will by chance.",
    )
    rows = [
        (
            c.claims_label,
            c.large_label,
            c.observed,
            f"{c.expected:,.1f}",
            f"{c.lower:,}–{c.upper:,}",
        )
        for c in check.table.itertuples()
    ]
    # Only a failed check marks its cells, or one in twenty would raise a false alarm.
    flagged = list((check.table["p_value"] < 0.01) & (not check.ok))
    header = ["claims", "large", "observed", "predicted", "95% range"]
    yield Table(
        f"Policies, against {check.replicas:,} simulated portfolios", header, rows, flagged, 2
    )
