"""The report's section on the claims' amounts, for a fit that learned them."""

from collections.abc import Iterator

from bayesrate.fitting.amounts.learned import LearnedAmounts
from bayesrate.fitting.fit import Fit
from bayesrate.report import plots
from bayesrate.report.blocks import Block, Gallery, Table, Text, picture
from bayesrate.report.wording import number


def amounts(fit: Fit, learned: LearnedAmounts) -> Iterator[Block]:
    starts = [0.0, *fit.sizes.thresholds][: len(learned.observed)]
    rows = [
        (f"{number(start)} or more", round(claims), table.values @ table.probabilities, mean)
        for start, claims, table, mean in zip(
            starts, learned.claims, learned.observed, learned.severities.means, strict=True
        )
    ]
    header = ["class", "claims", "observed mean", "mean in the model"]
    yield Table("Claims of known size, before any deductible or limit", header, rows)
    if tail := learned.tail:
        yield Text(
            f"From {number(tail.start)} on, a claim is generalised Pareto. Smaller claims have "
            f"the law of those observed. {tail.posterior.statement(1).capitalize()}, where the "
            "mean is infinite. From a shape of 0.5 on, the variance is."
        )
    else:
        yield Text(
            "Each class has the law of its observed amounts, so no claim can exceed the largest "
            "seen so far. To price larger ones, fit with --severity pareto."
        )
    yield Gallery(
        [picture(plots.mean_excess, fit), picture(plots.shape_stability, fit)],
        "A good threshold is the lowest above which the mean excess is a straight line, and the "
        "shape stays within its band. Where the shape is 1 or more, trust only the second plot.",
    )
    if fit.source.threshold is not None:
        yield Gallery(
            [picture(plots.tail_quantiles, fit)],
            "The largest claims against the tail that fits best. They should keep to the band.",
        )
